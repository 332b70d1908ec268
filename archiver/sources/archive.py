"""An hz archive as a source: runs of its rows, with their bytes or as whole segments to copy."""

from __future__ import annotations

from contextlib import ExitStack, closing
from itertools import compress, groupby, tee

from archiver.reading.jobs import NO_CONTENT, Job
from formats.container.catalog import CONTINUED, FAILED, UNFINISHED
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator, Sequence

    from archiver.reading.reader import Reader
    from formats.container.catalog import Row
    from formats.container.segment import Segment


class RowRun(NamedTuple):
    """Neighbouring rows of one segment, which stay neighbours in the new archive."""

    reader: Reader
    segment: Segment
    rows: range
    is_copied: bool = False  # the rows are all of the segment, and its frame stays as it is

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == len(self.segment.catalog)


def runs_between(reader: Reader, segment: Segment, dropped: Iterable[int]) -> Iterator[RowRun]:
    """Yields the rows of a segment that are neither `dropped` nor superseded."""
    start = 0
    for stop in sorted({*dropped, *segment.catalog.superseded, len(segment.catalog)}):
        if start < stop:
            yield RowRun(reader, segment, range(start, stop))
        start = stop + 1


def restorable_runs(reader: Reader, keep: Callable[[Row], bool] | None) -> Iterator[RowRun]:
    """Yields the rows of all the entries that can be restored, or of those to `keep`."""
    is_dropped = False
    for segment in reader.segments():
        flags, dropped = segment.catalog.flags, []
        numbers = range(len(flags))
        for number in numbers if keep else compress(numbers, flags):
            if not flags[number] & CONTINUED:
                row = final_row(reader, segment, number)
                is_dropped = bool(row.flags & FAILED or (keep and not keep(row)))
            if is_dropped:
                dropped.append(number)
        yield from runs_between(reader, segment, dropped)


def final_row(reader: Reader, segment: Segment, number: int) -> Row:
    """Returns the last row of the entry that a row belongs to, whose metadata counts."""
    while segment.catalog.flags[number] & UNFINISHED:
        segment, number = reader.store.segment(segment.number + 1), 0
    return segment.catalog.row(number)


def with_content(
    runs: Iterable[RowRun], readers: Sequence[Reader], threads: int
) -> Generator[tuple[RowRun, memoryview], None, None]:
    """Yields each run with its segment's content, which is good until the next. A copy has none."""

    def decode(reader: Reader, ahead: Iterator[RowRun]) -> Generator[Job, None, None]:
        segments = (run.segment for run in ahead if run.reader is reader and not run.is_copied)
        return reader.store.decode((Job(segment) for segment, _ in groupby(segments)), threads)

    runs, *branches = tee(runs, 1 + len(readers))
    jobs: dict[Reader, Job] = {}
    with ExitStack() as stack:
        decoded = {
            reader: stack.enter_context(closing(decode(reader, branch)))
            for reader, branch in zip(readers, branches, strict=True)
        }
        for run in runs:
            job = jobs.get(run.reader)
            if not (run.is_copied or (job and job.segment is run.segment)):
                jobs[run.reader] = next(decoded[run.reader])
            yield run, NO_CONTENT if run.is_copied else jobs[run.reader].content
