"""The rules of the age specification for a header, and for the spelling of keys."""

import subprocess

import pytest

from formats.errors import DamagedArchive
from formats.protection import age
from formats.protection.age_header import parse_header

KEY, SALT = b"A" * 43, b"A" * 22
VERSION, END = b"age-encryption.org/v1\n", b"--- " + KEY + b"\n"
X25519 = b"-> X25519 %s\n%s\n" % (KEY, KEY)


def scrypt(work=b"18", salt=SALT, body=KEY):
    return b"-> scrypt %s %s\n%s\n" % (salt, work, body)


@pytest.mark.parametrize(
    "stanzas",
    [
        [X25519],
        [X25519] * 1000,
        [scrypt(b"1")],
        [scrypt(b"20")],
        [b"-> other\n\n", X25519],
        [b"-> other ! ~\n" + b"A" * 64 + b"\n\n"],
        [b"-> x25519 not ours\n" + b"A" * 64 + b"\nAA\n"],
    ],
    ids=lambda stanzas: f"{len(stanzas)} {stanzas[0][:30]}",
)
def test_a_well_formed_header_is_taken_up_to_its_end(stanzas):
    text = VERSION + b"".join(stanzas) + END
    header = parse_header(text + b"\n--- the payload")
    assert (len(header.stanzas), header.size, header.signed) == (
        len(stanzas),
        len(text),
        text[:-45],
    )


MALFORMED = {
    "no stanza": VERSION + END,
    "another version": b"age-encryption.org/v2\n" + X25519 + END,
    "CRLF": (VERSION + X25519 + END).replace(b"\n", b"\r\n"),
    "no final line": VERSION + b"-> other\n" + b"A" * 64 + b"\n" + END,
    "no body": VERSION + b"-> other\n" + END,
    "long line": VERSION + b"-> other\n" + b"A" * 68 + b"\n" + END,
    "empty argument": VERSION + b"-> other  x\n\n" + END,
    "space after the arguments": VERSION + b"-> other \n\n" + END,
    "no argument": VERSION + b"->\n\n" + END,
    "not ASCII": VERSION + "-> é\n\n".encode() + END,
    "padding": VERSION + b"-> other\nAA==\n" + END,
    "stray bits": VERSION + b"-> other\nAB\n" + END,
    "one digit": VERSION + b"-> other\nA\n" + END,
    "stray bits in the MAC": VERSION + X25519 + END[:-2] + b"B\n",
    "space after the MAC": VERSION + X25519 + END[:-1] + b" \n",
    "short share": VERSION + X25519.replace(KEY, KEY[:-1], 1) + END,
    "stray bits in a share": VERSION + X25519.replace(KEY, KEY[:-1] + b"B", 1) + END,
    "long body": VERSION + X25519[:-1] + b"A\n" + END,
    "extra argument": VERSION + X25519.replace(b"\n", b" x\n", 1) + END,
    "too many": VERSION + X25519 * 1001 + END,
    "too long": VERSION + b"-> other\n" + (b"A" * 64 + b"\n") * 20_000 + b"\n" + END,
    "scrypt and X25519": VERSION + X25519 + scrypt() + END,
    "scrypt twice": VERSION + scrypt() * 2 + END,
    "short salt": VERSION + scrypt(salt=SALT[:-2]) + END,
    "short scrypt body": VERSION + scrypt(body=KEY[:-1]) + END,
    **{
        f"work {work[:9]}": VERSION + scrypt(work) + END
        for work in (b"0", b"018", b"+18", b"1e1", b"18 1", b"21", b"9" * 5000)
    },
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_header_is_refused(fault):
    with pytest.raises(DamagedArchive, match="its age header"):
        parse_header(MALFORMED[fault])


def test_a_share_of_low_order_is_refused():
    with pytest.raises(DamagedArchive, match="low order"):
        age.file_key_by_identities(parse_header(VERSION + X25519 + END), [b"k" * 32])


def test_only_an_empty_payload_may_end_in_an_empty_chunk():
    payload = age.Payload(b"k" * 16, b"n" * 16)
    opened = [payload.open(n, payload.seal(n, b"", is_final=True), is_final=True) for n in (0, 1)]
    assert opened == [b"", None]


def test_keys_are_spelled_as_age_spells_them():
    made = subprocess.run(["age-keygen"], capture_output=True, text=True, check=True).stdout.split()
    recipient, identity = made[-2:]
    assert age.identity_text(age.parse_identity(identity)) == identity
    assert age.recipient_text(age.recipient_of(age.parse_identity(identity))) == recipient
    mistyped = [
        recipient[:n] + ("p" if recipient[n] == "q" else "q") + recipient[n + 1 :]
        for n in range(len(recipient))
    ]
    others = [recipient[:-1], recipient + "q", recipient.capitalize(), identity, "", "age1é"]
    assert not any(map(age.parse_recipient, [*mistyped, *others, age.recipient_text(bytes(32))]))
