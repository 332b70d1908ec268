"""Keys as people keep them: in text and in files. No message here quotes a possible secret."""

from __future__ import annotations

import os
import time

from archiver.base.names import shown
from archiver.base.textfile import decode_text, split_lines
from archiver.fs.atomic import write_all
from archiver.fs.failures import Attempt
from archiver.storage.publishing import NameTaken, new_file
from formats.errors import HzError, UsageError
from formats.protection import AGE_START, age

_SECRET_MARK = "AGE-SECRET-KEY-"
_MAX_FILE_SIZE = 1 << 20
_RECIPIENT_HINT = "A recipient is an X25519 key of age: `age1` and 58 more characters."


def holds_secret(text: str) -> bool:
    return _SECRET_MARK in text.upper()


def parse_recipient(text: str, place: str = "") -> bytes:
    if recipient := age.parse_recipient(text.strip()):
        return recipient
    if holds_secret(text):
        hint = "Keep it to yourself, and give its recipient, which begins with `age1`."
        raise UsageError(f"{place or 'a recipient'} is a secret identity", hint)
    place = place or (shown(text[:80]) if text.startswith("age1") else "one of the keys")
    raise UsageError(f"{place} is not a recipient, or is mistyped", _RECIPIENT_HINT)


def read_recipients(path: bytes) -> list[bytes]:
    lines = _key_lines(_read_text(path), shown(path), "recipient")
    return [parse_recipient(line, place) for place, line in lines]


def parse_identities(text: str, source: str) -> list[bytes]:
    identities = []
    for place, line in _key_lines(text, source, "identity"):
        if not (identity := age.parse_identity(line)):
            hint = "Give the file that `hz keygen` or `age-keygen` wrote."
            raise HzError(f"{place} is not an X25519 identity of age", hint)
        identities.append(identity)
    return identities


def read_identities(path: bytes) -> list[bytes]:
    return parse_identities(_read_text(path), shown(path))


def read_passphrase(path: bytes) -> bytes:
    lines = split_lines(_read_text(path))
    if not (lines and lines[0]):
        raise UsageError(f"the passphrase in {shown(path)} is empty", "Put it on the first line.")
    return lines[0].encode("utf-8", "surrogateescape")


def create_identity(path: bytes) -> str:
    """Writes a new file that only its owner can read, and returns the identity's recipient."""
    identity = os.urandom(age.KEY_SIZE)
    recipient = age.recipient_text(age.recipient_of(identity))
    now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    text = f"# created: {now}\n# public key: {recipient}\n{age.identity_text(identity)}\n"
    try:
        with new_file(path, 0o600) as pending, Attempt("write", path):
            write_all(pending.fd, text.encode(), 0)
    except NameTaken as error:
        hint = "Choose another name: archives may depend on a key that it holds."
        raise HzError(error.message, hint) from None
    return recipient


def _read_text(path: bytes) -> str:
    if holds_secret(os.fsdecode(path)):
        raise UsageError("a secret identity stands in place of a file's name", "Name its file.")
    with Attempt("read", path or "''"), open(path, "rb") as file:
        data = file.read(_MAX_FILE_SIZE + 1)
    if data.startswith((AGE_START, b"-----BEGIN AGE ENCRYPTED")):
        raise HzError(f"{shown(path)} is itself encrypted", "Give it as <(age -d FILE).")
    if len(data) > _MAX_FILE_SIZE:
        raise HzError(f"{shown(path)} is too large to be a file of keys", "Check its name.")
    return decode_text(data, shown(path), "surrogateescape")


def _key_lines(text: str, source: str, noun: str) -> list[tuple[str, str]]:
    """The lines that are neither blank nor comments, each after its place."""
    numbered = enumerate(map(str.strip, split_lines(text)), 1)
    lines = [(f"line {n} of {source}", line) for n, line in numbered if line and line[0] != "#"]
    if not lines:
        raise HzError(f"{source} holds no {noun}", "`hz keygen` makes a pair of keys.")
    return lines
