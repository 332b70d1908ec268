"""The two archives that a change merges, and the order that their rows take in the result."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from itertools import compress, count, repeat

from archiver.sources.archive import RowRun, runs_between
from formats.buffers import allocate
from formats.container.catalog import path_key
from formats.container.records import verify
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from archiver.reading.reader import Reader
    from formats.container.catalog import Place, Row
    from formats.container.segment import Segment


class MergeInput:
    """An archive with all its catalogs at hand: the old one, or that of the new entries."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.segments = list(reader.segments())
        self.any_order = any(segment.catalog.any_order for segment in self.segments)
        self.dropped: set[bytes] = set()  # the paths that the result does not take from here
        # For each path, the last row of the entry that counts.
        self.entries: dict[bytes, tuple[Segment, int]] = {}
        for segment in self.segments:
            rows = zip(repeat(segment), count())
            self.entries.update(zip(segment.catalog.paths, rows, strict=False))

    def row(self, path: bytes) -> Row:
        segment, number = self.entries[path]
        return segment.catalog.row(number)

    def kind(self, path: bytes) -> int:
        segment, number = self.entries[path]
        return segment.catalog.kinds[number]

    def flagged(self, flags: int) -> Iterator[bytes]:
        """Yields the paths of the rows that have any of these flags."""
        for segment in self.segments:
            catalog = segment.catalog
            yield from compress(catalog.paths, map(flags.__and__, catalog.flags))

    def stays(self, place: Place) -> bool:
        catalog = self.segments[place.segment].catalog
        return catalog.paths[place.row] not in self.dropped and place.row not in catalog.superseded

    def runs(self) -> Iterator[RowRun]:
        """Yields the rows that stay."""
        for segment in self.segments:
            dropped = compress(count(), map(self.dropped.__contains__, segment.catalog.paths))
            yield from runs_between(self.reader, segment, dropped)

    def verify(self, segments: Sequence[Segment]) -> None:
        """Checks the frames of these segments against their checksums, without decoding them."""
        records = self.reader.records
        buffer = allocate(max((segment.head.body_size for segment in segments), default=0))
        for head in (segment.head for segment in segments):
            frame = records.frame_into(head, buffer)
            with records.checking(head):
                verify(frame, head.body_checksum, "frame")


def merged(old: MergeInput, new: MergeInput | None) -> list[RowRun]:
    """Merges the rows that stay, in path order. No path may stay in both inputs.

    An archive in any order gets the new rows at its end.
    """
    one, other = deque(old.runs()), deque(new.runs() if new else ())
    result = []
    while one and other and not old.any_order:
        if _first_key(other[0]) < _first_key(one[0]):
            one, other = other, one
        run = one.popleft()
        paths, rows = run.segment.catalog.paths, run.rows
        cut = bisect_left(paths, _first_key(other[0]), rows.start + 1, rows.stop, key=path_key)
        result.append(run._replace(rows=range(rows.start, cut)))
        if cut < rows.stop:
            one.appendleft(run._replace(rows=range(cut, rows.stop)))
    return [*result, *one, *other]


def _first_key(run: RowRun) -> bytes:
    return path_key(run.segment.catalog.paths[run.rows.start])


def beneath(paths: list[bytes], folder: bytes) -> list[bytes]:
    """Returns those of the sorted paths that lie beneath a folder. All lie beneath the root."""
    if not folder:
        return paths
    return paths[bisect_left(paths, folder + b"/") : bisect_left(paths, folder + b"0")]  # "/" + 1
