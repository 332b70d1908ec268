"""Feeds the rows of archives to the builder, for `convert`, `stats`, `--update` and `remove`."""

from __future__ import annotations

from collections import defaultdict
from contextlib import closing
from copy import copy
from itertools import compress

from archiver.base.buffers import BufferPool
from archiver.reading.frame_cache import FrameCache
from archiver.reading.links import LinkResolver
from archiver.reading.reader import Reader
from archiver.sources.archive import final_row, restorable_runs, with_content
from formats.container.catalog import CONTINUED, FAILED, SUPERSEDES, UNFINISHED, Place, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.packing.builder import SegmentBuilder
    from archiver.sources.archive import RowRun
    from formats.container.catalog import Catalog
    from formats.container.segment import Segment

# The calling thread decodes as fast as a few workers pack, and needs no frames in flight for it.
PACKERS_FOR_A_DECODER = 4
# The packer keeps decoded frames too, so a reader that feeds it gets less than its usual budget.
_READER_BUDGET = 32 << 20


def reader_cache() -> FrameCache:
    """Makes the cache for the readers whose rows are packed anew."""
    return FrameCache(_READER_BUDGET, BufferPool())


def repack(
    reader: Reader,
    builder: SegmentBuilder,
    keep: Callable[[Row], bool] | None = None,
    threads: int = 0,
) -> None:
    """Packs an archive's entries anew. `reader` must be able to seek. `threads` are the packer's.

    Hard links and copies stay what they are, even if their first entry is not kept.
    """
    if not reader.chain:  # a chain goes back to its layers' frames, and needs all of its cache
        reader = Reader(reader.input, cache=reader_cache())  # the caller still closes the input
    runs = with_content(restorable_runs(reader, keep), [reader], threads // PACKERS_FOR_A_DECODER)
    repacker = Repacker(builder)
    with closing(reader.copies), closing(runs):
        for run, content in runs:
            repacker.add(run, content)


class Repacker:
    """Takes runs of rows in their new order, and gives hard links and copies their new places.

    `on_fed` is told of all bytes in turn: their segment, their start in its content, their size.
    """

    def __init__(
        self,
        builder: SegmentBuilder,
        on_fed: Callable[[Segment | None, int, int], None] = lambda *_: None,
    ) -> None:
        self._builder, self._on_fed = builder, on_fed
        self._resolvers: dict[Reader, LinkResolver] = defaultdict(LinkResolver)
        self._is_inside_file = False  # whether the row that was fed last is unfinished
        self._final_row = Row(b"")  # of the entry that was begun last

    def add(self, run: RowRun, content: memoryview) -> None:
        """Feeds the rows. Those without flags and details take the fast path, many at once."""
        segment, rows = run.segment, run.rows
        flags, details, starts = segment.catalog.flags, segment.catalog.details, segment.starts
        number = rows.start
        for stop in (*(n for n in rows if flags[n] or n in details), rows.stop):
            while number <= stop and number in rows:
                plain = range(number, stop)
                if count := plain and self._builder.add_plain(segment, plain, content):
                    self._on_fed(segment, starts[number], starts[number + count] - starts[number])
                else:
                    self._add_row(run, number, content)
                number += count or 1

    def skip(self, run: RowRun) -> tuple[int, Catalog]:
        """Leaves a gap for a segment that is copied. Returns its new number and its catalog.

        The catalog is the segment's own unless a reference or a flag has to change.
        """
        builder, old, resolver = self._builder, run.segment.catalog, self._resolvers[run.reader]
        if self._is_inside_file:
            builder.pause(_position_before(run))
            self._is_inside_file = False
        builder.flush()
        new_number = builder.draft.number
        builder.draft.number += 1
        new, has_changed = copy(old), False
        new.flags, new.details = old.flags[:], dict(old.details)
        for number in sorted({*compress(range(len(old)), old.flags), *old.details}):
            row = old.row(number)
            resolved = resolver.resolve(row)
            if not row.flags & CONTINUED:
                resolver.add(row, Place(run.segment.number, number), Place(new_number, number))
            new.flags[number] = resolved.flags & ~SUPERSEDES
            if _references(resolved) != _references(row):
                new.details[number], has_changed = resolved.details, True
        return new_number, new if has_changed or new.flags != old.flags else old

    def _add_row(self, run: RowRun, number: int, content: memoryview) -> None:
        builder, segment = self._builder, run.segment
        if not self._is_inside_file:
            self._begin(run, number)
        self._on_fed(segment, segment.starts[number], segment.stored_size(number))
        for offset, data in segment.chunks(number, content):
            builder.write(data, offset)
        flags = segment.catalog.flags[number]
        self._is_inside_file = bool(flags & UNFINISHED)
        if not self._is_inside_file:
            builder.end(flags & FAILED)

    def _begin(self, run: RowRun, number: int) -> None:
        builder, segment, resolver = self._builder, run.segment, self._resolvers[run.reader]
        if self._final_row.path != segment.catalog.paths[number]:
            self._final_row = final_row(run.reader, segment, number)
        old = self._final_row
        if segment.catalog.flags[number] & CONTINUED:
            builder.resume(old, _position_before(run))
            return
        row = resolver.resolve(old)
        builder.begin(row._replace(flags=row.flags & ~SUPERSEDES))
        resolver.add(old, Place(segment.number, number), builder.draft.next_place)
        if old.details.content and not row.details.content:  # it inherits a dropped file's bytes
            for offset, data in run.reader.copies.chunks(old.details.content, old.size):
                self._on_fed(None, 0, len(data))
                builder.write(data, offset)


def _position_before(run: RowRun) -> int:
    """How far the file that the run's segment continues has come."""
    return run.reader.store.segment(run.segment.number - 1).catalog.sizes[-1]


def _references(row: Row) -> tuple[Place | None, Place | None, bytes]:
    return row.details.content, row.details.link, row.details.link_path
