"""Goes to the content of one file, wherever in the archive it lies."""

from __future__ import annotations

import threading
from contextlib import closing
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.reading.decoding import Job, decode_jobs
from archiver.reading.reader import NotKept
from formats.container.catalog import FAILED, FILE, UNFINISHED, Place
from formats.container.rules import require
from formats.container.sequence import check_neighbours
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

    from archiver.reading.reader import Reader
    from formats.container.segment import Segment

_ZEROS = 1 << 20


class Contents:
    """Random access to the content of files. It decodes only the frames that they come from."""

    def __init__(self, reader: Reader, threads: int = 1) -> None:
        self._reader = reader
        self._threads = threads
        self._job: Job | None = None
        self._segment: Segment | None = None
        self.lock = threading.RLock()  # for users that share this object between threads

    def segment(self, number: int) -> Segment:
        if not self._segment or self._segment.number != number:
            self._segment = self._reader.segment(number)
        return self._segment

    def content(self, number: int, row: int) -> memoryview:
        """A segment's content, with at least that row's bytes in it. Good until the next call."""
        if not (self._job and (self._job.segment.number, self._job.rows) == (number, [row])):
            job = Job(self.segment(number), [row])
            job.begin(self._reader)
            last, self._job = self._job, None
            if last:
                last.end(self._reader)
            try:
                job.fill(self._reader, may_read=True)
                if job.lost:
                    raise job.damage or NotKept
            except BaseException:
                job.end(self._reader)
                raise
            self._job = job
        return self._job.content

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
                check_neighbours(last, row, segment.catalog.any_order)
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
                yield from segment.chunks(number, self.content(segment.number, number))
            return
        jobs = (Job(segment, [number]) for segment, number in self.rows(place, size))
        with closing(decode_jobs(self._reader, jobs, self._threads)) as decoded:
            for job in decoded:
                if job.lost:
                    raise NotKept
                number = place.row if job.segment.number == place.segment else 0
                yield from job.segment.chunks(number, job.content)


class ContentsInOrder(Contents):
    """For going through all the files: workers put whole segments together ahead of their use."""

    def __init__(self, reader: Reader, threads: int) -> None:
        super().__init__(reader)
        jobs = (Job(reader.segment(number)) for number in range(reader.segment_count()))
        self._jobs = decode_jobs(reader, jobs, threads)

    def content(self, number: int, row: int) -> memoryview:
        while not self._job or self._job.segment.number < number:
            self._job = next(self._jobs)
        assert self._job.segment.number == number, "it cannot go back"
        return self._job.content

    def close(self) -> None:
        self._jobs.close()


def with_holes(chunks: Iterable[tuple[int, bytes | memoryview]], size: int) -> Iterator[memoryview]:
    """All of a file's bytes in order, with zeros for its holes."""
    position = 0
    for offset, data in chunks:
        yield from _zeros(offset - position)
        yield memoryview(data)
        position = offset + len(data)
    yield from _zeros(size - position)


def _zeros(count: int) -> Iterator[memoryview]:
    zeros = memoryview(bytes(min(count, _ZEROS)))
    for done in range(0, count, _ZEROS):
        yield zeros[: count - done]
