"""The two archives that a change joins, and the order that their rows take in the result."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from itertools import compress, count, groupby, repeat
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.buffers import BufferPool
from formats.container.catalog import UNFINISHED, Place, Row, path_key
from formats.container.records import verify

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.reading.reader import Reader
    from formats.container.segment import Segment


class Side:
    """An archive with all its catalogs at hand: the old one, or that of the new entries."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.segments = list(reader.segments())
        self.any_order = any(segment.catalog.any_order for segment in self.segments)
        self.rooms = BufferPool()
        self.dropped: set[bytes] = set()  # the paths that the result does not take from here
        # For each path, the last row of the entry that counts.
        self.entries: dict[bytes, tuple[Segment, int]] = {}
        self._superseded: set[Place | None] = set()
        for segment in self.segments:
            self._learn(segment)

    def _learn(self, segment: Segment) -> None:
        catalog = segment.catalog
        self._superseded.update(map(segment.place, catalog.superseded))
        self.entries.update(zip(catalog.paths, zip(repeat(segment), count()), strict=False))

    def row(self, path: bytes) -> Row:
        segment, number = self.entries[path]
        return segment.catalog.row(number)

    def rows_from(self, segment: Segment, number: int) -> Iterator[tuple[Segment, int]]:
        """That row, and those in which its file goes on."""
        yield segment, number
        while segment.catalog.flags[number] & UNFINISHED:
            segment, number = self.segments[segment.number + 1], 0
            yield segment, number

    def flagged(self, flags: int) -> Iterator[bytes]:
        """The paths of the rows that have any of these."""
        for segment in self.segments:
            catalog = segment.catalog
            yield from compress(catalog.paths, map(flags.__and__, catalog.flags))

    def stays(self, place: Place) -> bool:
        path = self.segments[place.segment].catalog.paths[place.row]
        return path not in self.dropped and place not in self._superseded

    def stretches(self) -> Iterator[Stretch]:
        """The rows that stay."""
        for segment in self.segments:
            paths = segment.catalog.paths
            if not self._superseded and self.dropped.isdisjoint(paths):
                yield Stretch(self, segment, range(len(paths)))
                continue
            places = (segment.place(number) for number in range(len(paths)))
            start = 0
            for stays, run in groupby(place and self.stays(place) for place in places):
                end = start + sum(1 for _ in run)
                if stays:
                    yield Stretch(self, segment, range(start, end))
                start = end

    def verified_frame(self, segment: Segment) -> tuple[memoryview, memoryview]:
        """As it is coded, and the buffer to give back to `rooms`. Any thread may ask."""
        # Frames differ in size far more than their content does, and a buffer should suit the next.
        room = self.rooms.take(max(segment.head.body_size, segment.content_size))
        frame = self.reader.read_frame(segment.head, room)
        with self.reader.checking(segment.head):
            verify(frame, segment.head.body_checksum, "frame")
        return frame, room

    def verify(self, segments: Iterable[Segment]) -> None:
        for segment in segments:
            self.rooms.give_back(self.verified_frame(segment)[1])


class Stretch(NamedTuple):
    """Neighbouring rows of one segment, which stay neighbours."""

    side: Side
    segment: Segment
    rows: range

    @property
    def is_whole(self) -> bool:
        return len(self.rows) == len(self.segment.catalog)

    @property
    def first_key(self) -> bytes:
        return path_key(self.segment.catalog.paths[self.rows.start])


def joined(old: Side, new: Side | None) -> list[Stretch]:
    """No path may stay on both sides. An archive in any order gets the new rows at its end."""
    one, other = deque(old.stretches()), deque(new.stretches() if new else ())
    result = []
    while one and other and not old.any_order:
        if other[0].first_key < one[0].first_key:
            one, other = other, one
        side, segment, rows = one.popleft()
        paths, limit = segment.catalog.paths, other[0].first_key
        cut = bisect_left(paths, limit, rows.start + 1, rows.stop, key=path_key)
        result.append(Stretch(side, segment, range(rows.start, cut)))
        if cut < rows.stop:
            one.appendleft(Stretch(side, segment, range(cut, rows.stop)))
    return [*result, *one, *other]


def parents_of(paths: Iterable[bytes]) -> set[bytes]:
    """The folders above these, whether they are entries or not."""
    parents: set[bytes] = set()
    for path in paths:
        while (path := path.rpartition(b"/")[0]) and path not in parents:
            parents.add(path)
    return parents
