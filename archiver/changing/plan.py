"""Decides which segments are copied as they are, and which are packed anew."""

from __future__ import annotations

from itertools import pairwise

from archiver.base.pipeline import Pipeline
from archiver.changing.merge_inputs import MergeInput, merged
from archiver.changing.remap_repeats import RangeMap, stored_in_content
from archiver.packing.drafts import MAX_ROWS
from formats.container.repeats import FIRST_LISTED, located
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.reading.reader import Reader
    from archiver.sources.archive import RowRun
    from formats.container.catalog import Place
    from formats.container.records import Header
    from formats.container.segment import Segment

# To look for the new bytes in the old frames takes decoding them all. That is spared where the new
# ones take less than this share of the archive, which is then the most that is lost.
_SHARE_TO_SEARCH = 512


class CopyPlan:
    """`runs` is the result, in its order. Those of `repacked` segments are packed anew."""

    def __init__(
        self, old: MergeInput, new: MergeInput | None, header: Header, threads: int
    ) -> None:
        self.inputs = {archive.reader: archive for archive in (old, new) if archive}
        self.any_order = old.any_order
        self.runs = merged(old, new)
        self.repacked = {run.segment for run in self.runs if not run.is_whole}
        self.used = {run.segment: self.inputs[run.reader] for run in self.runs}
        self._similar: set[Segment] = set()  # later segments may repeat these, and do not yet
        self._level, self._frame_size = header.level, header.frame_size
        self._threads = threads

    def complete(self) -> None:
        """Adds the segments that are whole, and yet cannot be copied, or should not be."""
        self._repack_promoted_copies()
        self._repack_repeats_of_dropped_bytes()
        if len(set(self.used.values())) > 1:
            self._repack_similar(*self.inputs.values())
        self._repack_small_neighbours()

    def searched(self) -> set[Segment]:
        """Returns the segments in whose frames the repacked ones are likely to find repeats."""
        return self._similar | self._listed_by(self.repacked)

    def followed(self) -> set[Segment]:
        """Returns the repacked segments whose frames a copied one has repeats of."""
        return self.repacked & self._listed_by(self.used.keys() - self.repacked)

    def _listed_by(self, segments: set[Segment]) -> set[Segment]:
        return {
            archive.segments[stored.segment]
            for segment, archive in self.used.items()
            if segment in segments
            for stored in segment.listed
        }

    def _repack_promoted_copies(self) -> None:
        """Repacks the first copy or hard link that stays of a dropped file: it gets the bytes."""
        inherited: set[tuple[Reader, Place]] = set()
        for reader, segment, rows, _ in self.runs:
            archive, details = self.inputs[reader], segment.catalog.details
            for number in filter(details.__contains__, rows) if details else ():
                place = details[number].content
                if place and not archive.stays(place) and (reader, place) not in inherited:
                    inherited.add((reader, place))
                    self.repacked.add(segment)
                    for holder, _ in reader.store.rows(place, segment.catalog.sizes[number]):
                        self._similar.update(archive.segments[s.segment] for s in holder.listed)

    def _repack_repeats_of_dropped_bytes(self) -> None:
        """Repacks a segment that repeats dropped bytes, so that it stores them itself."""
        staying: dict[Segment, RangeMap[None]] = {}
        for run in self.runs:
            if not run.is_whole:
                starts, rows = run.segment.starts, run.rows
                start, end = starts[rows.start], starts[rows.stop]
                staying.setdefault(run.segment, RangeMap()).add(start, end - start, None, start)
        remains = {s: stored_in_content(s).then(content) for s, content in staying.items()}
        for segment, archive in self.used.items():
            frames = [archive.segments[stored.segment] for stored in segment.listed]
            if not all(frame in self.used for frame in frames) or (
                segment not in self.repacked
                and _lacks_bytes(segment, list(map(remains.get, frames)))
            ):
                self.repacked.add(segment)

    def _repack_similar(self, old: MergeInput, new: MergeInput) -> None:
        """Where both inputs hold the same bytes, repacks the later segment to repeat them."""
        is_little = new.reader.records.size * _SHARE_TO_SEARCH < old.reader.records.size
        if is_little or not self._level or self.repacked.issuperset(self.used):
            return
        from archiver.packing.deduplication import SimilarityIndex

        index = SimilarityIndex()
        for segment, anchors in self._anchors(new):
            index.add(segment.number, anchors)
        numbered = list(enumerate(run.segment for run in self.runs))
        first = {segment: number for number, segment in reversed(numbered)}
        last = {segment: number for number, segment in numbered}
        for segment, anchors in self._anchors(old):
            for other in map(new.segments.__getitem__, index.similar(anchors, self._frame_size)):
                for earlier, later in ((segment, other), (other, segment)):
                    if first[earlier] < last[later]:
                        self._similar.add(earlier)
                        self.repacked.add(later)

    def _anchors(self, archive: MergeInput) -> Iterator[tuple[Segment, memoryview]]:
        from archiver.packing.deduplication import anchors_of

        def work(segment: Segment) -> tuple[Segment, memoryview]:
            with archive.reader.store.frames.hold(segment.stored) as frame:
                anchors = anchors_of(frame.stored())
            archive.reader.store.frames.cache.forget(segment.stored)  # the next takes its buffer
            return segment, anchors

        with Pipeline(lambda: work, self._threads, abandon=True) as pipeline:
            yield from pipeline.map(s for s in archive.segments if s in self.used and s.stored.size)

    def _repack_small_neighbours(self) -> None:
        """Merges small neighbours, so that updates do not fragment the archive."""
        for order in (self.runs, self.runs[::-1]):
            for one, other in pairwise(order):
                is_seam = one.segment in self.repacked or one.reader is not other.reader
                if is_seam and self._is_small(other):
                    self.repacked.add(other.segment)

    def _is_small(self, run: RowRun) -> bool:
        has_few_rows = 2 * len(run.rows) < MAX_ROWS
        return has_few_rows and 2 * run.segment.content_size < self._frame_size


def _lacks_bytes(segment: Segment, remains: list[RangeMap[None] | None]) -> bool:
    """Whether a repeat needs a dropped byte. A listed frame's `remains` are None if it is whole."""
    repeats = segment.catalog.repeats
    if not (repeats and any(remains)):
        return False
    by_source = [None] * FIRST_LISTED + remains
    return any(
        (spans := by_source[source]) and not spans.covers(offset, size)
        for _, size, source, offset in located(repeats.table)
    )
