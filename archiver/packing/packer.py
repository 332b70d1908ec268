"""The one packer: drafts from any source go through the workers, and leave as records."""

from __future__ import annotations

from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.pipeline import PACKING_MEMORY, SLACK, Pipeline, thread_count
from archiver.packing.compressing import Compressed, Compressor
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


class Packer:
    """Drafts take their buffers from `pool`, and come in the order of their numbers."""

    def __init__(
        self,
        writer: RecordWriter,
        compressor: Compressor,
        pipeline: Pipeline[Draft, Compressed],
        level: int,
        threads: int,
        report: Report,
    ) -> None:
        self._slack = SLACK if level < _FIRST_SLOW_LEVEL else 1
        self.pool = compressor.pool
        self.threads = threads
        self._writer = writer
        self._compressor = compressor
        self._pipeline = pipeline
        self._report = report

    def push(self, draft: Draft) -> None:
        """Returns once there is room for another."""
        self._pipeline.submit(draft)
        self._write(self._pipeline.due(slack=self._slack))

    def pack(self, drafts: Iterable[Draft]) -> None:
        """Returns once these, and all that were pushed before, are written."""
        self._write(self._pipeline.map(drafts, slack=self._slack))

    def _write(self, results: Iterable[Compressed]) -> None:
        for compressed in results:
            self._writer.write(compressed.record)
            self._compressor.release(compressed)
            self._report.archive_bytes = self._writer.size
            self._report.advance(compressed.draft.catalog)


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
        closing(Compressor(header, prepare, writer.read_back)) as compressor,
        Pipeline(compressor.worker, threads, abandon=True) as pipeline,
    ):
        packer = Packer(writer, compressor, pipeline, header.level, threads, report)
        yield packer
        packer.pack(())
        writer.finish()
    report.archive_bytes = writer.size
    if output.drops_encryption:
        report.warn(f"{shown(output.name)} was encrypted, and the archive that replaces it is not")
