"""Packs and unpacks a tar stream at one level of zstd, set up as the `zstd` command is.

It works in rounds: it fills a buffer with input, packs that, and unpacks the result. Only the last
two steps are timed, since making the tar in Python is far slower than the `tar` command.
"""

from __future__ import annotations

import os
import time
from typing import TYPE_CHECKING, BinaryIO, cast

import zstandard

from archiver.base.pipeline import Pipeline
from archiver.stats.results import ZSTD_LONG, Method
from formats.buffers import allocate
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

ZSTD_VERSION = ".".join(map(str, zstandard.ZSTD_VERSION))

# The most that `zstd --long` takes, and the share of the machine's memory that a window may have.
# The packer and the unpacker each hold one.
_LARGEST_WINDOW_LOG = 31
_WINDOWS_IN_MEMORY = 8
# Cores fall idle as a round ends, so it should hold several jobs for each. This also sets the
# memory that a trial takes.
_BYTES_A_THREAD = 32 << 20
_FEWEST_JOBS_A_THREAD = 2


def long_window_log(level: int, stream_size: int) -> int:
    """The window that reaches across the stream, as far as zstd and the memory allow."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    largest = min(_LARGEST_WINDOW_LOG, (memory // _WINDOWS_IN_MEMORY).bit_length() - 1)
    usual = zstandard.ZstdCompressionParameters.from_level(level).window_log
    return max(usual, min(stream_size.bit_length(), largest))


def try_zstd(
    stream: Iterable[bytes | memoryview], level: int, threads: int, window_log: int = 0
) -> Method:
    """A `window_log` turns long-distance matching on."""
    trial = _Trial(level, threads, window_log)
    # zstd gives each thread four windows of input at a time. With whole jobs in a round, the
    # flush at its end changes nothing.
    job_size = 4 << zstandard.ZstdCompressionParameters.from_level(level).window_log
    buffer = allocate(job_size * threads * max(_BYTES_A_THREAD // job_size, _FEWEST_JOBS_A_THREAD))
    # A call into zstd can take many seconds, and Ctrl-C must not wait for it.
    with Pipeline(lambda: trial.run_round, 1, abandon=True) as pipeline:
        for content in _rounds(stream, buffer):
            list(pipeline.map([(content, len(content) < len(buffer))]))
    name = ZSTD_LONG if window_log else "zstd"
    seconds = trial.pack_seconds, trial.unpack_seconds
    return Method(name, level, trial.size, *seconds, window_log)


def _rounds(stream: Iterable[bytes | memoryview], buffer: memoryview) -> Iterator[memoryview]:
    """Fills `buffer` again and again. The last round, and only that, is shorter."""
    used = 0
    for chunk in stream:
        while len(chunk) >= len(buffer) - used:
            cut = len(buffer) - used
            buffer[used:] = chunk[:cut]
            yield buffer
            chunk, used = chunk[cut:], 0
        buffer[used : used + len(chunk)] = chunk
        used += len(chunk)
    yield buffer[:used]


class _Writer:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self.write = write


class _Trial:
    def __init__(self, level: int, threads: int, window_log: int) -> None:
        self.size = 0
        self.pack_seconds = self.unpack_seconds = 0.0
        self._packed: list[bytes] = []
        compressor = zstandard.ZstdCompressor(level, threads=threads, write_checksum=True)
        if window_log:
            parameters = zstandard.ZstdCompressionParameters(
                compression_level=level,
                window_log=window_log,
                enable_ldm=True,
                threads=threads,
                write_checksum=True,
            )
            compressor = zstandard.ZstdCompressor(compression_params=parameters)
        decompressor = zstandard.ZstdDecompressor(max_window_size=1 << _LARGEST_WINDOW_LOG)
        self._packer = compressor.stream_writer(cast("BinaryIO", _Writer(self._packed.append)))
        self._unpacker = decompressor.stream_writer(cast("BinaryIO", _Writer(len)))

    def run_round(self, job: tuple[memoryview, bool]) -> None:
        content, is_last = job
        try:
            start = time.perf_counter()
            self._packer.write(content)
            self._packer.flush(zstandard.FLUSH_FRAME if is_last else zstandard.FLUSH_BLOCK)
            packed = time.perf_counter()
            for chunk in self._packed:
                self._unpacker.write(chunk)
            self.pack_seconds += packed - start
            self.unpack_seconds += time.perf_counter() - packed
        except zstandard.ZstdError as error:
            raise HzError(f"zstd failed: {error}", "Use fewer threads or a lower level.") from None
        self.size += sum(map(len, self._packed))
        self._packed.clear()
