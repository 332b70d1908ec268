"""Decodes frames: many on the workers, or one at a time for going back to a file's content."""

from __future__ import annotations

import threading
from contextlib import closing
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.pipeline import WIDE_SLACK, BufferPool, Pipeline
from formats.codec.frame import NATIVE, FrameDecoder
from formats.container.catalog import FAILED, FILE, UNFINISHED, Place
from formats.container.rules import require
from formats.container.sequence import check_neighbours
from formats.errors import DamagedArchive, HzError

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator
    from typing import TypeVar

    from archiver.reading.reader import Reader
    from formats.container.segment import Segment

    AnyJob = TypeVar("AnyJob", bound="Job")

NO_CONTENT = memoryview(b"")
_ZEROS = 1 << 20
# A few kilobytes of archive can claim the largest frame and catalog, once for every thread.
_MAX_MEMORY_IN_FLIGHT = 384 << 20
_ROW_MEMORY = 400  # about what a row or its details take as Python objects


class Job:
    """One segment on its way through the workers. `content` is good until the next job is taken."""

    def __init__(self, segment: Segment, *, needs_content: bool = True) -> None:
        self.segment = segment
        self.needs_content = needs_content
        self.buffer = NO_CONTENT
        self.content = NO_CONTENT
        self.damage: DamagedArchive | None = None

    def use_content(self, is_stopping: Callable[[], bool]) -> None:
        """Runs on the worker, once the content is verified."""


def decode_jobs(
    reader: Reader, jobs: Iterable[AnyJob], threads: int, *, salvage: bool = False
) -> Generator[AnyJob, None, None]:
    """With `salvage`, a damaged frame sets its job's `damage` in place of ending the work."""
    pool, frame_pool = BufferPool(), BufferPool()

    def with_frames() -> Iterator[tuple[AnyJob, bytes | None]]:
        for job in jobs:
            frame = None
            if job.needs_content and not reader.input.suits_workers:
                try:
                    frame = reader.frame(job.segment)
                except DamagedArchive as error:
                    job.damage = error
            yield job, frame

    def make_worker() -> Callable[[tuple[AnyJob, bytes | None]], AnyJob]:
        decoder = _Decoder(reader, pool, frame_pool)

        def work(item: tuple[AnyJob, bytes | None]) -> AnyJob:
            job, frame = item
            if job.needs_content and not job.damage:
                decoder.decode(job, frame)
            if not job.damage:
                job.use_content(lambda: pipeline.stopping)
            return job

        return work

    # The reference decoder can take a minute for a frame. Its workers write no files.
    with Pipeline(make_worker, threads, abandon=not NATIVE) as pipeline:
        for job in pipeline.map(with_frames(), _share_of_memory, WIDE_SLACK):
            if job.damage and not salvage:
                raise job.damage
            yield job
            if job.buffer:
                pool.give_back(job.buffer)


class _Decoder:
    """One for each worker. A job takes no buffer while it waits, so few are ever touched."""

    def __init__(self, reader: Reader, pool: BufferPool, frame_pool: BufferPool) -> None:
        self._reader = reader
        self._pool = pool
        self._frame_pool = frame_pool
        self._decoder = FrameDecoder()

    def decode(self, job: Job, frame: bytes | memoryview | None) -> None:
        segment = job.segment
        job.buffer = self._pool.take(segment.content_size)
        room = None
        try:
            if frame is None:
                room = self._frame_pool.take(_frame_room(segment))
                frame = self._reader.frame_into(segment, room)
            with self._reader.checking(segment.head):
                job.content = segment.decode(frame, self._decoder, job.buffer)
        except DamagedArchive as error:
            job.damage = error
        if room is not None:
            self._frame_pool.give_back(room)


def _frame_room(segment: Segment) -> int:
    """Frames differ in size far more than contents do, and a buffer should suit the next one."""
    return max(segment.head.body_size, segment.content_size)


def _share_of_memory(item: tuple[Job, object]) -> float:
    job = item[0]
    segment, catalog = job.segment, job.segment.catalog
    objects = _ROW_MEMORY * (len(catalog) + len(catalog.details)) + 2 * segment.catalog_size
    frame = _frame_room(segment) + segment.content_size if job.needs_content else 0
    return (objects + segment.head.front_size + frame) / _MAX_MEMORY_IN_FLIGHT


class Contents:
    """Random access to the content of files. The last frame that it decoded stays at hand."""

    def __init__(self, reader: Reader, threads: int = 1) -> None:
        self._reader = reader
        self._threads = threads
        self._decoder = FrameDecoder()
        self._pool = BufferPool()
        self._buffer = NO_CONTENT
        self._content = NO_CONTENT
        self._content_number: int | None = None
        self._segment: Segment | None = None
        self.lock = threading.RLock()  # for users that share this object between threads

    def segment(self, number: int) -> Segment:
        if not self._segment or self._segment.number != number:
            self._segment = self._reader.segment(number)
        return self._segment

    def content(self, number: int) -> memoryview:
        """Good until the next call."""
        if self._content_number != number:
            self._content_number = None
            segment = self.segment(number)
            frame = self._reader.frame(segment)
            self._pool.give_back(self._buffer)
            self._buffer = NO_CONTENT  # it is the pool's again, even if no other can be had
            self._buffer = self._pool.take(segment.content_size)
            with self._reader.checking(segment.head):
                self._content = segment.decode(frame, self._decoder, self._buffer)
            self._content_number = number
        return self._content

    def rows(self, place: Place, size: int) -> Iterator[tuple[Segment, int]]:
        """The rows that hold the content of the file at `place`, which has `size` bytes."""
        segment, number = self.segment(place.segment), place.row
        with self._reader.checking(segment.head):
            require(number < len(segment.catalog), "a later entry refers to one that it lacks")
            row = segment.catalog.row(number)
            is_file = (
                row.kind == FILE and not row.details.content and segment.place(number) == place
            )
            require(is_file, "a later entry refers to one without content")
        while row.flags & UNFINISHED and row.size <= size:
            yield segment, number
            segment, number = self._reader.segment(segment.number + 1), 0
            last, row = row, segment.catalog.row(number)
            with self._reader.checking(segment.head):
                check_neighbours(last, row)
        if row.flags & FAILED:
            raise HzError(f"{shown(row.path)} could not be read when {self._reader.name} was made")
        with self._reader.checking(segment.head):
            require(row.size == size, "a file differs from the entry that refers to it")
        yield segment, number

    def chunks(self, place: Place, size: int) -> Generator[tuple[int, memoryview], None, None]:
        """The file's pieces, each as its offset and its bytes, which are good until the next."""
        if not size:
            return
        flags = self.segment(place.segment).catalog.flags
        if place.row != len(flags) - 1 or not flags[-1] & UNFINISHED or self._threads == 1:
            for segment, number in self.rows(place, size):
                self._segment = segment
                yield from segment.chunks(number, self.content(segment.number))
            return
        jobs = (Job(segment) for segment, _ in self.rows(place, size))
        with closing(decode_jobs(self._reader, jobs, self._threads)) as decoded:
            for job in decoded:
                number = place.row if job.segment.number == place.segment else 0
                yield from job.segment.chunks(number, job.content)


def with_holes(chunks: Iterable[tuple[int, memoryview]], size: int) -> Iterator[memoryview]:
    """All of a file's bytes in order, with zeros for its holes."""
    position = 0
    for offset, data in chunks:
        yield from _zeros(offset - position)
        yield data
        position = offset + len(data)
    yield from _zeros(size - position)


def _zeros(count: int) -> Iterator[memoryview]:
    zeros = memoryview(bytes(min(count, _ZEROS)))
    for done in range(0, count, _ZEROS):
        yield zeros[: count - done]
