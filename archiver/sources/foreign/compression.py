"""Compresses and decompresses what is around a tar or inside a zip, in bounded blocks."""

from __future__ import annotations

import re
import struct
import zlib
from contextlib import contextmanager
from itertools import chain, islice, repeat

from archiver.base.pipeline import Pipeline
from archiver.sources.foreign.byte_stream import ByteStream
from formats.container.foreign import LZMA_HEADER
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING, Protocol
from formats.recompression import deflate

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

GZIP, BZIP2, XZ, LZMA, ZSTD = "gzip", "bzip2", "xz", "LZMA", "zstd"
# The size of a block: small enough to stay in the CPU's cache. No bomb expands to more at once.
STEP = 256 << 10

_MAGIC = {GZIP: b"\x1f\x8b", BZIP2: b"BZh", XZ: b"\xfd7zXZ\0", ZSTD: b"\x28\xb5\x2f\xfd"}
_SKIPPABLE_ZSTD_FRAME = rb"[\x50-\x5f]\x2a\x4d\x18"
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_IS_TEXT, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 1, 4, 8, 16  # flags of a gzip header
_ORDINARY_GZIP_FLAGS = _IS_TEXT | _HAS_EXTRA | _HAS_NAME | _HAS_COMMENT
_GZIP_TRAILER = struct.Struct("<II")  # the CRC-32 and the size of the content
# Above the largest dictionary that xz writes, and the same as zstd's largest window.
_MAX_LZMA_MEMORY = 2 << 30
_USUAL_LEVELS = {GZIP: 6, BZIP2: 9, XZ: 6, ZSTD: 3}
_HIGHEST_LEVEL, _BEST_OF_ZSTD = 9, 19
_UNDECODABLE = "its compressed data cannot be decoded"
_CUT_SHORT = "its compressed data is cut short"
_BLOCKS_A_JOB, _JOBS_AHEAD = 4, 12


class Decoder(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class _Encoder(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self) -> bytes: ...


class StrayData(DamagedArchive):
    """Something follows the last compressed stream. All before it has been verified."""

    def __init__(self, compression: str) -> None:
        super().__init__(f"something else follows its {compression} data")


def compression_of(sample: bytes) -> str | None:
    if re.match(_SKIPPABLE_ZSTD_FRAME, sample):
        return ZSTD
    if re.match(LZMA_HEADER, sample):
        return LZMA
    return next((name for name, magic in _MAGIC.items() if sample.startswith(magic)), None)


def decompressed(blocks: Iterator[bytes], compression: str | None) -> Generator[bytes, None, None]:
    """Decompresses a file. It may have several streams, with zeros between and after them."""
    if compression is None:
        yield from blocks
    elif compression == ZSTD:
        yield from _decompressed_by_zstd(blocks)
    else:
        rest, magic = next(blocks, b""), _MAGIC.get(compression, b"\x5d")  # or that of LZMA
        while rest:
            if not magic.startswith(rest[: len(magic)]):
                raise StrayData(compression)
            if compression == GZIP and deflate.NATIVE and (start := _gzip_header_size(rest)):
                rest = yield from _gunzipped(chain([rest[start:]], blocks))
            else:
                rest = yield from decoded(decoder_for(compression), chain([rest], blocks))
            rest = next(filter(None, (block.lstrip(b"\0") for block in chain([rest], blocks))), b"")


def _gzip_header_size(block: bytes) -> int | None:
    """Measures an ordinary header that lies within the block. Any other is left to zlib."""
    if len(block) < 12 or block[:3] != b"\x1f\x8b\x08" or block[3] & ~_ORDINARY_GZIP_FLAGS:
        return None
    size = 12 + int.from_bytes(block[10:12], "little") if block[3] & _HAS_EXTRA else 10
    for flag in (_HAS_NAME, _HAS_COMMENT):
        if block[3] & flag and not (size := block.find(0, size) + 1):
            return None
    return size if size < len(block) else None


def _gunzipped(blocks: Iterator[bytes]) -> Generator[bytes, None, bytes]:
    """As `decoded`, for what follows a gzip header. hz's inflater is faster than zlib's."""
    inflater, checksum, size = deflate.Inflater(is_deflate64=False), 0, 0
    for block in decoded(inflater, blocks):
        checksum, size = zlib.crc32(block, checksum), size + len(block)
        yield block
    rest = inflater.unused_data
    while len(rest) < _GZIP_TRAILER.size:
        if not (more := next(blocks, b"")):
            raise DamagedArchive(_CUT_SHORT)
        rest += more
    if _GZIP_TRAILER.unpack_from(rest) != (checksum, size % (1 << 32)):
        raise DamagedArchive(f"{_UNDECODABLE} (its checksum is wrong)")
    return rest[_GZIP_TRAILER.size :]


def read_ahead(blocks: Iterator[bytes]) -> Generator[bytes, None, None]:
    """Yields the same blocks, which another thread makes meanwhile."""

    def take_some(_: None) -> tuple[list[bytes], Exception | None]:
        taken: list[bytes] = []
        try:
            taken.extend(islice(blocks, _BLOCKS_A_JOB))
        except Exception as error:  # it comes after the blocks before it
            return taken, error
        return taken, None

    with Pipeline(lambda: take_some, 1) as pipeline:
        for taken, error in pipeline.map(repeat(None), slack=_JOBS_AHEAD):
            yield from taken
            if error:
                raise error
            if not taken:
                return


def _decompressed_by_zstd(blocks: Iterator[bytes]) -> Iterator[bytes]:
    from archiver.sources.foreign.zstd_frames import Frames
    from archiver.sources.foreign.zstd_program import ZstdFailed, run_zstd

    stream, flags = ByteStream(blocks, "the zstd data"), ["-d", "--long=31"]
    frames = Frames(stream)
    try:
        yield from run_zstd(flags, _gathered(frames))
    except ZstdFailed as error:
        # The data is to blame only if the program can decode other data.
        list(run_zstd(flags, iter([frames.intact_sample()])))
        raise DamagedArchive(f"{_UNDECODABLE} (zstd: {error.reason})") from None
    if stream.peek(1):
        raise StrayData(ZSTD)


def decoded(decoder: Decoder, blocks: Iterable[bytes]) -> Generator[bytes, None, bytes]:
    """Decodes one stream. Returns what is left of the block in which the stream ends."""
    for data in blocks:
        while True:
            try:
                block = decoder.decompress(data, STEP)
            except MemoryError:
                raise
            except Exception as error:  # each library has its own
                raise DamagedArchive(f"{_UNDECODABLE} ({error})") from None
            if block:
                yield block
            if decoder.eof:
                return decoder.unused_data
            data = getattr(decoder, "unconsumed_tail", b"")  # only zlib hands input back
            if not (block or data):
                break
    raise DamagedArchive(_CUT_SHORT)


@contextmanager
def _needing_module() -> Iterator[None]:
    """Explains the error of a Python that lacks bz2 or lzma."""
    try:
        yield
    except ModuleNotFoundError as error:
        hint = "Install hz with another Python, or pipe the tar through the compressor's program."
        raise HzError(f"this Python was built without its module {error.name}", hint) from None


@_needing_module()
def decoder_for(compression: str) -> Decoder:
    if compression == BZIP2:
        import bz2

        return bz2.BZ2Decompressor()
    if compression in (XZ, LZMA):
        import lzma

        # Left to guess the format, the library would refuse most sizes of LZMA's dictionary.
        container = lzma.FORMAT_XZ if compression == XZ else lzma.FORMAT_ALONE
        return lzma.LZMADecompressor(container, _MAX_LZMA_MEMORY)
    return zlib.decompressobj(_GZIP_WINDOW)


def level_for(compression: str, level: int | None) -> int:
    """Maps a level of hz to the compressor's level of the same number, or to its nearest."""
    if level is None:
        return _USUAL_LEVELS[compression]
    if level > _HIGHEST_LEVEL:
        return _BEST_OF_ZSTD if compression == ZSTD else _HIGHEST_LEVEL
    return max(level, 1) if compression in (BZIP2, ZSTD) else level


def compressed(
    chunks: Iterable[bytes | memoryview], compression: str | None, level: int | None, threads: int
) -> Generator[bytes, None, None]:
    blocks = _gathered(chunks)
    if compression is None:
        yield from blocks
    elif compression == ZSTD:
        from archiver.sources.foreign.zstd_program import run_zstd

        yield from run_zstd([f"-{level_for(ZSTD, level)}", f"-T{threads}"], blocks)
    else:
        encoder = _encoder_for(compression, level_for(compression, level))
        yield from map(encoder.compress, blocks)
        yield encoder.flush()


@_needing_module()
def _encoder_for(compression: str, level: int) -> _Encoder:
    if compression == BZIP2:
        import bz2

        return bz2.BZ2Compressor(level)
    if compression == XZ:
        import lzma

        return lzma.LZMACompressor(preset=level)
    return zlib.compressobj(level, wbits=_GZIP_WINDOW)


def _gathered(chunks: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    """Joins small chunks into blocks, since a header or a small file is not worth a call."""
    parts: list[bytes] = []
    size = 0
    for chunk in chunks:
        parts.append(bytes(chunk))
        size += len(chunk)
        if size >= STEP:
            yield b"".join(parts)
            parts, size = [], 0
    if size:
        yield b"".join(parts)
