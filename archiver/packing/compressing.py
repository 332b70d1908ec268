"""The workers' part of packing: deduplicates and compresses a draft, or reads a frame to copy."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from archiver.base.buffers import BufferPool
from archiver.packing.written_frames import WrittenFrames
from formats.codec.frame import NATIVE, FrameDecoder, FrameEncoder, frame_bound
from formats.container.checksum import checksum
from formats.container.records import SEGMENT, Record, verify
from formats.container.repeats import Stored
from formats.container.segment import decode_body, encode_segment

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.packing.drafts import Draft
    from archiver.reading.reader import Reader
    from formats.container.catalog import Catalog
    from formats.container.records import Header
    from formats.container.segment import Segment

_LEAST_SPARE = 1 << 20
# A buffer takes memory as far as it has ever been written. This much of that may lie idle.
_OUTPUT_SLACK = 1 << 20


class SegmentCopy(NamedTuple):
    """A segment of another archive whose frame is taken over as it is coded."""

    reader: Reader
    segment: Segment
    number: int  # in the new archive
    is_searched: bool  # whether later drafts may repeat its bytes, which takes decoding it
    front: Callable[[], bytes]  # called once all earlier segments are written


class Compressed(NamedTuple):
    job: Draft | SegmentCopy
    record: Record  # that of a copy still has its old front
    buffer: memoryview  # which the record's body lies in


class _ShrinkingPool(BufferPool):
    """Frees what exceeds `spare` unused bytes, so that the needs of two phases do not add up."""

    def __init__(self, spare: int) -> None:
        super().__init__()
        self._spare = spare

    def give_back(self, buffer: memoryview) -> None:
        with self._lock:
            self._free.append(buffer)
            while len(self._free) > 1 and sum(map(len, self._free)) > self._spare:
                del self._free[0]


class Compressor:
    """Makes the workers. Drafts take their buffers from `pool`.

    `prepare` gives a draft's catalog its last touches. `read_back` is as for `WrittenFrames`.
    """

    def __init__(
        self,
        header: Header,
        prepare: Callable[[Catalog], None],
        read_back: Callable[[int], bytes | None],
        threads: int = 2,
    ) -> None:
        self.pool = _ShrinkingPool(max(header.frame_size, _LEAST_SPARE) * max(threads // 2, 1))
        self.frames = WrittenFrames(header.frame_size, self.pool, read_back)
        self._prepare = prepare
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

    def close(self) -> None:
        if self._deduplicator:
            self._deduplicator.close()

    @property
    def bytes_ahead(self) -> int:
        """About how much content the workers have compressed that is not yet released."""
        return sum(self._finished.copy().values()) + sum(e.position for e in self._encoders)

    def worker(self) -> Callable[[Draft | SegmentCopy], Compressed]:
        encoder, decoder = FrameEncoder(self._level), FrameDecoder()
        self._encoders.append(encoder)
        return lambda job: (
            self._copy(job, decoder) if isinstance(job, SegmentCopy) else self._pack(job, encoder)
        )

    def release(self, compressed: Compressed) -> None:
        """Frees a result's buffers. Call it in order, once `read_back` can give the frame."""
        job = compressed.job
        key, size = id(compressed.buffer), len(compressed.record.body)
        # A buffer that a large frame has filled is not kept for far smaller ones.
        if (used := max(self._output_use.pop(key, 0), size)) <= size + _OUTPUT_SLACK:
            self._output_use[key] = used
            self._outputs.give_back(compressed.buffer)
        self._finished.pop(job.number, None)
        self.frames.written = job.number + 1
        if not (self._deduplicator or isinstance(job, SegmentCopy)):
            self.pool.give_back(job.buffer)

    def _pack(self, draft: Draft, encoder: FrameEncoder) -> Compressed:
        if self._deduplicator:
            stored, data = self._deduplicator.cut(draft)
        else:
            data = draft.content
            stored = Stored(draft.number, len(data), checksum(data))
        self._prepare(draft.catalog)
        buffer = self._outputs.take(self._buffer_size)
        record = encode_segment(encoder, draft.catalog, data.toreadonly(), stored.checksum, buffer)
        self._finished[draft.number] = draft.content_size
        return Compressed(draft, record, buffer)

    def _copy(self, job: SegmentCopy, decoder: FrameDecoder) -> Compressed:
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
        return Compressed(job, Record(SEGMENT, segment.front, frame, head.body_checksum), buffer)
