"""What makes a run of segments valid: the rules that no single catalog can check."""

from __future__ import annotations

from array import array
from bisect import bisect_left
from itertools import compress

from formats.container.catalog import (
    CONTINUED,
    FAILED,
    FOLDER,
    NO_DETAILS,
    SHARED,
    SUPERSEDES,
    UNFINISHED,
    Catalog,
    Details,
    Place,
    Row,
    path_key,
)
from formats.container.limits import MAX_ROWS
from formats.container.paths import Paths
from formats.container.repeats import Stored
from formats.container.rules import check_nesting, require
from formats.container.segment import Segment


class Sequence:
    """Checks each segment against those before it. Only salvage leaves gaps in the numbers."""

    def __init__(self) -> None:
        self.next_number = 0
        self.last_row: Row | None = None
        self._unfinished: Place | None = None
        self._has_gaps = False
        self._paths: Paths | None = None  # only of an archive in any order
        # For each segment: the shared rows, their kinds and sizes, and the `_essence` of each.
        self._shared: dict[int, tuple[array[int], array[int], array[int], array[int]]] = {}
        self._frames: dict[int, Stored] = {}
        self.last_uses: dict[int, int] = {}  # for each frame, the last segment with repeats of it

    def add(self, segment: Segment) -> None:
        """Also tells the segment where the file that it continues began."""
        require(segment.number >= self.next_number, "it is out of order")
        first, last = segment.catalog.row(0), segment.catalog.row(len(segment.catalog) - 1)
        any_order = segment.catalog.any_order
        if not self.last_row:
            self._paths = Paths() if any_order else None
        require(any_order == (self._paths is not None), "its order is not that of the archive")
        if segment.number == self.next_number:
            check_neighbours(self.last_row, first, any_order)
            segment.resumed = self._unfinished
        else:
            self._has_gaps = True
            is_later = not self.last_row or path_key(self.last_row.path) <= path_key(first.path)
            require(any_order or is_later, "its entries are out of order")
        if self._paths is not None:
            self._check_paths(segment.catalog, self._paths)
        self._record_shared(segment)
        self._check_references(segment)
        self._check_sources(segment)
        self.next_number = segment.number + 1
        self.last_row = last
        is_open = last.flags & UNFINISHED
        self._unfinished = segment.place(len(segment.catalog) - 1) if is_open else None

    def end(self) -> None:
        is_open = self.last_row and self.last_row.flags & UNFINISHED
        require(not is_open, "the last file is unfinished")

    def _check_paths(self, catalog: Catalog, paths: Paths) -> None:
        rows = zip(catalog.paths, catalog.kinds, catalog.flags, strict=True)
        for number, (path, kind, flags) in enumerate(rows):
            if flags & CONTINUED:
                continue
            if flags & SUPERSEDES:
                require(path in paths or self._has_gaps, "an entry supersedes one that it lacks")
            else:
                require(path not in paths, "its entries are repeated")
            require(not paths.conflict(path, kind), "an entry lies beneath one that is no folder")
            if kind == FOLDER and paths.has_content(path):
                catalog.has_late_folder = True
            paths.add(path, kind, catalog.details.get(number, NO_DETAILS))
            require(not paths.is_overfull, "it has too many entries that are not in path order")

    def _record_shared(self, segment: Segment) -> None:
        catalog = segment.catalog
        for number in compress(range(len(catalog)), catalog.flags):
            place = segment.place(number)
            if place is None or catalog.flags[number] & (SHARED | UNFINISHED | FAILED) != SHARED:
                continue
            if place.segment not in self._shared:
                self._shared[place.segment] = (array("H"), array("B"), array("q"), array("q"))
            rows, kinds, sizes, essences = self._shared[place.segment]
            rows.append(place.row)
            kinds.append(catalog.kinds[number])
            sizes.append(size := catalog.sizes[number])
            details = catalog.details.get(number, NO_DETAILS)
            essences.append(_essence(details, (details.content or place) if size else None))

    def _check_references(self, segment: Segment) -> None:
        catalog = segment.catalog
        for number, details in catalog.details.items():
            if details.content or details.link:
                claim = (
                    catalog.kinds[number],
                    catalog.sizes[number],
                    _essence(details, details.content),
                )
                for place in filter(None, (details.content, details.link)):
                    self._check_reference(place, claim)

    def _check_sources(self, segment: Segment) -> None:
        for stored in segment.listed:
            is_known = self._frames.get(stored.segment, stored) == stored  # or else it is lost
            require(is_known, "a frame differs from what its repeats say of it")
            self.last_uses[stored.segment] = segment.number
        self._frames[segment.number] = segment.stored

    def _check_reference(self, place: Place, claim: tuple[int, int, int]) -> None:
        rows, *facts = self._shared.get(place.segment, ((), (), (), ()))
        position = bisect_left(rows, place.row)
        if position == len(rows) or rows[position] != place.row:
            require(self._has_gaps, "an entry refers to one that is not shared")
            return
        is_alike = claim == tuple(column[position] for column in facts)
        require(is_alike, "an entry differs from the one that it refers to")


def _essence(details: Details, holder: Place | None) -> int:
    """Stands for what all names of a file share: the place of its bytes, its target or its device.

    Python keys its hash of bytes anew in each process, so no archive can aim at a collision.
    """
    if holder:
        return holder.segment * MAX_ROWS + holder.row
    return hash(repr((details.target, details.device)).encode())


def check_neighbours(last: Row | None, first: Row, any_order: bool) -> None:
    """Checks the first row of a segment against the last row of the segment before."""
    if last and last.flags & UNFINISHED:
        require(first.flags & CONTINUED and first.path == last.path, "a file is left unfinished")
        require(not (first.flags ^ last.flags) & SHARED, "a file is only partly shared")
        require(not (first.flags ^ last.flags) & SUPERSEDES, "a file only partly supersedes one")
        start = first.details.pieces[0].offset if first.details.pieces else first.size
        require(start >= last.size, "the pieces of a file overlap")
    else:
        require(not first.flags & CONTINUED, "it continues a file that never began")
        if last and not any_order:
            is_later = path_key(last.path) < path_key(first.path)
            require(is_later, "its entries are repeated or out of order")
            check_nesting(last.path, last.kind, first.path)
