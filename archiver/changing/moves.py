"""Follows stored bytes from an old frame to their new places, for the repeats that point at them.

A segment that is copied may have repeats of a frame that is packed anew. Only its catalog has to
learn of that: its content is the same, and so is the checksum of its content.
"""

from __future__ import annotations

from bisect import bisect_right
from typing import TYPE_CHECKING, Generic, TypeVar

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

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.changing.sides import Side
    from formats.container.segment import Segment

Target = TypeVar("Target")
Other = TypeVar("Other")


class TooTangled(Exception):
    """A copied segment would pass a limit of the format, so it has to be packed anew."""


class Spans(Generic[Target]):
    """Says where runs of bytes have gone. They are added in rising order, and may leave gaps."""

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
        """What is known of that run, each part as it would be given to `add`."""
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

    def then(self, onward: Spans[Other]) -> Spans[Other]:
        """Where the bytes are after both steps. The targets of this one take no part."""
        result: Spans[Other] = Spans()
        for start, (end, _, offset) in zip(self._starts, self._spans, strict=True):
            for first, size, target, new_offset in onward.parts(offset, end - start):
                result.add(start + first - offset, size, target, new_offset)
        return result


def stored_in_content(segment: Segment) -> Spans[None]:
    """Where in its content a segment has each of its stored bytes."""
    spans: Spans[None] = Spans()
    stored = position = 0
    for gap, size, _, _ in _repeats_of(segment.catalog.repeats):
        spans.add(stored, gap, None, position)
        stored, position = stored + gap, position + gap + size
    spans.add(stored, segment.stored.size - stored, None, position)
    return spans


def _repeats_of(repeats: Repeats | None) -> Iterator[Located]:
    return located(repeats.table if repeats else b"")


class Moves:
    """Counts through all the bytes that are fed to the packer, as if they were one content."""

    def __init__(self, followed: set[Segment]) -> None:
        """`followed` are the segments that are packed anew, and that a copied one lists."""
        self._fed = 0
        self._written = 0
        self._fed_from = {segment: Spans[None]() for segment in followed}
        self._last_followed = 0  # the end of the last bytes that came from one of those
        self._written_to: Spans[Stored | None] = Spans()  # None stands for zeros
        self._copied: dict[Segment, Stored] = {}
        self._moved: dict[Segment, Spans[Stored | None]] = {}

    def note_fed(self, segment: Segment | None, start: int, size: int) -> None:
        """These bytes of that segment's content are fed next."""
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

    def repeats_for(self, side: Side, repeats: Repeats) -> Repeats:
        """For a copied segment, once all that come before it are noted."""
        frames = [side.segments[stored.segment] for stored in repeats.listed]
        if all(frame in self._copied for frame in frames):
            return repeats._replace(listed=[self._copied[frame] for frame in frames])
        numbers: dict[Stored, int] = {}

        def number_of(stored: Stored | None) -> int:
            return numbers.setdefault(stored, FIRST_LISTED + len(numbers)) if stored else ZEROS

        moved = list(_redirected(repeats, list(map(self._whereabouts, frames)), number_of))
        if (
            len(moved) > limits.MAX_REPEATS
            or len(numbers) > limits.MAX_SOURCES
            or sum(stored.size for stored in numbers) > source_room(repeats.content_size)
        ):
            raise TooTangled
        return repeats._replace(listed=list(numbers), table=table_of(moved))

    def _whereabouts(self, segment: Segment) -> Spans[Stored | None]:
        if segment not in self._moved:
            spans: Spans[Stored | None] = Spans()
            if segment in self._copied:
                spans.add(0, segment.stored.size, self._copied[segment], 0)
            else:
                fed = stored_in_content(segment).then(self._fed_from[segment])
                spans = fed.then(self._written_to)
            self._moved[segment] = spans
        return self._moved[segment]


def _redirected(
    repeats: Repeats, listed: list[Spans[Stored | None]], number_of: Callable[[Stored | None], int]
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
