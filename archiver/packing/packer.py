"""The one pipeline: drafts, and segments to copy, go through the workers and leave as records.

A worker deduplicates and compresses a draft, or reads and verifies the frame of a copy.
"""

from __future__ import annotations

from contextlib import closing, contextmanager
from functools import partial

from archiver.base.buffers import BufferPool
from archiver.base.names import shown
from archiver.base.pipeline import PACKING_MEMORY, SLACK, Pipeline, thread_count
from archiver.packing.writing import RecordWriter
from archiver.packing.written_frames import WrittenFrames
from formats.codec.frame import NATIVE, FrameDecoder, FrameEncoder, frame_bound
from formats.container.checksum import checksum
from formats.container.records import SEGMENT, Header, Record, verify
from formats.container.repeats import Stored
from formats.container.segment import decode_body, encode_segment
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from archiver.reading.reader import Reader
    from archiver.storage.output import Output
    from formats.container.catalog import Catalog
    from formats.container.segment import Segment

# From here a frame is large, and takes seconds: one draft that waits keeps the workers busy.
_FIRST_SLOW_LEVEL = 8
# So it does with this few workers: when one is idle, the calling thread has a use for its core.
_FEW_THREADS = 2
# This much of an output buffer may lie idle.
_SPARE = 1 << 20


class SegmentCopy(NamedTuple):
    """A segment of another archive whose frame is taken over as it is coded."""

    reader: Reader
    segment: Segment
    number: int  # in the new archive
    is_searched: bool  # whether later drafts may repeat its bytes, which takes decoding it
    front: Callable[[], bytes]  # called once all earlier segments are written


class _Result(NamedTuple):
    job: Draft | SegmentCopy
    record: Record  # that of a copy still has its old front
    buffer: memoryview  # which the record's body lies in


class Packer:
    """Takes segments in the order of their numbers. Drafts take their buffers from `pool`."""

    def __init__(
        self,
        writer: RecordWriter,
        header: Header,
        threads: int,
        report: Report,
        prepare: Callable[[Catalog], None],
    ) -> None:
        self.writer, self.threads, self._report, self._prepare = writer, threads, report, prepare
        self.pool = BufferPool(header.frame_size * (threads + 1))
        self.frames = WrittenFrames(header.frame_size, self.pool, writer.read_back)
        on_wait = self._show_progress if report.on_progress else None
        self.pipeline = Pipeline(self._worker, threads, abandon=True, on_wait=on_wait)
        self._slack = SLACK if header.level < _FIRST_SLOW_LEVEL and threads > _FEW_THREADS else 1
        # Without the kernels, an archive of any level can still be changed at level 0.
        self._level = header.level if NATIVE else 0
        self._buffer_size = frame_bound(header.frame_size)
        self._outputs = BufferPool()
        self._output_use: dict[int, int] = {}  # the largest frame that each has held, by `id`
        self._encoders: list[FrameEncoder] = []
        self._finished: dict[int, int] = {}  # the content of each draft that waits to be written
        self._deduplicator = None
        if self._level:  # level 0 is the textbook method, and runs without the kernels
            from archiver.packing.deduplication import Deduplicator

            self._deduplicator = Deduplicator(header.frame_size, self.frames)

    def push(self, job: Draft | SegmentCopy) -> None:
        """Queues a segment, and returns once there is room for another."""
        self.pipeline.submit(job)
        self._write(self.pipeline.due(slack=self._slack))

    def drain(self) -> None:
        """Returns once all the segments that were pushed are written."""
        self._write(self.pipeline.rest())

    def close(self) -> None:
        del self.pipeline  # it leads back here, and a cycle would keep all the buffers
        if self._deduplicator:
            self._deduplicator.close()

    def _write(self, results: Iterable[_Result]) -> None:
        report = self._report
        for job, record, buffer in results:
            if isinstance(job, SegmentCopy):
                catalog = job.segment.catalog
                read_again = partial(job.reader.records.frame, job.segment.head)
                self.writer.write(record._replace(front=job.front()), read_again)
            else:
                catalog = job.catalog
                self.writer.write(record)
                report.bytes_ahead = max(report.bytes_ahead - self._finished.pop(job.number), 0)
                if not self._deduplicator:
                    self.pool.give_back(job.buffer)
            self.frames.written = job.number + 1
            # A buffer that a large frame has filled is not kept for far smaller ones.
            used = max(self._output_use.pop(id(buffer), 0), len(record.body))
            if used <= len(record.body) + _SPARE:
                self._output_use[id(buffer)] = used
                self._outputs.give_back(buffer)
            report.archive_bytes = self.writer.size
            report.advance(catalog)

    def _show_progress(self) -> None:
        """Moves the progress within a frame, which can take many seconds. It never moves back."""
        ahead = sum(self._finished.copy().values()) + sum(e.position for e in self._encoders)
        if ahead > self._report.bytes_ahead:
            self._report.bytes_ahead = ahead
            self._report.show_again()

    def _worker(self) -> Callable[[Draft | SegmentCopy], _Result]:
        encoder, decoder = FrameEncoder(self._level), FrameDecoder()
        self._encoders.append(encoder)
        return lambda job: (
            self._copy(job, decoder) if isinstance(job, SegmentCopy) else self._pack(job, encoder)
        )

    def _pack(self, draft: Draft, encoder: FrameEncoder) -> _Result:
        if self._deduplicator:
            stored, data = self._deduplicator.cut(draft)
        else:
            data = draft.content
            stored = Stored(draft.number, len(data), checksum(data))
        self._prepare(draft.catalog)
        buffer = self._outputs.take(self._buffer_size)
        record = encode_segment(encoder, draft.catalog, data.toreadonly(), stored.checksum, buffer)
        self._finished[draft.number] = draft.content_size
        return _Result(draft, record, buffer)

    def _copy(self, job: SegmentCopy, decoder: FrameDecoder) -> _Result:
        records, segment = job.reader.records, job.segment
        head, stored = segment.head, segment.stored._replace(segment=job.number)
        buffer = self._outputs.take(max(self._buffer_size, head.body_size))
        frame, data = records.frame_into(head, buffer), None
        with records.checking(head):
            if self._deduplicator and job.is_searched:
                data = self.pool.take(stored.size)
                decode_body(head, frame, stored, decoder, data[: stored.size])
            else:
                verify(frame, head.body_checksum, "frame")
        if self._deduplicator:
            self._deduplicator.add_copied(stored, segment.content_size, data)
        return _Result(job, Record(SEGMENT, segment.front, frame, head.body_checksum), buffer)


@contextmanager
def open_packer(
    output: Output,
    header: Header,
    threads: int | None,
    report: Report,
    prepare: Callable[[Catalog], None] = lambda _: None,
) -> Iterator[Packer]:
    """Leaving without an error finishes the archive. `prepare` gets each draft's catalog."""
    threads = thread_count(threads, PACKING_MEMORY[header.level])
    with (
        closing(RecordWriter(output, header)) as writer,
        closing(Packer(writer, header, threads, report, prepare)) as packer,
        packer.pipeline,
    ):
        yield packer
        packer.drain()
        writer.finish()
    report.archive_bytes = writer.size
    if output.drops_encryption:
        report.warn(f"{shown(output.name)} was encrypted, and the archive that replaces it is not")
