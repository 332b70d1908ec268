"""The inputs that the two deflate targets start from."""

import gzip
import io
import random
import struct
import zipfile
import zlib
from collections.abc import Iterator

from formats.recompression.deflate import MIN_ROOM, Splitter, recode

_GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)
_AT_ONCE = 200  # few enough bytes to cut the streams into slices


def _files() -> Iterator[bytes]:
    """Files that lead to each kind of wrapper, block, model and correction."""
    rng = random.Random(1)
    words = [bytes(rng.choices(b"etaoinshr", k=rng.randint(2, 8))) for _ in range(60)]
    text = b" ".join(rng.choices(words, k=300))
    for level, window_bits, memory, strategy in (
        (1, 15, 8, zlib.Z_DEFAULT_STRATEGY),
        (6, 15, 8, zlib.Z_FIXED),
        (9, 9, 1, zlib.Z_DEFAULT_STRATEGY),
        (5, 15, 9, zlib.Z_FILTERED),
        (6, 15, 8, zlib.Z_RLE),
    ):
        compressor = zlib.compressobj(level, zlib.DEFLATED, -window_bits, memory, strategy)
        pieces = (text, rng.randbytes(150), b"a" * 600, text[:300])
        stream = b"".join(
            compressor.compress(piece) + compressor.flush(zlib.Z_FULL_FLUSH) for piece in pieces
        )
        yield _GZIP_HEADER + stream + compressor.flush()
    yield gzip.compress(text[:99], mtime=0) + gzip.compress(text * 40, mtime=0)
    yield b"\x1f\x8b\x08\x1e" + bytes(6) + b"\x01\x00xname\0comment\0CC" + zlib.compress(text)[2:]
    yield b"%PDF-1.4 stream\r\n" + zlib.compress(text) + b"\nendstream"
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for size in (40, 400, 900):
            archive.writestr(zipfile.ZipInfo(str(size)), text[:size], zipfile.ZIP_DEFLATED)
    yield file.getvalue()


def round_trip() -> Iterator[bytes]:
    for file in _files():
        yield bytes([0, 0]) + file
        yield bytes([0, _AT_ONCE // 8]) + file


def rebuild() -> Iterator[bytes]:
    out = memoryview(bytearray(MIN_ROOM))
    for file in _files():
        for at_once in (len(file), _AT_ONCE):
            splitter, rest = Splitter(), memoryview(file)
            while rest:
                cut = splitter.take(rest[:at_once], MIN_ROOM, len(rest) <= at_once)
                if size := recode(rest[: cut.size], cut, out):
                    yield struct.pack("<H", cut.size) + out[:size]
                rest = rest[cut.size :]
