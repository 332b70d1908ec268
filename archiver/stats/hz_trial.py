"""Packs and unpacks a subject at one level of hz, with the code that the commands use."""

from __future__ import annotations

from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.pipeline import BufferPool, Pipeline
from archiver.stats.results import Method
from archiver.stats.rounds import Clock, jobs_in_round
from formats.codec.frame import FrameDecoder, frame_size
from formats.container.records import HEAD_SIZE, Head, Layout, Record, parse_head
from formats.container.segment import Segment

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from archiver.stats.subject import Subject


class _Packed(NamedTuple):
    head: Head
    front: bytes
    frame: bytes
    room: memoryview  # to decode into


def try_hz(
    subject: Subject,
    level: int,
    threads: int,
    report: Report,
    on_segment: Callable[[Segment, bytes], None],
) -> Method:
    """`on_segment` gets each segment with its frame, while the clocks stand still."""
    pool, layout = BufferPool(), Layout()
    packing, unpacking = Clock(), Clock()
    with (
        closing(subject.drafts(level, pool, report)) as drafts,
        Pipeline(lambda: subject.compressor(level), threads, abandon=True) as packers,
        Pipeline(_unpacker, threads, abandon=True) as unpackers,
    ):
        while batch := list(islice(drafts, jobs_in_round(frame_size(level), threads))):
            with packing:
                records = list(packers.map(batch))
            packed = [_place(layout, draft, record) for draft, record in records]
            with unpacking:
                segments = list(unpackers.map(packed))
            for draft, segment in zip(batch, segments, strict=True):
                on_segment(segment, packed.pop(0).frame)
                pool.give_back(draft.buffer)
    with packing:
        layout.finish()
    return Method("hz", level, layout.size, packing.seconds, unpacking.seconds)


def _place(layout: Layout, draft: Draft, record: Record) -> _Packed:
    offset = layout.size
    head = parse_head(layout.place(record, draft.content_size)[:HEAD_SIZE], offset)
    return _Packed(head, record.front, bytes(record.body), draft.content)


def _unpacker() -> Callable[[_Packed], Segment]:
    decoder = FrameDecoder()

    def unpack(packed: _Packed) -> Segment:
        segment = Segment(packed.head, packed.front)
        segment.decode(packed.frame, decoder, packed.room)
        return segment

    return unpack
