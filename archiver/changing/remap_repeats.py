"""Points the repeats of a copied segment at the new places of the bytes that they refer to.

A segment that is copied may have repeats of a frame that is packed anew. Only its catalog has to
learn of that: its content is the same, and so is the checksum of its content.
"""

from __future__ import annotations

from bisect import bisect_right

from formats.container import limits
from formats.container.repeats import (
    FIRST_LISTED,
    OWN_FRAME,
    ZEROS,
    Located,
    Repeats,
    Stored,
    located,
    source_room,
    table_of,
)
from formats.lean_typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from formats.container.segment import Segment

Target = TypeVar("Target")
Other = TypeVar("Other")


class CannotCopy(Exception):
    """A copied segment would pass a limit of the format, so it has to be packed anew."""


class RangeMap(Generic[Target]):
    """Maps ranges of bytes to offsets in targets. Add them in rising order; gaps may remain."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._spans: list[tuple[int, Target, int]] = []  # the end, the target, the offset there

    def add(self, start: int, size: int, target: Target, offset: int) -> None:
        if self._spans:
            end, last_target, last_offset = self._spans[-1]
            if (end, last_target, last_offset + end - self._starts[-1]) == (start, target, offset):
                self._spans[-1] = (end + size, target, last_offset)
                return
        if size:
            self._starts.append(start)
            self._spans.append((start + size, target, offset))

    def parts(self, start: int, size: int) -> Iterator[tuple[int, int, Target, int]]:
        """Yields the mapped parts of that range, each as it would be given to `add`."""
        starts, stop = self._starts, start + size
        number = max(bisect_right(starts, start) - 1, 0)
        while number < len(starts) and starts[number] < stop:
            end, target, offset = self._spans[number]
            first, last = max(starts[number], start), min(end, stop)
            if first < last:
                yield first, last - first, target, offset + first - starts[number]
            number += 1

    def covers(self, start: int, size: int) -> bool:
        return sum(part[1] for part in self.parts(start, size)) == size

    def then(self, onward: RangeMap[Other]) -> RangeMap[Other]:
        """Composes two mappings. The result has `onward`'s targets."""
        result: RangeMap[Other] = RangeMap()
        for start, (end, _, offset) in zip(self._starts, self._spans, strict=True):
            for first, size, target, new_offset in onward.parts(offset, end - start):
                result.add(start + first - offset, size, target, new_offset)
        return result


def stored_in_content(segment: Segment) -> RangeMap[None]:
    """Maps a segment's stored bytes to their positions in its content."""
    spans: RangeMap[None] = RangeMap()
    stored = position = 0
    for gap, size, _, _ in _repeats_of(segment.catalog.repeats):
        spans.add(stored, gap, None, position)
        stored, position = stored + gap, position + gap + size
    spans.add(stored, segment.stored.size - stored, None, position)
    return spans


def _repeats_of(repeats: Repeats | None) -> Iterator[Located]:
    return located(repeats.table if repeats else b"")


class RepeatRemapper:
    """Follows bytes from an old frame to a new one: old frame, old content, fed bytes, new frame.

    All the bytes that are fed to the packer are counted through, as if they were one content.
    """

    def __init__(self, followed: set[Segment]) -> None:
        """`followed` are the segments that are packed anew, and that a copied one lists."""
        self._fed = 0
        self._written = 0
        self._fed_from = {segment: RangeMap[None]() for segment in followed}
        self._last_followed = 0  # the end of the last bytes that came from one of those
        self._written_to: RangeMap[Stored | None] = RangeMap()  # None stands for zeros
        self._copied: dict[Segment, Stored] = {}
        self._moved: dict[Segment, RangeMap[Stored | None]] = {}

    def note_fed(self, segment: Segment | None, start: int, size: int) -> None:
        """Notes that these bytes of that segment's content are fed next."""
        if segment in self._fed_from:
            self._fed_from[segment].add(start, size, None, self._fed)
            self._last_followed = self._fed + size
        self._fed += size

    def note_packed(self, stored: Stored, repeats: Repeats | None) -> None:
        position = self._written
        self._written += repeats.content_size if repeats else stored.size
        if position >= self._last_followed:
            return
        sources = [None, stored, *(repeats.listed if repeats else ())]
        own = 0
        for gap, size, source, offset in _repeats_of(repeats):
            self._written_to.add(position, gap, stored, own)
            self._written_to.add(position + gap, size, sources[source], offset)
            own, position = own + gap, position + gap + size
        self._written_to.add(position, stored.size - own, stored, own)

    def note_copied(self, segment: Segment, stored: Stored) -> None:
        self._copied[segment] = stored

    def remapped(self, repeats: Repeats, old_segments: list[Segment]) -> Repeats:
        """Returns a copied segment's new repeats. All earlier segments must have been noted."""
        frames = [old_segments[stored.segment] for stored in repeats.listed]
        if all(frame in self._copied for frame in frames):
            return repeats._replace(listed=[self._copied[frame] for frame in frames])
        numbers: dict[Stored, int] = {}

        def number_of(stored: Stored | None) -> int:
            return numbers.setdefault(stored, FIRST_LISTED + len(numbers)) if stored else ZEROS

        moved = list(_redirected(repeats, list(map(self._new_places, frames)), number_of))
        if (
            len(moved) > limits.MAX_REPEATS
            or len(numbers) > limits.MAX_SOURCES
            or sum(stored.size for stored in numbers) > source_room(repeats.content_size)
        ):
            raise CannotCopy
        return repeats._replace(listed=list(numbers), table=table_of(moved))

    def _new_places(self, segment: Segment) -> RangeMap[Stored | None]:
        if segment not in self._moved:
            spans: RangeMap[Stored | None] = RangeMap()
            if segment in self._copied:
                spans.add(0, segment.stored.size, self._copied[segment], 0)
            else:
                fed = stored_in_content(segment).then(self._fed_from[segment])
                spans = fed.then(self._written_to)
            self._moved[segment] = spans
        return self._moved[segment]


def _redirected(
    repeats: Repeats,
    listed: list[RangeMap[Stored | None]],
    number_of: Callable[[Stored | None], int],
) -> Iterator[Located]:
    for gap, size, source, offset in located(repeats.table):
        if source in (ZEROS, OWN_FRAME):
            yield gap, size, source, offset
            continue
        left = size
        for _, part, stored, new_offset in listed[source - FIRST_LISTED].parts(offset, size):
            yield (gap if left == size else 0), part, number_of(stored), new_offset
            left -= part
        assert not left, "the plan copies no segment that repeats a dropped byte"
