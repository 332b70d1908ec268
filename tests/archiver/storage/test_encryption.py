import io
import json
import os
import pty
import resource
import stat
import subprocess
from pathlib import Path

import pytest

import archiver
from archiver.base.protection import Keys, Protection
from archiver.reading.reader import Reader
from archiver.storage import keys
from archiver.storage.encryption import Decrypting, Encrypting
from archiver.storage.raw import RawInput
from formats.errors import HzError, UsageError
from formats.protection import age
from scripts.bench.damage import overwritten
from tests.helpers import HZ, environment, hz, noise, write_tree
from tests.in_process import SOURCES, read, regular_files, run

pytestmark = pytest.mark.usefixtures("tree")

TO_KEY, KEY = ("--recipients-file", "key.pub"), ("-i", "key")
PASS = ("--passphrase-file", "pass")


def packed(*flags, source="src"):
    result = run("pack", *flags, source, "-")
    assert result.code == 0, result.err
    return result.data


def real_age(*args, stdin):
    return subprocess.run(["age", *args], input=stdin, capture_output=True, check=True).stdout


def on_terminal(command, *answers):
    """Types each answer once it is asked for. Returns the exit code, and all that was shown."""
    process, terminal = pty.fork()
    if not process:
        os.execvpe(command[0], command, environment())
    shown, answers = b"", list(answers)
    with open(terminal, "r+b", buffering=0) as screen:
        try:
            while data := screen.read(4096):
                shown += data
                if answers and shown.endswith(b": "):
                    screen.write(answers.pop(0) + b"\n")
        except OSError:
            pass  # Linux tells so that the program has ended
    return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]), shown


@pytest.mark.parametrize("size", [0, 1, 65_535, 65_536, 65_537, 131_072, 700_000])
def test_payloads_of_every_shape_go_to_age_and_come_from_it(size):
    plain, stored = noise(size), io.BytesIO()
    layer = Encrypting(
        stored.write, Protection(True, None, tuple(keys.read_recipients(b"key.pub")))
    )
    for part in (plain[:10], plain[10:65_536], b"", plain[65_536:]):
        layer.write(part)
    layer.finish()
    assert real_age("-d", *KEY, stdin=stored.getvalue()) == plain
    theirs = real_age("-R", "key.pub", stdin=plain)
    for is_file in (False, True):
        ours = Decrypting(RawInput(io.BytesIO(theirs)), "a", Keys((*keys.read_identities(b"key"),)))
        assert not is_file or (ours.find_end([len(theirs)], tolerant=False) and ours.size == size)
        assert ours.read(0, size + 1) == plain


def test_age_and_hz_open_each_others_archives_for_any_one_recipient(tree):
    plain = real_age("-d", "-i", "other", stdin=packed(*TO_KEY, "--recipients-file", "other.pub"))
    assert read("cat", plain, "src/z").data == b"the last"
    assert read("unpack", real_age("-R", "key.pub", stdin=packed()), "out", *KEY).code == 0
    assert regular_files("out") == tree


def test_age_and_hz_open_each_others_archives_with_a_passphrase():
    Path("ours").write_bytes(packed(*PASS))
    assert on_terminal(["age", "-d", "-o", "plain", "ours"], b"correct horse")[0] == 0
    assert Path("plain").read_bytes() == packed()
    assert on_terminal(["age", "-p", "-o", "theirs", "plain"], *[b"correct horse"] * 2)[0] == 0
    assert run("cat", *PASS, "theirs", "src/z").data == b"the last"


def test_a_terminal_is_asked_twice_and_shows_no_passphrase():
    code, shown = on_terminal([*HZ, "pack", "--encrypt", "src"], b"first try", b"second try")
    assert (code, b"differ" in shown, b" try" in shown, Path("src.hz").exists()) == (1, 1, 0, 0)
    assert on_terminal([*HZ, "pack", "--encrypt", "src"], *[b"typed"] * 2)[0] == 0
    assert Path("src.hz").read_bytes().split(b"\n")[1].endswith(b" 18")
    code, shown = on_terminal([*HZ, "cat", "src.hz", "src/z"], b"typed")
    assert (code, shown.split()[-2:], b"typed" in shown) == (0, [b"the", b"last"], False)


def test_nothing_shows_and_no_two_archives_are_alike():
    one, two = packed("-0", *TO_KEY), packed("-0", *TO_KEY)
    assert not any(known in one for known in (b"secret name", b"\x89HZ", noise(200_000)[999:1020]))
    assert sum(map(int.__eq__, one, two)) < len(one) // 100


@pytest.mark.parametrize(
    ("flags", "key", "said"),
    [
        (TO_KEY, (), "needs an identity"),
        (TO_KEY, ("-i", "other"), "none of the identities"),
        (TO_KEY, PASS, "needs an identity"),
        (PASS, KEY, "needs a passphrase"),
        (PASS, ("--passphrase-file", "key.pub"), "does not open"),
        ((*PASS, "--recovery", "5"), ("--passphrase-file", "key.pub"), "does not open"),
    ],
)
def test_a_missing_or_wrong_key_is_no_damage(flags, key, said):
    result = read("unpack", packed(*flags), "out", *key)
    assert (result.code, said in result.err, os.path.exists("out")) == (1, True, False)


def test_with_recovery_data_a_damaged_stanza_is_known_for_damage():
    data = packed(*TO_KEY, "--recovery", "5")
    result = read("list", data[:40] + (b"A" if data[40:41] != b"A" else b"B") + data[41:], *KEY)
    assert (result.code, "hz repair" in result.err) == (4, True)


@pytest.mark.parametrize("source", SOURCES)
def test_any_changed_byte_or_cut_is_noticed(source):
    data = packed(*TO_KEY, source="src/z")
    changed = [overwritten(data, at, 1) for at in range(len(data))]
    for damaged in [*changed, *(data[:at] for at in range(len(data))), data + b"x"]:
        result = read("cat", damaged, "src/z", *KEY, source=source)
        assert result.code in (1, 4) and not result.data


@pytest.mark.parametrize("source", SOURCES)
def test_chunks_that_are_cut_off_swapped_or_repeated_are_noticed(source):
    data = packed(*TO_KEY)
    start = data.index(b"\n---") + 49 + age.NONCE_SIZE
    head, size = data[:start], age.SEALED_CHUNK_SIZE
    a, b, c, last = (data[at : at + size] for at in range(start, len(data), size))
    assert read("test", head + a + b + c + last, *KEY, source=source).code == 0
    for chunks in ([a, b, c], [a, c, b, last], [a, b, last], [a, b, c, last, last]):
        assert read("test", b"".join([head, *chunks]), *KEY, source=source).code == 4


def test_salvage_loses_only_what_a_changed_chunk_held():
    write_tree(".", {"big/a": noise(4_500_000), "big/b": noise(4_500_000, 1), "big/c": "kept"})
    data = packed("-0", *TO_KEY, source="big")
    for number, damaged in enumerate([overwritten(data, 1_000_000, 1), data[:-100]]):
        assert read("unpack", damaged, f"out{number}", "--salvage", *KEY).code == 4
    assert regular_files("out0").keys() - {"big/b"} == {"big/c"}
    assert regular_files("out1")["big/a"] == noise(4_500_000)

    class Counting(io.BytesIO):
        total = 0

        def read(self, size):
            Counting.total += size
            return super().read(size)

    with archiver.Archive(Counting(data), identities="key") as archive:
        assert len(list(archive)) == 4
        assert archive.read("big/c") == b"kept"
    assert Counting.total < len(data) // 4


@pytest.mark.parametrize(
    ("stanza", "count"), [(b"scrypt %s 40" % (b"A" * 22), 1), (b"X25519 " + b"E" * 43, 50_000)]
)
def test_an_absurd_header_is_refused_within_limits(stanza, count):
    stanzas = b"-> %s\n%s\n" % (stanza, b"A" * 43) * count

    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
        resource.setrlimit(resource.RLIMIT_CPU, (2, 2))

    Path("a.hz").write_bytes(
        b"age-encryption.org/v1\n%s--- %s\n" % (stanzas, b"A" * 43) + bytes(99)
    )
    result = hz("list", *KEY, *PASS, "a.hz", preexec_fn=limit)
    assert (result.code, " more " in result.err) == (4, True)


@pytest.mark.parametrize("text", ["é x", "é x\r\nmore", "\ufeffé x\n", "é x\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_passphrase_is_the_first_line_however_it_was_saved(text, encoding, monkeypatch):
    Path("saved").write_bytes(
        (text.lstrip("\ufeff") if encoding == "utf-16" else text).encode(encoding)
    )
    data = packed("--passphrase-file", "saved")
    monkeypatch.setenv("HZ_PASSPHRASE", "é x")
    assert read("list", data).code == 0


def test_the_variable_alone_does_not_encrypt(monkeypatch):
    monkeypatch.setenv("HZ_PASSPHRASE", "correct horse")
    assert packed().startswith(b"\x89HZ")
    assert b"-> X25519" in packed("--encrypt", *TO_KEY)
    assert read("test", packed("--encrypt"), *PASS).code == 0


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (("--encrypt",), 1),
        (("--passphrase-file", "empty"), 2),
        (("--recipients-file", "empty"), 1),
        (("--recipients-file", "key"), 2),
        (("--recipient", "SECRET"), 2),
        (("--recipients-file", "SECRET"), 2),
        (("--recipient", "age1mistyped"), 2),
        (("--passphrase=correct horse",), 2),
        ((*PASS, *TO_KEY), 2),
        ((*PASS, "--no-encrypt"), 2),
        ((*TO_KEY, "--reproducible"), 2),
        (("--encrypt", "--reproducible"), 2),
    ],
)
def test_what_cannot_be_encrypted_is_not_written_and_no_secret_is_told(flags, code):
    Path("empty").write_text("\n")
    secret = Path("key").read_text().split()[-1]
    result = run("pack", *(flag.replace("SECRET", secret) for flag in flags), "src", "a.hz")
    assert (result.code, os.path.exists("a.hz")) == (code, False)
    assert secret[20:] not in result.err and "horse" not in result.err


def test_keygen_writes_a_private_identity_that_age_takes_and_never_replaces_it():
    recipient = run("keygen", "new").out
    assert stat.S_IMODE(os.stat("new").st_mode) == 0o600
    assert subprocess.check_output(["age-keygen", "-y", "new"], text=True) == recipient
    before = Path("new").read_bytes()
    assert (run("keygen", "new").code, Path("new").read_bytes()) == (1, before)
    assert json.loads(run("keygen", "--json", "next").out)["recipient"] != recipient.strip()


def test_the_api_takes_keys_as_text_or_as_files(tree):
    archiver.pack("src", "a.hz", recipients=[Path("key.pub").read_text(), Path("other.pub")])
    for identities in ("other", [Path("other").read_text()], Path("key").read_text().split()[-1]):
        with archiver.Archive("a.hz", identities=identities) as archive:
            assert archive.read("src/z") == b"the last"
    archiver.pack("src", "b.hz", passphrase="é")
    archiver.unpack("b.hz", "out", passphrase="é".encode())
    assert regular_files("out") == tree
    for wrong in ({"recipients": []}, {"passphrase": ""}, {"passphrase": 7}, {"encrypt": True}):
        with pytest.raises(UsageError):
            archiver.pack("src", "c.hz", **wrong)


def protection_of(data):
    opening = Keys((*keys.read_identities(b"key"),), lambda _: b"correct horse")
    with Reader(io.BytesIO(data), opening) as reader:
        return reader.protection()


def test_an_archive_tells_its_protection_for_the_next_to_have():
    both = (*keys.read_recipients(b"key.pub"), *keys.read_recipients(b"other.pub"))
    found = protection_of(packed(*TO_KEY, "--recipients-file", "other.pub", "--recovery", "7"))
    assert found == Protection(True, None, both, 7)
    assert protection_of(packed(*PASS)) == Protection(True, b"correct horse")
    assert protection_of(packed()) == Protection()


def test_the_recipients_of_an_earlier_encryption_are_not_believed():
    plain = real_age("-d", "-i", "other", stdin=packed("--recipients-file", "other.pub"))
    found = protection_of(real_age("-R", "key.pub", stdin=plain))
    assert (found, protection_of(plain)) == (Protection(encrypted=True), Protection())
    with pytest.raises(HzError, match="not known to whom"):
        found.check()


@pytest.mark.parametrize(
    "words",
    [
        ("unpack", "-phorse", "a.hz"),
        ("pack", "-hphorse", "src"),
        ("pack", "--encrypt=horse", "src"),
        ("list", "--pass=horse", "a.hz"),
        ("list", "--key=SECRET", "a.hz"),
        ("unpack", "SECRET", "a.hz"),
    ],
)
def test_a_secret_in_the_wrong_place_is_not_repeated(words):
    secret = Path("key").read_text().split()[-1]
    result = run(*(word.replace("SECRET", secret) for word in words))
    assert result.code in (1, 2)
    assert secret[20:] not in result.err and "horse" not in result.err


@pytest.mark.parametrize(
    ("words", "warnings"),
    [
        (("unpack", "a.hz", "out", *PASS), 1),
        (("unpack", "--salvage", "a.hz", "out", *KEY), 1),
        (("pack", "-u", "src", "a.hz", *KEY), 1),
        (("pack", "-u", "src", "a.hz", *PASS), 0),
        (("unpack", "a.hz", "out"), 0),
    ],
)
def test_a_plain_archive_in_place_of_an_encrypted_one_is_pointed_out(words, warnings):
    archiver.pack("src", "a.hz")
    result = run(*words)
    assert (result.code, result.err.count("a.hz is not encrypted")) == (0, warnings)


def test_repair_says_why_it_wants_a_key():
    result = read("repair", packed(*TO_KEY))
    assert (result.code, "no recovery data was found" in result.err) == (1, True)


@pytest.mark.parametrize("volume_size", [0, 100_000])
def test_replacing_an_encrypted_archive_with_a_plain_one_is_pointed_out(volume_size):
    layers = {"force": True, "volume_size": volume_size}
    for _ in range(2):
        assert not archiver.pack("src", "a.hz", recipients="key.pub", **layers).warnings
    (warning,) = archiver.Writer("a.hz", **layers).close().warnings
    assert "a.hz was encrypted" in warning
    assert not archiver.pack("src", "a.hz", **layers).warnings


def test_a_damaged_stanza_is_known_for_damage_also_if_the_recovery_data_is_cut():
    data = packed(*TO_KEY, "--recovery", "5")[:-9]
    result = read("list", data[:40] + (b"A" if data[40:41] != b"A" else b"B") + data[41:], *KEY)
    assert (result.code, "hz repair" in result.err) == (4, True)
