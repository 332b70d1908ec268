"""The one pipeline: drafts, and segments to copy, go through the workers and leave as records."""

from __future__ import annotations

from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.pipeline import PACKING_MEMORY, SLACK, Pipeline, thread_count
from archiver.packing.compressing import Compressed, Compressor, SegmentCopy
from archiver.packing.writing import RecordWriter

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from archiver.storage.output import Output
    from formats.container.catalog import Catalog
    from formats.container.records import Header

# From here a frame is large, and takes seconds: one draft that waits keeps the workers busy.
_FIRST_SLOW_LEVEL = 8
# So it does with this few workers: when one is idle, the calling thread has a use for its core.
_FEW_THREADS = 2


class Packer:
    """Takes segments in the order of their numbers. Drafts take their buffers from `pool`."""

    def __init__(
        self, writer: RecordWriter, compressor: Compressor, level: int, threads: int, report: Report
    ) -> None:
        self.writer, self.threads = writer, threads
        self.pool, self.frames = compressor.pool, compressor.frames
        on_wait = self._show_progress if report.on_progress else None
        self.pipeline = Pipeline(compressor.worker, threads, abandon=True, on_wait=on_wait)
        self._slack = SLACK if level < _FIRST_SLOW_LEVEL and threads > _FEW_THREADS else 1
        self._compressor, self._report = compressor, report

    def push(self, job: Draft | SegmentCopy) -> None:
        """Queues a segment, and returns once there is room for another."""
        self.pipeline.submit(job)
        self._write(self.pipeline.due(slack=self._slack))

    def pack(self, drafts: Iterable[Draft] = ()) -> None:
        """Returns once these, and all that were pushed before, are written."""
        self._write(self.pipeline.map(drafts, slack=self._slack))

    def _write(self, results: Iterable[Compressed]) -> None:
        report = self._report
        for compressed in results:
            job, record, _ = compressed
            if isinstance(job, SegmentCopy):
                catalog = job.segment.catalog
                read_again = partial(job.reader.records.frame, job.segment.head)
                self.writer.write(record._replace(front=job.front()), read_again)
            else:
                catalog = job.catalog
                self.writer.write(record)
                report.bytes_ahead = max(report.bytes_ahead - job.content_size, 0)
            self._compressor.release(compressed)
            report.archive_bytes = self.writer.size
            report.advance(catalog)

    def _show_progress(self) -> None:
        """Moves the progress within a frame, which can take many seconds. It never moves back."""
        if (ahead := self._compressor.bytes_ahead) > self._report.bytes_ahead:
            self._report.bytes_ahead = ahead
            self._report.show_again()


@contextmanager
def open_packer(
    output: Output,
    header: Header,
    threads: int | None,
    report: Report,
    prepare: Callable[[Catalog], None] = lambda _: None,
) -> Iterator[Packer]:
    """Leaving without an error finishes the archive. `prepare` is as for the `Compressor`."""
    threads = thread_count(threads, PACKING_MEMORY[header.level])
    with (
        closing(RecordWriter(output, header)) as writer,
        closing(Compressor(header, prepare, writer.read_back, threads)) as compressor,
        (packer := Packer(writer, compressor, header.level, threads, report)).pipeline,
    ):
        yield packer
        packer.pack()
        writer.finish()
    report.archive_bytes = writer.size
    if output.drops_encryption:
        report.warn(f"{shown(output.name)} was encrypted, and the archive that replaces it is not")
