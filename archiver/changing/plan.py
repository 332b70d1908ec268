"""Decides which segments are copied as they are, and which are packed anew."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

from archiver.base.pipeline import Pipeline
from archiver.changing.moves import Spans, stored_in_content
from archiver.changing.sides import Side, Stretch, joined
from archiver.packing.drafts import MAX_ROWS
from formats.container.repeats import FIRST_LISTED, located

if TYPE_CHECKING:
    from collections.abc import Iterator

    from formats.container.catalog import Place
    from formats.container.records import Header
    from formats.container.segment import Segment

# To look for the new bytes in the old frames takes decoding them all. That is spared where the new
# ones take less than this share of the archive, which is then the most that is lost.
_SHARE_TO_SEARCH = 512


class Plan:
    """`stretches` is the result, in its order. Those of `repacked` segments are packed anew."""

    def __init__(self, old: Side, new: Side | None, header: Header, threads: int) -> None:
        self.sides = [old, new] if new else [old]
        self.any_order = old.any_order
        self.stretches = joined(old, new)
        self.repacked = {stretch.segment for stretch in self.stretches if not stretch.is_whole}
        self._alike: set[Segment] = set()  # later segments may repeat these, and do not yet
        self._level, self._frame_size = header.level, header.frame_size
        self._threads = threads
        self._side_of = {stretch.segment: stretch.side for stretch in self.stretches}

    def repack_old(self) -> None:
        self.repacked.update(self.sides[0].segments)

    def repack_all(self) -> None:
        self.repacked.update(self._side_of)

    def complete(self) -> None:
        """Adds the segments that are whole, and yet cannot be copied, or should not be."""
        self._find_heirs()
        self._find_orphans()
        if len(set(self._side_of.values())) > 1:
            self._find_alike(*self.sides)
        self._find_small_neighbours()

    def unused(self, side: Side) -> list[Segment]:
        return [segment for segment in side.segments if segment not in self._side_of]

    def searched(self) -> set[Segment]:
        """The segments in whose frames the repacked ones are likely to find repeats."""
        return self._alike | self._listed_by(self.repacked)

    def followed(self) -> set[Segment]:
        """The repacked segments whose frames a copied one has repeats of."""
        return self.repacked & self._listed_by(self._side_of.keys() - self.repacked)

    def _listed_by(self, segments: set[Segment]) -> set[Segment]:
        return {
            side.segments[stored.segment]
            for segment, side in self._side_of.items()
            if segment in segments
            for stored in segment.listed
        }

    def _find_heirs(self) -> None:
        """The first copy or hard link that stays gets the bytes of a file that is dropped."""
        inherited: set[tuple[Side, Place]] = set()
        for side, segment, rows in self.stretches:
            details = segment.catalog.details
            for number in filter(details.__contains__, rows) if details else ():
                place = details[number].content
                if place and not side.stays(place) and (side, place) not in inherited:
                    inherited.add((side, place))
                    self.repacked.add(segment)
                    for holder, _ in side.rows_from(side.segments[place.segment], place.row):
                        self._alike.update(side.segments[s.segment] for s in holder.listed)

    def _find_orphans(self) -> None:
        """A segment that repeats dropped bytes has to store them itself."""
        staying: dict[Segment, Spans[None]] = {}
        for stretch in self.stretches:
            if not stretch.is_whole:
                starts, rows = stretch.segment.starts, stretch.rows
                start, end = starts[rows.start], starts[rows.stop]
                staying.setdefault(stretch.segment, Spans()).add(start, end - start, None, start)
        remains = {s: stored_in_content(s).then(content) for s, content in staying.items()}
        for segment, side in self._side_of.items():
            frames = [side.segments[stored.segment] for stored in segment.listed]
            if not all(frame in self._side_of for frame in frames) or (
                segment not in self.repacked
                and _lacks_bytes(segment, list(map(remains.get, frames)))
            ):
                self.repacked.add(segment)

    def _find_alike(self, old: Side, new: Side) -> None:
        """Where both sides hold the same bytes, the later segment comes to repeat them."""
        is_little = new.reader.size * _SHARE_TO_SEARCH < old.reader.size
        if is_little or not self._level or self.repacked.issuperset(self._side_of):
            return
        from archiver.packing.deduplication import Likeness

        likeness = Likeness(self._frame_size)
        for segment, anchors in self._anchors(new):
            likeness.add(segment.number, anchors)
        numbered = list(enumerate(stretch.segment for stretch in self.stretches))
        first = {segment: number for number, segment in reversed(numbered)}
        last = {segment: number for number, segment in numbered}
        for segment, anchors in self._anchors(old):
            for other in (new.segments[number] for number in likeness.alike(anchors)):
                for earlier, later in ((segment, other), (other, segment)):
                    if first[earlier] < last[later]:
                        self._alike.add(earlier)
                        self.repacked.add(later)

    def _anchors(self, side: Side) -> Iterator[tuple[Segment, memoryview]]:
        from archiver.packing.deduplication import anchors_of

        def work(segment: Segment) -> tuple[Segment, memoryview]:
            with side.reader.hold(segment.stored) as frame:
                anchors = anchors_of(frame.stored())
            side.reader.cache.forget(segment.stored)  # so that the next takes its buffer
            return segment, anchors

        with Pipeline(lambda: work, self._threads, abandon=True) as pipeline:
            yield from pipeline.map(
                s for s in side.segments if s in self._side_of and s.stored.size
            )

    def _find_small_neighbours(self) -> None:
        """Or else each change could leave one more small segment behind."""
        for order in (self.stretches, self.stretches[::-1]):
            for one, other in pairwise(order):
                is_seam = one.segment in self.repacked or one.side is not other.side
                if is_seam and self._is_small(other):
                    self.repacked.add(other.segment)

    def _is_small(self, stretch: Stretch) -> bool:
        has_few_rows = 2 * len(stretch.rows) < MAX_ROWS
        return has_few_rows and 2 * stretch.segment.content_size < self._frame_size


def _lacks_bytes(segment: Segment, remains: list[Spans[None] | None]) -> bool:
    """`remains` says what is left of each listed frame, or None if that is all of it."""
    repeats = segment.catalog.repeats
    if not (repeats and any(remains)):
        return False
    by_source = [None] * FIRST_LISTED + remains
    return any(
        (spans := by_source[source]) and not spans.covers(offset, size)
        for _, size, source, offset in located(repeats.table)
    )
