"""Turns the members of a tar or a zip into segments that were never compressed."""

from __future__ import annotations

from collections import deque
from itertools import accumulate, compress

from archiver.packing.builder import Refused, SegmentBuilder
from formats.container.catalog import FOLDER, PIECED, SUPERSEDES, UNFINISHED, Place
from formats.container.segment import Segment
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.base.buffers import BufferPool
    from archiver.packing.drafts import Draft
    from archiver.sources.entries import Chunk, SourceEntry
    from archiver.sources.foreign.losses import Losses

# Small enough to be still in the CPU's cache when it is written.
_DRAFT_SIZE = 2 << 20


class DraftSegment(Segment):
    """A draft in a segment's role. It has its `content` at hand, and no record or frame."""

    def __init__(self, draft: Draft, resumed: Place | None) -> None:
        self.number = draft.number
        self.catalog = catalog = draft.catalog
        self.buffer, self.content = draft.buffer, draft.content
        self.resumed = resumed
        sizes = catalog.sizes.tolist()
        pieced = compress(range(len(catalog)), map(PIECED.__and__, catalog.flags))
        for row in {*pieced, *catalog.details}:
            sizes[row] = sum(piece.size for piece in catalog.pieces(row))
        self.starts = list(accumulate(sizes, initial=0))


class Drafter:
    """Makes the segments of one pass over the members.

    With `parts_at_repeats`, a member whose path was there before is the first of its segment.
    """

    def __init__(
        self, pool: BufferPool, losses: Losses, *, any_order: bool, parts_at_repeats: bool = False
    ) -> None:
        self.member_at: dict[Place, int] = {}  # the number of each entry among the members
        self._losses = losses
        self._parts_at_repeats = parts_at_repeats
        self._builder = SegmentBuilder(_DRAFT_SIZE, pool, self._push, any_order=any_order)
        self._full: deque[DraftSegment] = deque()
        self._unfinished: Place | None = None

    def add(
        self, number: int, entry: SourceEntry, chunks: Iterable[Chunk]
    ) -> Iterator[DraftSegment]:
        """Adds a member, and yields the segments that become full. Without chunks it is a hole.

        A file gets its last row only once its chunks have ended, and so passed any checksum.
        """
        builder, row = self._builder, entry.row
        if self._parts_at_repeats and builder.conflict(row.path, FOLDER, row.flags & ~SUPERSEDES):
            builder.flush()
        try:
            if entry.link is None:
                builder.begin(row)
            else:
                builder.link(row, entry.link)
        except Refused as refusal:
            self._losses.entry(refusal.path, refusal.reason)
        else:
            if entry.link is None:
                self.member_at[builder.draft.next_place] = number
                for offset, data in chunks:
                    builder.write(data, offset)
                    yield from self._take_full()
                builder.end()
            elif entry.link != row.path:
                self.member_at[Place(builder.draft.number, len(builder.draft.catalog) - 1)] = number
        yield from self._take_full()

    def rest(self) -> Iterator[DraftSegment]:
        self._builder.flush()
        return self._take_full()

    def _take_full(self) -> Iterator[DraftSegment]:
        while self._full:
            yield self._full.popleft()

    def _push(self, draft: Draft) -> None:
        segment = DraftSegment(draft, self._unfinished)
        is_open = draft.catalog.flags[-1] & UNFINISHED
        self._unfinished = segment.place(len(draft.catalog) - 1) if is_open else None
        self._full.append(segment)
