"""`hz test`: decodes and verifies everything, and may compare it with a folder."""

from __future__ import annotations

from contextlib import closing, nullcontext

from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.base.protection import NO_KEYS, Keys
from archiver.fs.metadata import NO_ATTRIBUTE_CALLS, can_read_attributes
from archiver.reading.jobs import Job
from archiver.reading.reader import Reader
from archiver.reading.selection import Selection, wanted_rows
from formats.container.catalog import SHARED
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.base.reporting import Report
    from archiver.checking.comparing import Against
    from archiver.storage.streams import Readable


def check_archive(
    source: bytes | Readable,
    threads: int | None,
    report: Report,
    against: Against | None = None,
    keys: Keys = NO_KEYS,
) -> None:
    """Decodes and verifies a whole archive, and compares it with a folder if one is given."""
    with Reader(source, keys) as reader:
        comparison = None
        if against:
            from archiver.checking.comparing import Comparison
            from archiver.storage.archive_files import ArchiveFiles

            own_files = ArchiveFiles.at(source)
            if reader.chain:  # `pack` has left the bases out too
                own_files.new.update(filter(None, reader.chain.files - reader.input.identities))
            comparison = Comparison(reader, against, own_files)
            if not can_read_attributes():
                report.warn(f"{NO_ATTRIBUTE_CALLS}, so they are not compared")
        if reader.is_seekable:  # this pass also tells the store which frames are needed again
            catalogs = (segment.catalog for segment in reader.segments())
            report.total_bytes = sum(c.sizes[number] for c in catalogs for number in c.entries())
        jobs = _jobs(reader, is_compared=bool(against))
        with (
            comparison or nullcontext(),
            closing(reader.store.decode(jobs, thread_count(threads, DECODING_MEMORY))) as decoded,
        ):
            # A job that has lost a source to a full TMPDIR is intact all the same: each frame was
            # verified in its turn, and the reader has held the repeats to those checksums.
            for job in decoded:
                catalog = job.segment.catalog
                wanted = wanted_rows(catalog, Selection(), 0, report)
                for number in catalog.faulty():
                    report.name_faults(catalog.paths[number], catalog.flags[number])
                if comparison:
                    comparison.compare(job, wanted)
                report.advance(catalog)
        if reader.chain:
            reader.chain.verify_bases()
        reader.input.verify_recovery()
        report.archive_bytes = reader.input.stored_size


class _OnlyVerified(Job):
    def use_content(self, is_stopping: Callable[[], bool]) -> bool:
        return True


def _jobs(reader: Reader, is_compared: bool) -> Iterator[Job]:
    for segment in reader.segments():
        if is_compared and any(flags & SHARED for flags in segment.catalog.flags):
            reader.store.frames.keep(segment)
        yield Job(segment) if is_compared else _OnlyVerified(segment)
