"""The segment store: the one way from a segment's number to its catalog and its verified bytes."""

from __future__ import annotations

from contextlib import closing
from functools import partial

from archiver.base.names import shown
from archiver.reading.excerpts import Excerpts
from archiver.reading.frame_cache import SMALL_FRAME
from archiver.reading.jobs import NO_CONTENT, Job, NotKept
from formats.codec.frame import NATIVE
from formats.container.catalog import FAILED, FILE, UNFINISHED
from formats.container.limits import MAX_SEGMENTS
from formats.container.records import verify
from formats.container.repeats import FIRST_LISTED, OWN_FRAME, ZEROS
from formats.container.rules import require
from formats.container.sequence import check_neighbours
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator
    from typing import TypeVar

    from archiver.reading.frames import Frames
    from formats.container.catalog import Place
    from formats.container.repeats import Window
    from formats.container.segment import Segment

    AnyJob = TypeVar("AnyJob", bound=Job)

# A few kilobytes of archive can claim the largest frame and catalog, once for every thread.
_MAX_MEMORY_IN_FLIGHT = 384 << 20
# Jobs in flight beyond one for each worker: a segment of small files can take many times as long
# as others, which get ahead of it.
_JOBS_AHEAD = 4
_ZEROS_AT_ONCE = 1 << 20


class SegmentStore:
    """Gives segments by number, and their bytes in three sizes.

        decode      whole segments, or chosen rows, in order and on worker threads
        chunks      one file, wherever it lies
        read_into   any run of one segment's content

    It keeps no position, so threads and forked processes may share it if the input can seek.
    """

    def __init__(self, frames: Frames) -> None:
        self.frames = frames
        self._records = frames.records
        self._cache = frames.cache

    def segment_count(self) -> int:
        return self._records.segment_count()

    def segment(self, number: int) -> Segment:
        """Returns a segment with its catalog. A pipe has only those that `frames` has kept."""
        return self.frames.segment(number)

    def decode(self, jobs: Iterable[AnyJob], threads: int) -> Generator[AnyJob, None, None]:
        """Yields the jobs in their order, each with its content.

        Damage ends the work, unless the archive was opened for salvage: then it is the job's.
        """
        from archiver.base.pipeline import Pipeline

        excerpts = Excerpts(self.frames)

        def begun() -> Iterator[AnyJob]:
            for job in jobs:
                self.frames.offer(job.segment)
                self._begin(job)
                yield job

        def work(job: AnyJob, may_read: bool = self._records.input.suits_workers) -> AnyJob:
            is_excerpted = job.rows is None and self._take_excerpts(job, excerpts)
            forget = partial(
                self.frames.forget_if_unused, job.segment.stored, is_excerpted * MAX_SEGMENTS
            )
            self._fill(job, may_read=may_read)
            forget()
            if not (job.waiting or job.lost) and job.use_content(lambda: pipeline.stopping):
                self._end(job)
                forget()
            return job

        # The reference decoder can take a minute for a frame. Its workers write no files.
        with Pipeline(lambda: work, threads, abandon=not NATIVE) as pipeline:
            for job in pipeline.map(begun(), _share_of_memory, _JOBS_AHEAD):
                if job.waiting:
                    work(job, may_read=True)
                if job.damage and not self._records.is_salvage:
                    raise job.damage
                yield job
                self._end(job)
                excerpts.pop(job.segment.number)
                for stored in (job.segment.stored, *job.segment.listed):
                    self.frames.forget_if_unused(stored, after=job.segment.number)

    def rows(self, place: Place, size: int) -> Iterator[tuple[Segment, int]]:
        """Yields the rows that hold the content of the file at `place`, which has `size` bytes."""
        segment, number = self.segment(place.segment), place.row
        with self._records.checking(segment.head):
            require(number < len(segment.catalog), "a later entry refers to one that it lacks")
            row = segment.catalog.row(number)
            is_file = (
                row.kind == FILE and not row.details.content and segment.place(number) == place
            )
            require(is_file, "a later entry refers to one without content")
        while row.flags & UNFINISHED and row.size <= size:
            yield segment, number
            segment, number = self.segment(segment.number + 1), 0
            last, row = row, segment.catalog.row(number)
            with self._records.checking(segment.head):
                check_neighbours(last, row, segment.catalog.any_order)
        if row.flags & FAILED:
            raise HzError(f"{shown(row.path)} could not be read when {self._records.name} was made")
        with self._records.checking(segment.head):
            require(row.size == size, "a file differs from the entry that refers to it")
        yield segment, number

    def chunks(
        self, place: Place, size: int, threads: int = 1
    ) -> Generator[tuple[int, memoryview], None, None]:
        """Yields a file's pieces, each as its offset and its bytes, which are good until the next.

        For the bytes of a copy or a hard link, `Reader.copies` is quicker when there are many.
        """
        if not size:
            return
        jobs = (Job(segment, [number]) for segment, number in self.rows(place, size))
        is_long = threads > 1 and size > self._records.header.frame_size
        with closing(self.decode(jobs, threads) if is_long else self._decode_here(jobs)) as decoded:
            for job in decoded:
                if job.lost:
                    raise job.damage or NotKept
                number = place.row if job.segment.number == place.segment else 0
                yield from job.segment.chunks(number, job.content)

    def read_into(self, segment: Segment, start: int, out: memoryview) -> None:
        """Fills `out` from `start` in a segment's content. Only the frames needed are decoded."""
        if not segment.runs and segment.stored.size <= SMALL_FRAME:
            out[:] = self.frames.small_own(segment)[start : start + len(out)]
            return
        if not segment.runs:
            with self.frames.hold_own(segment) as frame:
                out[:] = frame.stored()[start : start + len(out)]
            return
        window = segment.runs.window(start, start + len(out))
        for source in window.sources():
            self._copy(segment, window, source, out, may_read=True)

    def _decode_here(self, jobs: Iterable[Job]) -> Generator[Job, None, None]:
        """As `decode`, in the calling thread. The frames stay cached for the next file."""
        for job in jobs:
            self._begin(job)
            try:
                self._fill(job, may_read=True)
                yield job
            finally:
                self._end(job)

    def _begin(self, job: Job) -> None:
        """Finds a job's sources, in the calling thread. It takes no buffer yet, to touch few."""
        segment = job.segment
        if job.rows is None:
            job.waiting = {OWN_FRAME, *(_all_sources(segment) if segment.runs else ())}
        else:
            job.waiting = set().union(*map(segment.sources_of, job.rows))
        if OWN_FRAME in job.waiting:
            _try_source(job, OWN_FRAME, partial(self._hold_own, job))

    def _take_excerpts(self, job: Job, excerpts: Excerpts) -> bool:
        """Trades excerpts with the other jobs. Returns whether no later one needs the own frame."""
        try:
            return bool(
                job.own_frame and excerpts.take_from(job.segment.stored, job.own_frame.stored())
            )
        except DamagedArchive:
            return False  # `_fill` meets it too
        finally:
            job.excerpts = excerpts.pop(job.segment.number)

    def _hold_own(self, job: Job) -> bool:
        job.own_frame = self.frames.hold_own(job.segment)
        return False

    def _fill(self, job: Job, *, may_read: bool) -> None:
        """Puts the content together. Without `may_read`, a source that is not cached is left."""
        segment = job.segment
        if not job.waiting:
            return
        if not segment.runs:
            _try_source(job, OWN_FRAME, partial(_use_own_frame, job))
            return
        rows = job.rows or [0, len(segment.catalog) - 1]
        start, end = segment.starts[rows[0]], segment.starts[rows[-1] + 1]
        if job.buffer is None:
            job.buffer = self._cache.pool.take(segment.content_size)
            job.content = job.buffer[: segment.content_size]
        copy = partial(self._copy, segment, segment.runs.window(start, end))
        out = job.content[start:end]
        for source, excerpt in job.excerpts.items():
            excerpt.window.copy(source, excerpt.data, out)
            job.waiting.discard(source)
        # Cached frames come first, or decoding the others would push them out.
        for reads in (False, True) if may_read else (False,):
            for source in sorted(job.waiting, key=lambda source: (source != OWN_FRAME, source)):
                _try_source(job, source, partial(copy, source, out, may_read=reads))
                _release_own_frame(job)
        repeats = segment.catalog.repeats
        if repeats and job.rows is None and not (job.waiting or job.lost):
            try:
                with self._records.checking(segment.head):
                    verify(job.content, repeats.content_checksum, "content with its repeats")
            except DamagedArchive as error:
                job.lost, job.damage = set(_all_sources(segment)), error

    def _copy(
        self, segment: Segment, window: Window, source: int, out: memoryview, *, may_read: bool
    ) -> bool:
        """Copies what one source gives to a window. Returns False if that would take a read."""
        if source == ZEROS:
            window.copy(source, NO_CONTENT, out)
            return True
        stored = segment.source(source)
        frame = self.frames.hold(stored) if may_read else self._cache.hold_if_present(stored)
        if frame:
            with frame:
                window.copy(source, frame.stored(), out)
        return bool(frame)

    def _end(self, job: Job) -> None:
        _release_own_frame(job)
        if job.buffer is not None:
            self._cache.pool.give_back(job.buffer)
        job.content, job.buffer, job.excerpts = NO_CONTENT, None, {}


def _use_own_frame(job: Job) -> bool:
    """Without repeats, the content is the frame's stored bytes, and nothing is copied."""
    assert job.own_frame, "a source that is waiting is held"
    job.content = job.own_frame.stored()
    return True


def _release_own_frame(job: Job) -> None:
    frame, job.own_frame = job.own_frame, None
    if frame:
        frame.release()


def _try_source(job: Job, source: int, take: Callable[[], bool]) -> None:
    """Notes the outcome of `take`, which returns whether the job is done with that source."""
    try:
        if not take():
            return
    except (DamagedArchive, NotKept) as error:
        job.lost.add(source)
        if isinstance(error, DamagedArchive):
            job.damage = job.damage or error
    job.waiting.discard(source)


def _all_sources(segment: Segment) -> range:
    return range(FIRST_LISTED + len(segment.listed))


def _share_of_memory(job: Job) -> float:
    segment = job.segment
    size = segment.memory
    if job.rows != []:
        # A frame is read into one buffer and decoded into another, and so is one source at a time.
        size += max(segment.head.body_size, segment.stored.size) + segment.stored.size
    if job.rows != [] and segment.runs:
        size += segment.content_size + 2 * max((s.size for s in segment.listed), default=0)
    return size / _MAX_MEMORY_IN_FLIGHT


def with_holes(chunks: Iterable[tuple[int, bytes | memoryview]], size: int) -> Iterator[memoryview]:
    """Yields all of a file's bytes in order, with zeros for its holes."""
    position = 0
    for offset, data in chunks:
        yield from _zeros(offset - position)
        yield memoryview(data)
        position = offset + len(data)
    yield from _zeros(size - position)


def _zeros(count: int) -> Iterator[memoryview]:
    zeros = memoryview(bytes(min(count, _ZEROS_AT_ONCE)))
    for done in range(0, count, _ZEROS_AT_ONCE):
        yield zeros[: count - done]
