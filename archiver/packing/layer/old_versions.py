"""Guesses which files of the base a file may be a version of. Only its bytes can confirm that."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from functools import cached_property
from itertools import compress

from archiver.sources.entries import LARGE_FILE
from formats.container.catalog import NANOSECONDS, PIECED
from formats.container.references import common_suffix_size
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator, Mapping, Set

    from archiver.reading.chain.tree import Tree
    from formats.container.catalog import Row


class _BySuffix:
    """Among some entries, finds the one whose path ends most like a given path."""

    def __init__(self) -> None:
        self._entries: list[tuple[bytes, int]] = []  # each with its path reversed
        self._is_sorted = False

    def add(self, path: bytes, entry: int) -> None:
        self._entries.append((path[::-1], entry))

    def nearest(self, path: bytes) -> int:
        if len(self._entries) == 1:
            return self._entries[0][1]
        if not self._is_sorted:  # threads may both do it
            self._entries, self._is_sorted = sorted(self._entries), True
        at = bisect_left(self._entries, (path[::-1],))
        neighbours = self._entries[max(at - 1, 0) : at + 1]
        return max(neighbours, key=lambda other: common_suffix_size(path, other[0][::-1]))[1]


class OldVersions:
    def __init__(self, tree: Tree, stored: Mapping[bytes, Row], gone: Set[bytes]) -> None:
        self._tree, self._rows = tree, tree.rows
        self._stored, self._gone = stored, gone

    def of(self, row: Row) -> Iterator[int]:
        """Yields files of the base, the likeliest first. One may come twice."""
        rows, path = self._rows, row.path
        same_path = self._tree.find(path)
        if same_path is not None and not self._has_bytes(same_path):
            same_path = None
        if same_path is not None and self._size_and_time(same_path)[0] == row.size:
            yield same_path
        if twins := self._by_size.get((row.size, row.mtime_ns)):
            # Where times are fixed or coarse, small files have the same size and time by chance.
            twin = twins.nearest(path)
            other = rows.table.paths[twin]
            is_telling = row.mtime_ns % NANOSECONDS or row.size >= LARGE_FILE
            if is_telling or other in self._gone or _name(other) == _name(path):
                yield twin
        if same_path is not None:
            yield same_path
            return
        if namesakes := self._gone_by_name.get(_name(path)):
            yield namesakes.nearest(path)
        if alike := self._by_size.get((row.size, None)):
            yield alike.nearest(path)

    @cached_property
    def _by_size(self) -> dict[tuple[int, int | None], _BySuffix]:
        """Files by size and time. With None for the time, those that are large or gone."""
        table, entries = self._rows.table, self._tree.entries
        wanted = {row.size for row in self._stored.values()} - {0}
        found: dict[tuple[int, int | None], _BySuffix] = defaultdict(_BySuffix)
        chosen = set(
            compress(entries, map(wanted.__contains__, map(table.sizes.__getitem__, entries)))
        )
        chosen.update(compress(entries, map(PIECED.__and__, map(table.flags.__getitem__, entries))))
        for entry in filter(self._has_bytes, chosen):
            path, (size, time) = table.paths[entry], self._size_and_time(entry)
            found[size, time].add(path, entry)
            if size >= LARGE_FILE or path in self._gone:
                found[size, None].add(path, entry)
        return found

    @cached_property
    def _gone_by_name(self) -> dict[bytes, _BySuffix]:
        found: dict[bytes, _BySuffix] = defaultdict(_BySuffix)
        for path in self._gone:
            if (entry := self._tree.find(path)) is not None and self._has_bytes(entry):
                found[_name(path)].add(path, entry)
        return found

    def _has_bytes(self, entry: int) -> bool:
        table = self._rows.table
        if table.flags[entry]:
            return self._rows.is_file(entry) and self._size_and_time(entry)[0] > 0
        return table.sizes[entry] > 0

    def _size_and_time(self, entry: int) -> tuple[int, int]:
        table = self._rows.table
        last = self._rows.of_entry(entry)[-1] if table.flags[entry] else entry
        return table.sizes[last], table.seconds[last] * NANOSECONDS + table.nanoseconds[last]


def _name(path: bytes) -> bytes:
    return path.rpartition(b"/")[2]
