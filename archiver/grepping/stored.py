"""Searches the files of an hz archive, in the order in which they are stored."""

from __future__ import annotations

from array import array
from contextlib import closing

from archiver.grepping.search import FileSearch
from archiver.reading.jobs import Job, NotKept
from formats.container.catalog import CONTINUED, FAILED, FILE, PIECED, UNFINISHED
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from archiver.base.reporting import Report
    from archiver.grepping.pattern import Pattern
    from archiver.grepping.search import Grep
    from archiver.reading.reader import Reader
    from archiver.reading.selection import Selection
    from formats.container.catalog import Place
    from formats.container.segment import Segment

    ReadFile = Callable[[Place, int], Iterable[tuple[int, bytes | memoryview]]]

_NOT_SEARCHED = -1


class ScanJob(Job):
    """Has the worker that decodes a segment also rule out the files that cannot match."""

    def __init__(self, segment: Segment, chosen: range | list[int], pattern: Pattern) -> None:
        catalog = segment.catalog
        # That a long file has failed is known only in its last row, once the rest is searched.
        kinds, flags = catalog.kinds, catalog.flags
        self.files = [
            row
            for row in chosen
            if kinds[row] == FILE and flags[row] & (FAILED | CONTINUED) != FAILED
        ]
        super().__init__(segment, None if len(chosen) == len(catalog) else self.files)
        self.may_match = bytearray(b"\1") * len(catalog)
        self._pattern = pattern

    def use_content(self, is_stopping: Callable[[], bool]) -> None:
        self.may_match = self._pattern.may_match(self.content, self.segment.starts)


def search_archive(
    reader: Reader, grep: Grep, selection: Selection, threads: int, report: Report
) -> bool:
    """Returns whether anything matched. `reader` must be able to seek."""
    selection.study(reader)
    jobs = (ScanJob(s, selection.rows(s.catalog), grep.pattern) for s in reader.segments())
    search = ArchiveSearch(lambda place, size: reader.copies.chunks(place, size), grep, report)
    with closing(reader.store.decode(jobs, threads)) as decoded:
        for job in decoded:
            search.take(job)
            report.advance(job.segment.catalog, job.files)
    return search.has_matched


class ArchiveSearch:
    """Takes the segments in order. `read_file` gives the bytes of a copy or a hard link."""

    def __init__(self, read_file: ReadFile, grep: Grep, report: Report) -> None:
        self.has_matched = False
        self._read_file = read_file
        self._grep = grep
        self._report = report
        self._unfinished: FileSearch | None = None
        # By segment and row, so that a copy or a hard link is not searched again.
        self._counts: dict[int, array[int]] = {}

    def take(self, job: ScanJob) -> None:
        segment, catalog = job.segment, job.segment.catalog
        counts = self._counts[segment.number] = array("q", [_NOT_SEARCHED]) * len(catalog)
        for row in job.files:
            path, flags, details = catalog.paths[row], catalog.flags[row], catalog.details.get(row)
            if details and details.content:
                count = self._search_copy(path, details.content, catalog.sizes[row])
            elif job.may_match[row] or flags & PIECED:
                count = self._search_row(job, row)
            else:
                count = counts[row] = 0
                self._grep.conclude(path, count)
            if count > 0:
                self.has_matched = True
                self._report.name_faults(path, flags)

    def _search_row(self, job: ScanJob, row: int) -> int:
        segment, catalog = job.segment, job.segment.catalog
        search = self._unfinished if catalog.flags[row] & CONTINUED else None
        search = search or FileSearch(self._grep, catalog.paths[row])
        for offset, data in segment.chunks(row, job.content):
            search.feed(offset, data, bool(job.may_match[row]))
        self._unfinished = search if catalog.flags[row] & UNFINISHED else None
        if self._unfinished:
            return 0
        count = search.finish(catalog.sizes[row])
        if place := segment.place(row):
            self._counts[place.segment][place.row] = count
        return count

    def _search_copy(self, path: bytes, original: Place, size: int) -> int:
        count = self._counts[original.segment][original.row]
        if count == _NOT_SEARCHED or (count and self._grep.shows_lines):
            try:
                count = self._grep.search(path, self._read_file(original, size), size)
            except NotKept:
                reason = "not searched: it is a hard link, and a pipe cannot go back to its content"
                self._report.problem(path, reason)
                return 0
            self._counts[original.segment][original.row] = count
        else:
            self._grep.conclude(path, count)
        return count
