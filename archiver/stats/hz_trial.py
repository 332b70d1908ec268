"""Packs and unpacks a subject at one level of hz, with the code that the commands use."""

from __future__ import annotations

import io
from contextlib import closing
from itertools import islice
from types import SimpleNamespace
from typing import TYPE_CHECKING

from archiver.base.pipeline import Pipeline
from archiver.packing.compressing import Compressor
from archiver.reading.decoding import Job, decode_jobs
from archiver.reading.reader import NotKept, Reader
from archiver.stats.results import Method
from archiver.stats.rounds import Clock, jobs_in_round
from formats.codec.frame import frame_size
from formats.container.records import HEAD_SIZE, Header, Layout, Record, encode_header, parse_head
from formats.container.segment import Segment

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.reporting import Report
    from archiver.stats.subject import Subject


def try_hz(
    subject: Subject,
    level: int,
    threads: int,
    report: Report,
    on_segment: Callable[[Segment, bytes], None],
) -> Method:
    """`on_segment` gets each segment with its frame, while the clocks stand still."""
    layout = Layout()
    packing, unpacking = Clock(), Clock()

    def read_back(number: int) -> bytes | None:
        try:
            return reader.frame(reader.segment(number))
        except NotKept:
            return None

    with (
        # It reads only the header, and is then handed the segments as if a pipe had brought them.
        Reader(SimpleNamespace(read=io.BytesIO(encode_header(Header(level))).read)) as reader,
        closing(Compressor(Header(level), subject.prepare, read_back)) as compressor,
        closing(subject.drafts(level, compressor.pool, report)) as drafts,
        Pipeline(compressor.worker, threads, abandon=True) as packers,
    ):
        while batch := list(islice(drafts, jobs_in_round(frame_size(level), threads))):
            with packing:
                results = list(packers.map(batch))
            with unpacking:
                segments = [_place(layout, compressed.record) for compressed in results]
            for compressed, segment in zip(results, segments, strict=True):
                reader.keep_for_repeats(segment)
                compressor.release(compressed)
            with unpacking:
                for _ in decode_jobs(reader, map(Job, segments), threads):
                    pass
            for segment in segments:
                on_segment(segment, reader.frame(segment))
    with packing:
        layout.finish()
    return Method("hz", level, layout.size, packing.seconds, unpacking.seconds)


def _place(layout: Layout, record: Record) -> Segment:
    offset = layout.size
    segment = Segment(parse_head(layout.place(record)[:HEAD_SIZE], offset), record.front)
    segment.body = bytes(record.body)
    return segment
