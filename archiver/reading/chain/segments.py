"""Cuts the merged tree into made-up segments, which look like those of an archive in path order."""

from __future__ import annotations

from array import array
from bisect import bisect_right
from itertools import accumulate, compress, count

from archiver.reading.links import LinkResolver
from formats.container.catalog import (
    CHANGED,
    CONTINUED,
    FAILED,
    PIECED,
    SHARED,
    UNFINISHED,
    Catalog,
    Details,
    Place,
    Row,
)
from formats.container.checksum import checksum
from formats.container.limits import MAX_ROWS
from formats.container.records import HEADER_SIZE, SEGMENT, Head
from formats.container.repeats import Stored
from formats.container.segment import Segment
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.chain.tree import Tree

_MOST_ROWS = MAX_ROWS // 4


class MergedSegment(Segment):
    """It has no frame. Each row takes the bytes of one row of some layer: its `origin`."""

    def __init__(self, number: int, catalog: Catalog, origins: array[int], starts: list[int]):
        self.number, self.catalog, self.origins, self.starts = number, catalog, origins, starts
        self.content_size = starts[-1]
        nothing = checksum(b"")
        self.head = Head(HEADER_SIZE, SEGMENT, number, 0, 0, nothing, nothing, 0)
        self.stored = Stored(number, 0, nothing)
        self.front, self.body, self.runs, self.listed = b"", None, None, []
        self.resumed, self.catalog_size = None, 0
        self.memory = self.content_size  # its catalog stays anyway, and its content is put together

    def sources_of(self, number: int) -> set[int]:
        """Each row is a source of its own, so damage costs only the rows that it touches."""
        return {number} if self.stored_size(number) else set()


def merged_segments(tree: Tree, frame_size: int) -> list[MergedSegment]:
    """Most entries are taken many at a time. Links, copies and long files are taken one by one."""
    rows, entries = tree.rows, tree.entries
    maker = _SegmentMaker(tree, frame_size)
    special = set(compress(count(), map(UNFINISHED.__and__, rows.table.flags))) | rows.referred_to
    special.update(row for row, found in rows.table.details.items() if found.content or found.link)
    if maker.names_differ:
        special.update(entries)
    starts = list(accumulate(map(rows.lengths.__getitem__, entries), initial=0))
    done = 0
    for stop in (*compress(count(), map(special.__contains__, entries)), len(entries)):
        while done < stop:
            fitting = bisect_right(starts, starts[done] + maker.room, done) - 1
            end = min(stop, fitting, done + _MOST_ROWS - len(maker.origins))
            if end <= done and maker.origins:
                maker.flush()
                continue
            end = max(end, done + 1)
            maker.origins += entries[done:end]
            maker.room -= starts[end] - starts[done]
            done = end
        if stop < len(entries):
            maker.add_special(entries[stop])
            done += 1
    maker.flush()
    return maker.segments


class _SegmentMaker:
    def __init__(self, tree: Tree, frame_size: int) -> None:
        self._rows = rows = tree.rows
        # With some slack, a segment of the oldest layer stays whole even if its files have grown.
        self._capacity = self.room = frame_size + frame_size // 8
        self.segments: list[MergedSegment] = []
        self.origins = array("q")
        self._rewritten: dict[int, Row] = {}  # the rows that are not just those of their origins
        self._resumed: Place | None = None
        self._resolver = LinkResolver()
        users = {pair for segment in rows.segments for pair in segment.users.items()}
        groups = {pair for segment in rows.segments for pair in segment.groups.items()}
        self._users, self._groups = dict(users), dict(groups)
        # A catalog has one name for a number, and the layers may not agree on it.
        self.names_differ = len(self._users) + len(self._groups) < len(users) + len(groups)
        if self.names_differ:
            self._users, self._groups = {}, {}

    def add_special(self, entry: int) -> None:
        rows = self._rows
        old = rows.row(rows.of_entry(entry)[-1])
        if entry in rows.referred_to:
            # In path order another name may come first, so the original too is only a reference.
            details, own = old.details.__copy__(), Place(0, entry)
            details.link, details.content = own, details.content or (own if old.size else None)
            old = old._replace(flags=old.flags & ~SHARED, details=details)
        row = self._resolver.resolve(old)
        if row.details.content or row.details.link:
            row.details.pieces = []
            flags = (
                0 if row.details.link else row.flags & SHARED | SHARED * (entry in rows.referred_to)
            )
            place = self._add(entry, row._replace(flags=flags), 0)
        else:
            place = self._add_with_bytes(row, rows.of_entry(rows.holder(entry)))
        self._resolver.add(old._replace(flags=0), Place(0, entry), place)

    def _add_with_bytes(self, row: Row, origins: range) -> Place:
        table, place = self._rows.table, None
        for origin in origins:
            is_last = origin == origins[-1]
            details = row.details.__copy__() if is_last else Details()
            flags = table.flags[origin] & (PIECED | CONTINUED | UNFINISHED)
            flags |= row.flags & (SHARED | CHANGED | FAILED if is_last else SHARED)
            details.pieces = table.pieces(origin) if flags & PIECED else []
            part = row._replace(flags=flags, size=table.sizes[origin], details=details)
            added = self._add(origin, part, self._rows.lengths[origin])
            place = place or added
            if not is_last:
                self.flush()
                self._resumed = place
        assert place
        return place

    def _add(self, origin: int, row: Row, length: int) -> Place:
        owners = self._users.get(row.uid, row.user), self._groups.get(row.gid, row.group)
        is_full = length > self.room or len(self.origins) >= _MOST_ROWS
        if is_full or owners != (row.user, row.group):
            self.flush()
        self._users[row.uid], self._groups[row.gid] = row.user, row.group
        self._rewritten[len(self.origins)] = row
        self.origins.append(origin)
        self.room -= length
        return Place(len(self.segments), len(self.origins) - 1)

    def flush(self) -> None:
        if not (origins := self.origins):
            return
        table, catalog = self._rows.table, Catalog()
        catalog.paths = list(map(table.paths.__getitem__, origins))
        for column, whole in zip(catalog.columns, table.columns, strict=True):
            column.fromlist([whole[origin] for origin in origins])
        detailed = compress(count(), map(table.details.__contains__, origins))
        details = {number: table.details[origins[number]] for number in detailed}
        lengths = list(map(self._rows.lengths.__getitem__, origins))
        rewritten = Catalog()
        for number, row in self._rewritten.items():
            rewritten.append(row)
            catalog.paths[number], details[number] = row.path, row.details
            for column, new in zip(catalog.columns, rewritten.columns, strict=True):
                column[number] = new[-1]
            if row.details.content:
                lengths[number] = 0
        catalog.details = {n: details[n] for n in sorted(details) if not details[n].is_empty}
        catalog.users = {uid: name for uid in set(catalog.uids) if (name := self._users[uid])}
        catalog.groups = {gid: name for gid in set(catalog.gids) if (name := self._groups[gid])}
        starts = list(accumulate(lengths, initial=0))
        self.segments.append(MergedSegment(len(self.segments), catalog, origins, starts))
        self.segments[-1].resumed, self._resumed = self._resumed, None
        self.origins, self._rewritten, self.room = array("q"), {}, self._capacity
        if self.names_differ:
            self._users, self._groups = {}, {}
