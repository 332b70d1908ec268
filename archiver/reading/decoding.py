"""Puts the content of segments together, from their own frames and those that they repeat."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.base.pipeline import WIDE_SLACK, Pipeline
from archiver.reading.reader import NotKept
from formats.codec.frame import NATIVE
from formats.container.records import verify
from formats.container.repeats import FIRST_LISTED, OWN_FRAME, ZEROS
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator
    from typing import TypeVar

    from archiver.reading.frame_cache import Frame
    from archiver.reading.reader import Reader
    from formats.container.segment import Segment

    AnyJob = TypeVar("AnyJob", bound="Job")

NO_CONTENT = memoryview(b"")
# A few kilobytes of archive can claim the largest frame and catalog, once for every thread.
_MAX_MEMORY_IN_FLIGHT = 384 << 20
_ROW_MEMORY = 400  # about what a row or its details take as Python objects
_MEMORY_A_CATALOG_BYTE = 5  # most for repeats, which are also kept as runs


class Job:
    """One segment on its way through the workers. `content` is good until the next job is taken.

    `rows` are those whose bytes are needed, in their order, or None for all.
    """

    def __init__(self, segment: Segment, rows: list[int] | None = None) -> None:
        self.segment = segment
        self.rows = rows
        self.content = NO_CONTENT
        # The sources that could not be had: through `damage`, or as a stream has not kept them.
        self.lost: set[int] = set()
        self.damage: DamagedArchive | None = None
        self.waiting: set[int] = set()  # the sources that are still to be copied
        self._own: Frame | None = None
        self._buffer: memoryview | None = None

    def use_content(self, is_stopping: Callable[[], bool]) -> None:
        """Runs once the content is verified, on the worker if that could put it together."""

    def lacks(self, row: int) -> bool:
        return bool(self.lost) and not self.lost.isdisjoint(self.segment.sources_of(row))

    def begin(self, reader: Reader) -> None:
        """In the calling thread. It takes no buffer yet, so that few are ever touched."""
        segment = self.segment
        if self.rows is None:
            self.waiting = {OWN_FRAME, *(_all_sources(segment) if segment.runs else ())}
        else:
            self.waiting = set().union(*map(segment.sources_of, self.rows))
        if OWN_FRAME in self.waiting:
            try:
                self._own = reader.hold_own(segment)
            except (DamagedArchive, NotKept) as error:
                self._lose(OWN_FRAME, error)

    def fill(self, reader: Reader, *, may_read: bool) -> None:
        """Without `may_read`, a source stays `waiting` unless its frame is at hand."""
        for source in sorted(self.waiting, key=lambda source: source != OWN_FRAME):
            self._take(reader, source, may_read=False)
        # Only now, or they would push out those at hand.
        for source in sorted(self.waiting) if may_read else ():
            self._take(reader, source, may_read=True)
        repeats = self.segment.catalog.repeats
        if repeats and self.rows is None and not (self.waiting or self.lost):
            try:
                with reader.checking(self.segment.head):
                    verify(self.content, repeats.content_checksum, "content with its repeats")
            except DamagedArchive as error:
                self.lost, self.damage = set(_all_sources(self.segment)), error

    def end(self, reader: Reader) -> None:
        if self._own:
            self._own.release()
        if self._buffer is not None:
            reader.cache.pool.give_back(self._buffer)
        self._own = self._buffer = None

    def _take(self, reader: Reader, source: int, *, may_read: bool) -> None:
        try:
            if source == ZEROS:
                self._copy(reader, source, NO_CONTENT)
            elif source == OWN_FRAME and self._own:
                self._copy(reader, source, self._own.stored())
            else:
                stored = self.segment.source(source)
                frame = reader.hold(stored) if may_read else reader.cache.hold_if_present(stored)
                if not frame:
                    return
                with frame:
                    self._copy(reader, source, frame.stored())
        except (DamagedArchive, NotKept) as error:
            self._lose(source, error)
        self.waiting.discard(source)

    def _copy(self, reader: Reader, source: int, stored: memoryview) -> None:
        segment, rows = self.segment, self.rows or [0, len(self.segment.catalog) - 1]
        if not segment.runs:
            self.content = stored
            return
        if self._buffer is None:
            self._buffer = reader.cache.pool.take(segment.content_size)
            self.content = self._buffer[: segment.content_size]
        start, end = segment.starts[rows[0]], segment.starts[rows[-1] + 1]
        segment.runs.copy(source, stored, self.content, start, end)

    def _lose(self, source: int, error: DamagedArchive | NotKept) -> None:
        self.waiting.discard(source)
        self.lost.add(source)
        if isinstance(error, DamagedArchive):
            self.damage = self.damage or error


def _all_sources(segment: Segment) -> range:
    return range(FIRST_LISTED + len(segment.listed))


def decode_jobs(
    reader: Reader, jobs: Iterable[AnyJob], threads: int, *, salvage: bool = False
) -> Generator[AnyJob, None, None]:
    """With `salvage`, a damaged frame sets its job's `damage` in place of ending the work."""

    def begun() -> Iterator[AnyJob]:
        for job in jobs:
            reader.keep_for_repeats(job.segment)
            job.begin(reader)
            yield job

    def work(job: AnyJob, may_read: bool = reader.input.suits_workers) -> AnyJob:
        job.fill(reader, may_read=may_read)
        if not (job.waiting or job.lost):
            job.use_content(lambda: pipeline.stopping)
        return job

    # The reference decoder can take a minute for a frame. Its workers write no files.
    with Pipeline(lambda: work, threads, abandon=not NATIVE) as pipeline:
        for job in pipeline.map(begun(), _share_of_memory, WIDE_SLACK):
            if job.waiting:
                work(job, may_read=True)
            if job.damage and not salvage:
                raise job.damage
            yield job
            job.end(reader)
            reader.is_done_with(job.segment)


def _share_of_memory(job: Job) -> float:
    segment, catalog = job.segment, job.segment.catalog
    size = _ROW_MEMORY * (len(catalog) + len(catalog.details))
    size += _MEMORY_A_CATALOG_BYTE * segment.catalog_size + segment.head.front_size
    if job.rows != []:
        # A frame is read into one buffer and decoded into another, and so is one source at a time.
        size += max(segment.head.body_size, segment.stored.size) + segment.stored.size
    if job.rows != [] and segment.runs:
        size += segment.content_size + 2 * max((s.size for s in segment.listed), default=0)
    return size / _MAX_MEMORY_IN_FLIGHT
