"""The text at the start of an age v1 file (https://c2sp.org/age). No key is needed here."""

from __future__ import annotations

import binascii
import re

from formats.errors import CutShort, DamagedArchive
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

X25519, SCRYPT = b"X25519", b"scrypt"
SALT_SIZE = 16
# Each stanza costs a key exchange for each identity.
MAX_STANZAS = 1000
# It has room for hundreds of the largest stanzas that age defines, which hz passes over.
MAX_HEADER_SIZE = 1 << 20
# The logarithm of scrypt's N. At this one it takes 1 GiB.
MAX_WORK = 20

_VERSION_LINE = b"age-encryption.org/v1\n"
_COLUMNS = 64
# Not possessive: in early releases of Python 3.11 such groups keep what a failed turn has matched.
_STANZA = re.compile(rb"->((?: [!-~]+)+)\n((?:[A-Za-z0-9+/]{64}\n)*[A-Za-z0-9+/]{0,63}\n)")
_END = re.compile(rb"--- ([A-Za-z0-9+/]{43})\n")
_SHARE_SIZE = _WRAPPED_KEY_SIZE = 32


class Stanza(NamedTuple):
    arguments: tuple[bytes, ...]  # the first is its type
    body: bytes


class Header(NamedTuple):
    stanzas: list[Stanza]
    signed: bytes  # all that the MAC covers
    mac: bytes
    size: int

    @property
    def needs_passphrase(self) -> bool:
        return self.stanzas[0].arguments[0] == SCRYPT


def to_base64(data: bytes) -> bytes:
    return binascii.b2a_base64(data, newline=False).rstrip(b"=")


def from_base64(text: bytes) -> bytes:
    """Decodes base64, in the one spelling of those bytes that age allows."""
    try:
        data = binascii.a2b_base64(text + b"==")
    except binascii.Error:
        data = b""
    _require(to_base64(data) == text, "holds malformed base64")
    return data


def encode_signed(stanzas: Iterable[Stanza]) -> bytes:
    """Encodes the part of the header that the MAC covers."""
    lines = []
    for arguments, body in stanzas:
        text = to_base64(body)
        lines.append(b" ".join((b"->", *arguments)))
        lines += (text[at : at + _COLUMNS] for at in range(0, len(text) + 1, _COLUMNS))
    return _VERSION_LINE + b"\n".join([*lines, b"---"])


def encode_header(signed: bytes, mac: bytes) -> bytes:
    return b"%s %s\n" % (signed, to_base64(mac))


def holds_header(start: bytes) -> bool:
    """Whether more of the file would make no difference to `parse_header`."""
    return len(start) >= MAX_HEADER_SIZE or bool(re.search(rb"\n---.{45}", start, re.DOTALL))


def parse_header(start: bytes) -> Header:
    """Parses a header, and checks every stanza of a known type before any costly work."""
    _require(start.startswith(_VERSION_LINE), "is not that of age v1")
    stanzas: list[Stanza] = []
    position = len(_VERSION_LINE)
    while match := _STANZA.match(start, position, MAX_HEADER_SIZE):
        _require(len(stanzas) < MAX_STANZAS, f"has more than {MAX_STANZAS:,} recipients")
        stanzas.append(Stanza(tuple(match[1].split()), from_base64(match[2].replace(b"\n", b""))))
        position = match.end()
    end = _END.match(start, position, MAX_HEADER_SIZE)
    if not (end and stanzas):
        raise CutShort("its age header is malformed or cut short")
    for stanza in stanzas:
        _check(stanza, is_alone=len(stanzas) == 1)
    return Header(stanzas, start[: position + len(b"---")], from_base64(end[1]), end.end())


def _check(stanza: Stanza, *, is_alone: bool) -> None:
    kind, *rest = stanza.arguments
    if kind == X25519:
        is_right = len(rest) == 1 and len(from_base64(rest[0])) == _SHARE_SIZE
    elif kind == SCRYPT:
        _require(is_alone, "has a passphrase beside other recipients")
        is_right = len(rest) == 2 and len(from_base64(rest[0])) == SALT_SIZE
        is_right = is_right and bool(re.fullmatch(rb"[1-9][0-9]*", rest[1]))
    else:
        return
    _require(is_right and len(stanza.body) == _WRAPPED_KEY_SIZE, "has a malformed stanza")
    if kind == SCRYPT:
        is_bearable = len(rest[1]) <= 2 and int(rest[1]) <= MAX_WORK
        _require(is_bearable, f"asks for more scrypt work than 2^{MAX_WORK}")


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise DamagedArchive(f"its age header {fault}")
