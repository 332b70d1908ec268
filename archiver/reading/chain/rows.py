"""The rows of all the layers of a chain in one table, where a row is known by its number."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from itertools import accumulate, compress, count
from operator import sub

from archiver.reading.chain.budget import ExtentBudget
from archiver.reading.chain.extents import ZEROS, Extents
from formats.container.catalog import (
    CONTINUED,
    FAILED,
    FILE,
    PIECED,
    SUPERSEDES,
    UNFINISHED,
    Catalog,
    Place,
    Row,
    RowReferences,
    path_key,
)
from formats.container.limits import MAX_CHAIN_COST
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from archiver.reading.store import SegmentStore
    from formats.container.segment import Segment

_ROW_COST = 200
_DETAIL_COST = 200
EXTENT_COST = 56  # two places in lists, and a third with its own integer in `starts`
AFTER_ALL_KEYS = b"\xff" * (1 << 16)


class Layer:
    """One archive of a chain. The oldest has no base, and may be in any order."""

    def __init__(self, store: SegmentStore) -> None:
        self.store = store
        self.records = store.frames.records
        self.entries = array("q")  # the first row of each
        self.references: dict[int, RowReferences] = {}  # by row
        self.any_order = False
        self.repeated_size = 0
        # Salvage only: ranges of path keys in which entries are lost. The end is not included.
        self.gaps: list[tuple[bytes, bytes]] = []


class StoredSegment(NamedTuple):
    layer: Layer
    number: int
    users: dict[int, bytes]  # all its numbers, with b"" for no name
    groups: dict[int, bytes]


class Rows:
    """A file that spans segments has neighbouring rows. A `Place` here is (0, the row's number)."""

    def __init__(self) -> None:
        self.table = Catalog()
        self.lengths = array("q")  # the bytes of each row's pieces
        self.addresses = array("q")  # of the first of those that its own layer stores
        self.segments: list[StoredSegment] = []
        self.segment_addresses = [0]
        # Once a row's references are resolved it has extents, or else only another address.
        self.extents: dict[int, Extents] = {}
        self.checksums: dict[int, int] = {}  # of the rows that have references
        self.referred_to: set[int] = set()  # by copies and hard links
        self.incomplete: set[int] = set()  # salvage only: entries whose content lacks a catalog
        self.budget = ExtentBudget()
        self.cost = self._highest_cost = 0
        self._first_rows: list[int] = []  # of the segments

    def add_layer(self, store: SegmentStore) -> Layer:
        """Reads and verifies all the catalogs of an archive."""
        layer, table = Layer(store), self.table
        first_rows: dict[int, int] = {}
        next_number, after_last = 0, b""
        for segment in layer.records.walk(store.frames.segment_at):
            catalog = segment.catalog
            is_continued = bool(catalog.flags[0] & CONTINUED)
            if segment.number != next_number:
                end = path_key(catalog.paths[0]) + b"\0" * is_continued
                self._note_gap(layer, after_last, end)
            self.spend(cost_of(catalog), layer.records.name)
            first_rows[segment.number] = first = len(table)
            layer.entries.extend(range(first + is_continued, first + len(catalog)))
            self._add_segment(layer, segment, first)
            self._add_details(layer, segment, first_rows)
            next_number = segment.number + 1
            after_last = path_key(catalog.paths[-1]) + b"\0" * (not table.flags[-1] & UNFINISHED)
        if layer.records.has_lost_end:
            self._note_gap(layer, after_last, AFTER_ALL_KEYS)
        return layer

    def spend(self, cost: int, name: str) -> None:
        self.cost += cost
        self._highest_cost = max(self._highest_cost, self.cost)
        if self._highest_cost > MAX_CHAIN_COST:
            raise too_large(name)

    def reserve(self, cost: int) -> None:
        """Raises unless a new layer can add that cost: a reader has it before any is freed."""
        self._highest_cost += cost
        self.spend(0, "the new archive")

    def row(self, number: int) -> Row:
        segment, row = self.segment_of(number), self.table.row(number)
        return row._replace(user=segment.users[row.uid], group=segment.groups[row.gid])

    def segment_of(self, number: int) -> StoredSegment:
        return self.segments[bisect_right(self._first_rows, number) - 1]

    def of_entry(self, first: int) -> range:
        last = first
        while self.table.flags[last] & UNFINISHED:
            last += 1
        return range(first, last + 1)

    def holder(self, entry: int) -> int:
        """The entry whose rows have this one's bytes: its original, or itself."""
        details = self.table.details.get(entry)
        return details.content.row if details and details.content else entry

    def is_file(self, entry: int) -> bool:
        """Whether it is a file that can be restored."""
        table = self.table
        return table.kinds[entry] == FILE and not table.flags[self.of_entry(entry)[-1]] & FAILED

    def of_row(self, number: int) -> Extents:
        if (extents := self.extents.get(number)) is None:
            extents = Extents()
            extents.add(self.lengths[number], self.addresses[number])
        return extents

    def of_file(self, entry: int) -> Extents:
        """Returns the extents of a whole file, with its holes."""
        holder = self.holder(entry)
        if not self.table.flags[holder] & PIECED:
            return self.of_row(holder)
        extents, position = Extents(), 0
        for number in self.of_entry(holder):
            of_row, start = self.of_row(number), 0
            for offset, size in self.table.pieces(number):
                extents.add(offset - position, ZEROS + position)
                extents.add_part(of_row, start, size)
                start, position = start + size, offset + size
        extents.add(self.table.sizes[number] - position, ZEROS + position)
        return extents

    def _add_segment(self, layer: Layer, segment: Segment, first: int) -> None:
        catalog, table, starts = segment.catalog, self.table, segment.starts
        table.paths += catalog.paths
        for column, more in zip(table.columns, catalog.columns, strict=True):
            column += more
        for row in compress(count(first), catalog.flags) if catalog.any_order else ():
            table.flags[row] &= ~SUPERSEDES
        stored = list(map(sub, starts[1:], starts))
        self.lengths.extend(stored)
        for row, found in (catalog.references or {}).items():
            layer.references[first + row] = found
            stored[row] -= found[1]
        self.addresses.extend(accumulate(stored, initial=self.segment_addresses[-1]))
        self.segment_addresses.append(self.addresses.pop())
        users = {uid: catalog.users.get(uid, b"") for uid in set(catalog.uids)}
        groups = {gid: catalog.groups.get(gid, b"") for gid in set(catalog.gids)}
        self.segments.append(StoredSegment(layer, segment.number, users, groups))
        self._first_rows.append(first)
        layer.any_order = catalog.any_order
        layer.repeated_size += segment.repeated_size

    def _add_details(self, layer: Layer, segment: Segment, first_rows: dict[int, int]) -> None:
        first = first_rows[segment.number]

        def renumbered(place: Place | None, row: int) -> Place | None:
            """Without salvage, `Sequence` has made sure that the entry is there and is alike."""
            if not place or place.segment not in first_rows:
                return None
            other = first_rows[place.segment] + place.row
            if layer.records.is_salvage and not self._is_alike(other, row):
                return None
            self.referred_to.add(other)
            return Place(0, other)

        for number, old in segment.catalog.details.items():
            row, new = first + number, old
            if old.content or old.link:
                new = old.__copy__()
                new.content, new.link = renumbered(old.content, row), renumbered(old.link, row)
                if old.content and not new.content:
                    self.incomplete.add(row)
            self.table.details[row] = new

    def _is_alike(self, other: int, row: int) -> bool:
        table = self.table
        if other >= row or other in self.incomplete or table.flags[other] & CONTINUED:
            return False
        last = self.of_entry(other)[-1]
        is_same = (table.kinds[last], table.sizes[last]) == (table.kinds[row], table.sizes[row])
        return is_same and not table.flags[last] & FAILED and self.holder(other) == other

    def _note_gap(self, layer: Layer, start: bytes, end: bytes) -> None:
        layer.gaps.append((start, end))
        if layer.entries and self.table.flags[-1] & UNFINISHED:
            self.table.flags[-1] &= ~UNFINISHED  # the next row is not its rest
            self.incomplete.add(layer.entries[-1])


def too_large(name: str) -> HzError:
    return HzError(
        f"{name} has too many entries and changes for a chain of archives",
        "Pack without --base, or begin a new chain.",
    )


def cost_of(catalog: Catalog) -> int:
    """About the memory that a catalog takes in a chain, apart from its extents."""
    cost = _ROW_COST * len(catalog) + 2 * sum(map(len, catalog.paths))
    cost += sum(map(len, (*catalog.users.values(), *catalog.groups.values())))
    for details in catalog.details.values():
        cost += _DETAIL_COST * (1 + len(details.pieces) + len(details.attributes))
        cost += len(details.target or b"") + len(details.link_path)
        cost += sum(len(name) + len(value) for name, value in details.attributes)
    if catalog.references:
        references = [reference for row in catalog.references.values() for reference in row[2]]
        renamings = {reference[2] for reference in references}
        cost += _DETAIL_COST * len(references) + sum(len(prefix) for _, prefix in renamings)
    return cost
