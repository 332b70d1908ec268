"""Reads keys and passphrases from text and files. No message here quotes a possible secret."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from archiver.base.names import shown
from archiver.base.textfile import decode_text, split_lines
from archiver.fs.atomic import write_all
from archiver.fs.failures import Attempt
from archiver.storage.publishing import NameTaken, new_file
from formats.errors import HzError, UsageError
from formats.protection import AGE_START, age

_SECRET_MARK = "AGE-SECRET-KEY-"
# Identities that only age itself can use: post-quantum ones, and those of its plugins.
_OTHER_IDENTITY = re.compile(r"AGE-SECRET-KEY-[A-Z-]+1|AGE-PLUGIN-", re.IGNORECASE)
_SSH_KEY = re.compile(r"\s*-----BEGIN [A-Z ]*PRIVATE KEY")
# How key files of age, SSH and OpenSSL begin. None of these lines is a secret.
_PUBLIC_LINE = re.compile(
    rb"# ?(created|public key|recipient): .*|-----BEGIN [A-Z0-9 ]+-----|age1[0-9a-z]{58,}"
    rb"|(ssh|ecdsa|sk)-\S+ AAAA.*",
    re.IGNORECASE,
)
_passphrase_in_use: ContextVar[bytes | None] = ContextVar("passphrase_in_use", default=None)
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
    lines = _key_lines(read_key_file(path), shown(path), "recipient")
    return [parse_recipient(line, place) for place, line in lines]


def parse_identities(texts: Iterable[tuple[str, str]]) -> list[bytes]:
    """The X25519 identities in these texts, each of which comes with its name for messages.

    Keys of other kinds are passed over, unless there are only such.
    """
    identities, passed_over = [], []
    for text, source in texts:
        if _SSH_KEY.match(text):
            passed_over.append(source)
            continue
        for place, line in _key_lines(text, source, "identity"):
            if identity := age.parse_identity(line):
                identities.append(identity)
            elif _OTHER_IDENTITY.match(line):
                passed_over.append(place)
            else:
                hint = "Give the file that `hz keygen` or `age-keygen` wrote."
                raise HzError(f"{place} is not an X25519 identity of age", hint)
    if passed_over and not identities:
        hint = "hz has no other kind. Decrypt the archive with `age -d`, and open the result."
        raise HzError(f"{passed_over[0]} is not an X25519 identity of age", hint)
    return identities


def read_identities(*paths: bytes) -> list[bytes]:
    return parse_identities((read_key_file(path), shown(path)) for path in paths)


def read_passphrase(path: bytes) -> tuple[bytes, bool]:
    """The first line of the file, and whether the file holds more than that and line ends."""
    first, *rest = split_lines(read_key_file(path)) or [""]
    if not first:
        raise UsageError(f"the passphrase in {shown(path)} is empty", "Put it on the first line.")
    return first.encode("utf-8", "surrogateescape"), any(rest)


def is_public(passphrase: bytes | None) -> bool:
    return bool(passphrase and _PUBLIC_LINE.fullmatch(passphrase.strip()))


@contextmanager
def allowing_passphrase(in_use: bytes | None) -> Iterator[None]:
    """Has `refuse_public_passphrase` pass the one that an archive is encrypted with already."""
    token = _passphrase_in_use.set(in_use)
    try:
        yield
    finally:
        _passphrase_in_use.reset(token)


def refuse_public_passphrase(passphrase: bytes | None, source: str = "the passphrase") -> None:
    """Keeps a new archive from being encrypted with a line of a key file that anyone can know."""
    if is_public(passphrase) and passphrase != _passphrase_in_use.get():
        raise UsageError(
            f"{source} is a line of a key file that is no secret, so it would protect nothing",
            "To encrypt to a key, give its public half with --recipient or --recipients-file.",
        )


def create_identity(path: bytes, warn: Callable[[str], object] = lambda _: None) -> str:
    """Writes a new file that only its owner can read, and returns the identity's recipient."""
    identity = os.urandom(age.KEY_SIZE)
    recipient = age.recipient_text(age.recipient_of(identity))
    now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    text = f"# created: {now}\n# public key: {recipient}\n{age.identity_text(identity)}\n"
    try:
        with new_file(path, 0o600) as pending, Attempt("write", path):
            write_all(pending.fd, text.encode(), 0)
            is_private = not os.fstat(pending.fd).st_mode & 0o077  # on FAT the mount decides
    except NameTaken as error:
        hint = "Choose another name: archives may depend on a key that it holds."
        raise HzError(error.message, hint) from None
    if not is_private:
        warn(f"others may read {shown(path)}: its file system cannot keep a file private")
    return recipient


def read_key_file(path: bytes) -> str:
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
    """The lines that are neither blank nor comments, each with its place for messages."""
    numbered = enumerate(map(str.strip, split_lines(text)), 1)
    lines = [(f"line {n} of {source}", line) for n, line in numbered if line and line[0] != "#"]
    if not lines:
        raise HzError(f"{source} holds no {noun}", "`hz keygen` makes a pair of keys.")
    return lines
