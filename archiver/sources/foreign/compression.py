"""The compressors around a tar and inside a zip, as streams of bounded blocks."""

from __future__ import annotations

import zlib
from itertools import chain
from typing import TYPE_CHECKING, Protocol

from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

GZIP, BZIP2, XZ, ZSTD = "gzip", "bzip2", "xz", "zstd"
# Small enough to stay in the cache until it is copied. No bomb expands to more at once.
STEP = 256 << 10

_MAGIC = {GZIP: b"\x1f\x8b", BZIP2: b"BZh", XZ: b"\xfd7zXZ\0", ZSTD: b"\x28\xb5\x2f\xfd"}
_SKIPPABLE_ZSTD_FRAME = b"\x2a\x4d\x18"  # after one byte; pzstd begins with such a frame
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
# Above the largest dictionary that xz writes, and the same as zstd's largest window.
_MAX_LZMA_MEMORY = 2 << 30
_USUAL_LEVELS = {GZIP: 6, BZIP2: 9, XZ: 6, ZSTD: 3}
_HIGHEST_LEVEL, _BEST_OF_ZSTD = 9, 19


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


def compression_of(sample: bytes) -> str | None:
    if sample.startswith(_SKIPPABLE_ZSTD_FRAME, 1) and sample[0] >> 4 == 5:
        return ZSTD
    return next((name for name, magic in _MAGIC.items() if sample.startswith(magic)), None)


def decompressed(blocks: Iterator[bytes], compression: str | None) -> Generator[bytes, None, None]:
    """Streams may follow each other, with zeros between and after them."""
    if compression is None:
        yield from blocks
    elif compression == ZSTD:
        from archiver.sources.foreign.zstd_program import run_zstd

        yield from run_zstd(["-d", "--long=31"], blocks, STEP)
    else:
        rest = next(blocks, b"")
        while rest:
            if not _MAGIC[compression].startswith(rest[: len(_MAGIC[compression])]):
                raise StrayData(f"something else follows its {compression} data")
            rest = yield from decoded(decoder_for(compression), chain([rest], blocks))
            rest = next(filter(None, (block.lstrip(b"\0") for block in chain([rest], blocks))), b"")


def decoded(decoder: Decoder, blocks: Iterable[bytes]) -> Generator[bytes, None, bytes]:
    """One stream. Returns what is left of the block in which it ends."""
    for data in blocks:
        while True:
            try:
                block = decoder.decompress(data, STEP)
            except MemoryError:
                raise
            except Exception as error:  # each library has its own
                raise DamagedArchive(f"its compressed data cannot be decoded ({error})") from None
            if block:
                yield block
            if decoder.eof:
                return decoder.unused_data
            data = getattr(decoder, "unconsumed_tail", b"")  # the others keep it for themselves
            if not (block or data):
                break
    raise DamagedArchive("its compressed data is cut short")


def decoder_for(compression: str) -> Decoder:
    """That of xz also takes the older LZMA format. A Python may lack bz2 or lzma."""
    if compression == BZIP2:
        import bz2

        return bz2.BZ2Decompressor()
    if compression == XZ:
        import lzma

        return lzma.LZMADecompressor(memlimit=_MAX_LZMA_MEMORY)
    return zlib.decompressobj(_GZIP_WINDOW)


def level_for(compression: str, level: int | None) -> int:
    """A level of hz is taken as that compressor's own, as far as it has one of that number."""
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

        yield from run_zstd([f"-{level_for(ZSTD, level)}", f"-T{threads}"], blocks, STEP)
    else:
        encoder = _encoder_for(compression, level_for(compression, level))
        yield from map(encoder.compress, blocks)
        yield encoder.flush()


def _encoder_for(compression: str, level: int) -> _Encoder:
    if compression == BZIP2:
        import bz2

        return bz2.BZ2Compressor(level)
    if compression == XZ:
        import lzma

        return lzma.LZMACompressor(preset=level)
    return zlib.compressobj(level, wbits=_GZIP_WINDOW)


def _gathered(chunks: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    """Headers and small files are not worth a call each."""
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
