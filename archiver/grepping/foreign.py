"""Searches the members of a tar or a zip, as the segments that they are drafted into."""

from __future__ import annotations

from contextlib import closing

from archiver.grepping.stored import ArchiveSearch, ScanJob
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.reporting import Report
    from archiver.grepping.search import Grep
    from archiver.opening.foreign import ForeignReader
    from archiver.reading.selection import Selection


def search_foreign(reader: ForeignReader, grep: Grep, selection: Selection, report: Report) -> bool:
    """Returns whether anything matched. From a pipe, superseded members are searched too."""
    if not reader.is_stream:
        reader.segments()  # a first pass finds what is superseded or not selected
        selection.study(reader.as_reader())
    search = ArchiveSearch(reader.reread, grep, report)
    with closing(reader.filled_segments()) as segments:
        for segment in segments:
            job = ScanJob(segment, selection.rows(segment.catalog), grep.pattern)
            job.content = segment.content
            job.use_content(lambda: False)
            search.take(job)
            report.advance(segment.catalog, job.files)
            reader.release(segment)
    return search.has_matched
