"""Packs and unpacks a tar stream at one level of zstd, set up as the `zstd` command is."""

from __future__ import annotations

from typing import TYPE_CHECKING, BinaryIO, cast

import zstandard

from archiver.base.pipeline import Pipeline
from archiver.stats.results import Method
from archiver.stats.rounds import Clock, jobs_in_round
from formats.buffers import allocate
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

ZSTD_VERSION = ".".join(map(str, zstandard.ZSTD_VERSION))


def try_zstd(stream: Iterable[bytes | memoryview], level: int, threads: int) -> Method:
    trial = _Trial(level, threads)
    # zstd gives each thread four windows of input at a time. With whole jobs in a round, the
    # flush at its end changes nothing.
    job_size = 4 << zstandard.ZstdCompressionParameters.from_level(level).window_log
    room = allocate(job_size * jobs_in_round(job_size, threads))
    # A call into zstd can take many seconds, and Ctrl-C must not wait for it.
    with Pipeline(lambda: trial.run_round, 1, abandon=True) as pipeline:
        for content in _rounds(stream, room):
            list(pipeline.map([(content, len(content) < len(room))]))
    return Method("zstd", level, trial.size, trial.packing.seconds, trial.unpacking.seconds)


def _rounds(stream: Iterable[bytes | memoryview], room: memoryview) -> Iterator[memoryview]:
    """Fills `room` again and again. The last round, and only that, is shorter."""
    used = 0
    for chunk in stream:
        while len(chunk) >= len(room) - used:
            cut = len(room) - used
            room[used:] = chunk[:cut]
            yield room
            chunk, used = chunk[cut:], 0
        room[used : used + len(chunk)] = chunk
        used += len(chunk)
    yield room[:used]


class _Writer:
    def __init__(self, write: Callable[[bytes], object]) -> None:
        self.write = write


class _Trial:
    def __init__(self, level: int, threads: int) -> None:
        self.size = 0
        self.packing, self.unpacking = Clock(), Clock()
        self._packed: list[bytes] = []
        compressor = zstandard.ZstdCompressor(level, threads=threads, write_checksum=True)
        self._packer = compressor.stream_writer(cast("BinaryIO", _Writer(self._packed.append)))
        self._unpacker = zstandard.ZstdDecompressor().stream_writer(cast("BinaryIO", _Writer(len)))

    def run_round(self, job: tuple[memoryview, bool]) -> None:
        content, is_last = job
        try:
            with self.packing:
                self._packer.write(content)
                self._packer.flush(zstandard.FLUSH_FRAME if is_last else zstandard.FLUSH_BLOCK)
            with self.unpacking:
                for chunk in self._packed:
                    self._unpacker.write(chunk)
        except zstandard.ZstdError as error:
            raise HzError(f"zstd failed: {error}", "Use fewer threads or a lower level.") from None
        self.size += sum(map(len, self._packed))
        self._packed.clear()
