"""Writes the new archive: copies the frames that stay, and feeds the other rows to the packer."""

from __future__ import annotations

from contextlib import ExitStack, closing
from copy import copy
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.pipeline import Pipeline
from archiver.changing.links import Links
from archiver.changing.moves import Moves, TooTangled
from archiver.packing.compressing import Compressed, Compressor
from archiver.packing.drafts import Draft
from archiver.packing.feeding import Feeder
from archiver.reading.contents import Contents
from archiver.reading.decoding import Job, decode_jobs
from formats.codec.frame import FrameEncoder
from formats.container.catalog import CONTINUED, FAILED, UNFINISHED, Catalog, Place
from formats.container.limits import MAX_CATALOG_SIZE
from formats.container.records import SEGMENT, Header, Record
from formats.container.segment import FIELDS, encode_front

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from archiver.base.reporting import Report
    from archiver.changing.plan import Plan
    from archiver.changing.sides import Side
    from archiver.packing.writing import RecordWriter
    from formats.container.repeats import Stored
    from formats.container.segment import Segment


class _Copy(NamedTuple):
    """A segment whose frame stays."""

    side: Side
    segment: Segment
    stored: Stored  # with its new number
    catalog: Catalog  # with its new places, but still with its old repeats


class _Copied(NamedTuple):
    job: _Copy
    frame: memoryview  # verified
    room: memoryview


def splice(plan: Plan, writer: RecordWriter, header: Header, threads: int, report: Report) -> None:
    """Raises `TooTangled` if the plan copies too much."""
    for side in plan.sides:
        side.verify(plan.unused(side))
    with ExitStack() as resources:
        _Splicer(plan, writer, header, threads, report, resources).run()
    writer.finish()


class _Splicer:
    def __init__(
        self,
        plan: Plan,
        writer: RecordWriter,
        header: Header,
        threads: int,
        report: Report,
        resources: ExitStack,
    ) -> None:
        self._plan = plan
        self._writer = writer
        self._report = report
        self._searched = plan.searched()
        self._moves = Moves(plan.followed())
        self._links = {side: Links() for side in plan.sides}
        self._earlier = {side: Contents(side.reader) for side in plan.sides}
        self._encoder = FrameEncoder(header.level)
        self._compressor = Compressor(header, self._set_order, writer.read_back)
        resources.callback(self._compressor.close)
        self._pipeline = resources.enter_context(Pipeline(self._worker, threads, abandon=True))
        self._feeder = Feeder(header.frame_size, self._compressor.pool, self._push, any_order=False)
        self._is_inside_file = False  # whether the row that was fed last is unfinished
        self._decoded = {}
        for side in plan.sides:
            segments = dict.fromkeys(s.segment for s in plan.stretches if s.side is side)
            jobs = [Job(segment) for segment in segments if segment in plan.repacked]
            decoding = decode_jobs(side.reader, jobs, threads)
            self._decoded[side] = resources.enter_context(closing(decoding))

    def run(self) -> None:
        jobs: dict[Side, Job] = {}
        for side, segment, rows in self._plan.stretches:
            if segment not in self._plan.repacked:
                self._copy(side, segment)
                continue
            if side not in jobs or jobs[side].segment is not segment:
                jobs[side] = next(self._decoded[side])
            self._feed_stretch(side, segment, rows, jobs[side].content)
        self._feeder.flush()
        self._write(self._pipeline.rest())

    def _set_order(self, catalog: Catalog) -> None:
        catalog.any_order = self._plan.any_order

    def _copy(self, side: Side, segment: Segment) -> None:
        feeder = self._feeder
        if self._is_inside_file:
            feeder.pause(_position_before(side, segment))
            self._is_inside_file = False
        feeder.flush()
        number = feeder.draft.number
        feeder.draft.number += 1
        catalog = self._links[side].copied_catalog(segment, number)
        self._push(_Copy(side, segment, segment.stored._replace(segment=number), catalog))

    def _feed_stretch(self, side: Side, segment: Segment, rows: range, content: memoryview) -> None:
        flags, details, starts = segment.catalog.flags, segment.catalog.details, segment.starts
        number = rows.start
        for stop in (*(n for n in rows if flags[n] or n in details), rows.stop):
            while number <= stop and number in rows:
                if count := self._feeder.add_plain(segment, range(number, stop), content):
                    self._moves.note_fed(
                        segment, starts[number], starts[number + count] - starts[number]
                    )
                else:
                    self._feed(side, segment, number, content)
                number += count or 1

    def _feed(self, side: Side, segment: Segment, number: int, content: memoryview) -> None:
        feeder, flags = self._feeder, segment.catalog.flags[number]
        if not self._is_inside_file:
            self._begin(side, segment, number)
        self._moves.note_fed(segment, segment.starts[number], segment.stored_size(number))
        for offset, data in segment.chunks(number, content):
            feeder.write(data, offset)
        self._is_inside_file = bool(flags & UNFINISHED)
        if not self._is_inside_file:
            feeder.end(flags & FAILED)

    def _begin(self, side: Side, segment: Segment, number: int) -> None:
        feeder, links = self._feeder, self._links[side]
        *_, (last_segment, last_number) = side.rows_from(segment, number)
        old = last_segment.catalog.row(last_number)  # it has the metadata that counts
        if segment.catalog.flags[number] & CONTINUED:
            feeder.resume(old, _position_before(side, segment))
            return
        row = links.relinked(old)
        feeder.begin(row)
        links.note(old, Place(segment.number, number), feeder.draft.next_place)
        if old.details.content and not row.details.content:
            for offset, data in self._earlier[side].chunks(old.details.content, old.size):
                self._moves.note_fed(None, 0, len(data))
                feeder.write(data, offset)

    def _worker(self) -> Callable[[Draft | _Copy], Compressed | _Copied]:
        compress = self._compressor.worker()

        def work(job: Draft | _Copy) -> Compressed | _Copied:
            if isinstance(job, Draft):
                return compress(job)
            side, segment = job.side, job.segment
            if finder := self._compressor.finder:
                hold = partial(side.reader.hold, segment.stored)
                finder.adopt(job.stored, segment.content_size, hold, segment in self._searched)
            return _Copied(job, *side.verified_frame(segment))

        return work

    def _push(self, job: Draft | _Copy) -> None:
        self._pipeline.submit(job)
        self._write(self._pipeline.due())

    def _write(self, results: Iterable[Compressed | _Copied]) -> None:
        for result in results:
            if isinstance(result, Compressed):
                catalog = result.draft.catalog
                self._moves.note_packed(result.stored, catalog.repeats)
                self._writer.write(result.record)
                self._compressor.release(result)
            else:
                job, frame, room = result
                catalog, frame_checksum = job.catalog, job.segment.head.body_checksum
                self._moves.note_copied(job.segment, job.stored)
                record = Record(SEGMENT, self._front_of(job), frame, frame_checksum)
                self._writer.write(record, is_copied=True)
                job.side.rooms.give_back(room)
            self._report.archive_bytes = self._writer.size
            self._report.advance(catalog)

    def _front_of(self, job: _Copy) -> bytes:
        old, new = job.segment.catalog, copy(job.catalog)
        new.repeats = old.repeats and self._moves.repeats_for(job.side, old.repeats)
        self._set_order(new)
        if job.catalog is old and (new.repeats, new.any_order) == (old.repeats, old.any_order):
            return job.segment.front
        front = encode_front(self._encoder, new, job.stored.size, job.stored.checksum)
        _, _, catalog_size, _ = FIELDS.unpack_from(front)
        if catalog_size > MAX_CATALOG_SIZE:
            raise TooTangled
        return front


def _position_before(side: Side, segment: Segment) -> int:
    """How far the file that this segment continues has come."""
    return side.segments[segment.number - 1].catalog.sizes[-1]
