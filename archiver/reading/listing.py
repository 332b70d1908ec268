"""Lists an archive's entries, each once and sorted by path, whatever the order of its rows."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from itertools import compress, groupby

from archiver.reading.links import LinkResolver
from formats.container.catalog import CONTINUED, UNFINISHED, Place, path_key, path_keys
from formats.container.limits import MAX_ROWS
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.reading.reader import Reader
    from formats.container.catalog import Catalog, Details, Row
    from formats.container.segment import Segment

    Choose = Callable[[Catalog], Iterable[int]]


def all_rows(catalog: Catalog) -> list[int] | range:
    rows = range(len(catalog))
    return [n for n in rows if n not in catalog.superseded] if catalog.superseded else rows


def listing(reader: Reader, choose: Choose = all_rows) -> Iterator[tuple[Catalog, list[int]]]:
    """Yields the entries among the chosen rows, as runs of rows from one catalog."""
    unsorted = SortedRows()
    for segment in reader.segments(with_frames=False):
        if segment.catalog.any_order:
            unsorted.add(segment, choose(segment.catalog))
        else:
            yield segment.catalog, segment.catalog.entries(choose(segment.catalog))
    unsorted.sort()
    yield from unsorted.runs()


class SortedRows:
    """The last row of each entry of an archive in any order, without pieces and attributes."""

    def __init__(self) -> None:
        self._catalogs: dict[int, Catalog] = {}
        self._resumed: dict[int, Place | None] = {}
        self._order = array("q")  # segment * MAX_ROWS + row: a tuple would take ten times as much
        self._keys: list[bytes] = []
        self._resolver = LinkResolver()

    def add(self, segment: Segment, chosen: Iterable[int]) -> None:
        from copy import copy  # few archives are in any order

        catalog = copy(segment.catalog)
        catalog.repeats, catalog.details = None, {}
        flagged = compress(range(len(catalog)), catalog.flags)
        for number in segment.catalog.entries(sorted({*flagged, *segment.catalog.details})):
            if not (details := self._kept_details(segment, number)).is_empty:
                catalog.details[number] = details
        numbers = [number for number in chosen if not catalog.flags[number] & UNFINISHED]
        self._order.extend(segment.number * MAX_ROWS + number for number in numbers)
        self._keys += path_keys([catalog.paths[number] for number in numbers])
        self._catalogs[segment.number] = catalog
        self._resumed[segment.number] = segment.resumed

    def sort(self) -> None:
        """Sorts the rows by path. To be called once, after the last `add`."""
        keys, self._keys = self._keys, []
        ranked = sorted(range(len(keys)), key=keys.__getitem__)
        self._order = array("q", map(self._order.__getitem__, ranked))

    def runs(self) -> Iterator[tuple[Catalog, list[int]]]:
        for number, positions in groupby(self._order, lambda position: position // MAX_ROWS):
            catalog = self._catalogs[number]
            yield catalog, catalog.entries(position % MAX_ROWS for position in positions)

    def find(self, path: bytes) -> tuple[Row, Place] | None:
        """Returns the entry's last row, and the place of its first."""
        rank = bisect_left(self._order, path_key(path), key=lambda at: path_key(self._path(at)))
        if rank == len(self._order) or self._path(self._order[rank]) != path:
            return None
        place = Place(*divmod(self._order[rank], MAX_ROWS))
        row = self._catalogs[place.segment].row(place.row)
        resumed = self._resumed[place.segment] if row.flags & CONTINUED else None
        return row, resumed or place

    def _path(self, position: int) -> bytes:
        return self._catalogs[position // MAX_ROWS].paths[position % MAX_ROWS]

    def _kept_details(self, segment: Segment, number: int) -> Details:
        """Returns what a listing shows. If a link's first name is superseded, the next is first."""
        row, place = segment.catalog.row(number), segment.place(number)
        details = self._resolver.resolve(row).details.__copy__()
        details.pieces, details.attributes, details.content = [], [], row.details.content
        if place:
            self._resolver.add(row, place, place)
        return details
