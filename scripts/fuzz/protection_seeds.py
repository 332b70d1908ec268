"""The inputs that the targets `recovery` and `age` start from."""

import io
import random
import struct
from collections.abc import Iterator
from contextlib import closing

from archiver.base.protection import Protection
from archiver.storage.encryption import Encrypting
from archiver.storage.recovery.writing import AddingRecovery
from formats.protection import age
from formats.protection.age_header import Stanza, encode_header, encode_signed
from formats.protection.recovery import MIN_SPAN_SIZE

IDENTITY = b"an identity that is no secret..."
# One edit of an intact file: its kind, where, how many bytes, and a value.
EDIT = struct.Struct("<BIHQ")
OVERWRITE, INSERT, DROP, REPEAT, CUT, FORGE = KINDS = range(6)
SAMPLES = [(1, 1), (700, 5), (9000, 100), (40_000, 5), (2 * MIN_SPAN_SIZE + 5, 10)]


def protected(size: int, percent: int) -> tuple[bytes, bytes]:
    """Some data, and that with its recovery data."""
    data, stored = random.Random(size).randbytes(size), bytearray()
    with closing(AddingRecovery(stored.extend, percent, MIN_SPAN_SIZE)) as layer:
        layer.write(data)
        layer.finish()
    return data, bytes(stored)


def recovery() -> Iterator[bytes]:
    """The number of a sample, then edits."""
    for number, (size, _) in enumerate(SAMPLES):
        for kind in KINDS:
            yield bytes([number]) + EDIT.pack(kind, size // 2, 20, 3)


def age_files() -> Iterator[bytes]:
    for others in ([], [age.recipient_of(b"o" * 32)]):
        stored = io.BytesIO()
        recipients = (*others, age.recipient_of(IDENTITY))
        layer = Encrypting(stored.write, Protection(encrypted=True, recipients=recipients))
        layer.write(b"plain")
        layer.finish()
        yield stored.getvalue()
    for stanza in (
        Stanza((b"scrypt", b"A" * 22, b"2"), bytes(32)),
        Stanza((b"x", b"y"), bytes(96)),
    ):
        yield encode_header(encode_signed([stanza]), bytes(32)) + bytes(40)
