"""The passes over a subject: one to count its bytes, then one for each method."""

from __future__ import annotations

import os
import stat
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from archiver.base.pipeline import PACKING_MEMORY, thread_count
from archiver.base.protection import NO_KEYS, Keys
from archiver.base.reporting import Report
from archiver.converting.tar_writing import tar_stream
from archiver.fs.folders import OPEN_FILE
from archiver.packing.pack import usable_level
from archiver.reading.reader import Reader
from archiver.stats.breakdown import Breakdown
from archiver.stats.entropy import ByteCounts
from archiver.stats.hz_trial import try_hz
from archiver.stats.results import Method, Stats
from archiver.stats.subjects import InArchive, OnDisk, Subject
from archiver.stats.zstd_trial import ZSTD_VERSION, long_window_log, try_zstd
from archiver.storage.targets import SUFFIX
from formats.container.records import MAGIC, verify

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Progress
    from archiver.reading.entries import WholeEntry
    from archiver.sources.disk.paths import SourcePath
    from archiver.storage.archive_files import ArchiveFiles
    from archiver.storage.streams import Readable

# The level of zstd that each level of hz competes with.
RIVAL_LEVELS = (1, 1, 2, 3, 5, 7, 9, 12, 16, 19, 19)
# The fastest and the default, which everyone knows.
_USUAL_ZSTD_LEVELS = (1, 3)
_TAR_OVERHEAD = 1024  # an entry's header and padding


def is_archive(path: bytes) -> bool:
    """Whether the path is to be read as an archive. Pipes and volumes are.

    So is a file named *.hz, whatever it begins with, so that damage is reported as such.
    """
    if path.endswith(SUFFIX + b".001") or not os.path.exists(path):
        return True
    with suppress(OSError):
        mode = os.stat(path).st_mode
        if stat.S_ISFIFO(mode):
            return True
        if stat.S_ISREG(mode):
            with open(os.open(path, OPEN_FILE), "rb") as file:
                return path.endswith(SUFFIX) or file.read(len(MAGIC)) == MAGIC
    return False


def compare_sources(
    sources: list[SourcePath],
    options: PackOptions,
    report: Report,
    archive: ArchiveFiles | None = None,
) -> Stats:
    """The files of `archive` are left out."""
    level = usable_level(options.level, report)
    subject = OnDisk(sources, options, archive)
    return _Comparison(subject, level, options.threads, report).run(None)


def compare_archive(
    source: bytes | Readable,
    level: int | None,
    threads: int | None,
    report: Report,
    keys: Keys = NO_KEYS,
) -> Stats:
    """The level defaults to the archive's own."""
    with Reader(source, keys, seekable=True) as reader:
        own_level = min(reader.header.level, len(RIVAL_LEVELS) - 1)
        level = usable_level(own_level if level is None else level, report)
        comparison = _Comparison(InArchive(reader), level, threads, report)
        if reader.chain:  # its own size is not that of its tree, so the tree is packed anew
            return comparison.run(None)
        stats = comparison.run(reader)
    # Another version of hz may have packed it.
    return stats.with_size(own_level, reader.records.size)


class _Comparison:
    """Runs the passes. Its progress is the share of all of them that is done, in bytes of input."""

    def __init__(self, subject: Subject, level: int, threads: int | None, report: Report) -> None:
        self._subject = subject
        self._level = level
        self._zstd_levels = sorted({*_USUAL_ZSTD_LEVELS, RIVAL_LEVELS[level]})
        self._threads = thread_count(threads, PACKING_MEMORY[level])
        self._report = report
        self._passes = 1 + len({0, level}) + len(self._zstd_levels) + bool(level)
        self._tar_size = 0  # roughly, once the bytes are counted
        self._done = 0

    def run(self, reader: Reader | None) -> Stats:
        entropy = self._count_bytes()
        breakdown = Breakdown()

        def inspect_trial(trial: Reader, packing: Report) -> None:
            self._inspect(trial, breakdown, Report())
            # Every pass meets the same unreadable files. This one alone names them.
            for problem in packing.problems:
                self._report.problem(os.fsencode(problem.path), problem.reason)
            for warning in packing.warnings:
                self._report.warn(warning)

        if reader:
            self._inspect(reader, breakdown, self._report)
        chosen = self._try_hz(self._level, None if reader else inspect_trial)
        methods = [self._try_hz(0, None), chosen] if self._level else [chosen]
        methods += map(self._try_zstd, self._zstd_levels)
        rival_level = RIVAL_LEVELS[self._level]
        if self._level:  # level 0 looks for no repeats either
            window_log = long_window_log(rival_level, self._tar_size)
            methods.append(self._try_zstd(rival_level, window_log))
        types = breakdown.types()
        return Stats(
            input_bytes=sum(kind.input_bytes for kind in types),
            files=sum(kind.files for kind in types),
            entropy_bits_per_byte=entropy,
            level=self._level,
            rival_level=rival_level,
            threads=self._threads,
            zstd_version=ZSTD_VERSION,
            methods=methods,
            types=types,
            codings=breakdown.codings(),
            parts=breakdown.parts(reader.records.size) if reader else {},
        )

    def _count_bytes(self) -> float:
        counts = ByteCounts()
        with closing(self._entries(b"counting bytes")) as entries:
            for row, pieces, chunks in entries:
                size = sum(piece.size for piece in pieces)
                self._tar_size += _TAR_OVERHEAD + size
                counts.add_zeros(row.size - size)
                for _, data in chunks:
                    counts.add(data)
        self._report.total_bytes = self._done
        return counts.bits_per_byte()

    def _inspect(self, reader: Reader, breakdown: Breakdown, report: Report) -> None:
        for segment in reader.segments():
            catalog, frame = segment.catalog, reader.store.frames.coded(segment)
            with reader.records.checking(segment.head):
                verify(frame, segment.head.body_checksum, "frame")
                breakdown.add(segment, frame)
            for number in catalog.faulty():
                report.name_faults(catalog.paths[number], catalog.flags[number])
            self._advance(0, b"reading the blocks")

    def _try_hz(self, level: int, inspect: Callable[[Reader, Report], None] | None) -> Method:
        label, start = b"hz -%d" % level, self._done
        self._advance(0, label)

        def show(progress: Progress) -> None:
            self._advance(start + progress.done_bytes - self._done, label)

        return try_hz(self._subject, level, self._threads, show, inspect)

    def _try_zstd(self, level: int, window_log: int = 0) -> Method:
        with closing(self._entries(b"zstd -%d" % level)) as entries:
            return try_zstd(tar_stream(entries), level, self._threads, window_log)

    def _entries(self, label: bytes) -> Generator[WholeEntry, None, None]:
        with closing(self._subject.entries()) as entries:
            for entry in entries:
                yield entry._replace(chunks=self._chunks(entry, label))

    def _chunks(self, entry: WholeEntry, label: bytes) -> Iterator[tuple[int, bytes | memoryview]]:
        for offset, data in entry.chunks:
            self._advance(len(data), label)
            yield offset, data

    def _advance(self, size: int, label: bytes) -> None:
        self._done += size
        self._report.show(self._done // self._passes, label)
