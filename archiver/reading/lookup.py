"""Finds an entry by its path. If the entries are sorted, few catalogs need to be read."""

from __future__ import annotations

from bisect import bisect_left
from functools import cached_property
from itertools import filterfalse

from archiver.base.names import composed, shown, tidy
from archiver.reading.entries import is_in_any_order
from archiver.reading.listing import SortedRows, all_rows
from formats.container import catalog
from formats.container.catalog import Place, Row, path_key
from formats.container.rules import require
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from archiver.reading.outlines import Outlines
    from archiver.reading.reader import Reader
    from archiver.reading.store import SegmentStore


class Located(NamedTuple):
    row: Row  # the entry's last
    content: Place


class _LastKeys(dict[int, bytes]):
    """The key of each segment's last row. It is fetched when a search first needs it."""

    def __init__(self, store: SegmentStore) -> None:
        self._store = store

    def __missing__(self, number: int) -> bytes:
        key = self[number] = path_key(self._store.segment(number).catalog.paths[-1])
        return key


class Lookup:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._store = reader.store
        self._last_key = _LastKeys(reader.store).__getitem__

    def find(self, typed: bytes) -> Located | None:
        """Finds a path as it is typed, or as it would be stored, or in its other Unicode form."""
        return self._find(typed) or self._find(tidy(typed)) or self._find_other_form(tidy(typed))

    def entry(self, typed: bytes) -> Located:
        """Finds an entry of any kind. It is an error if there is none."""
        found = self.find(typed)
        if found and not found.row.flags & catalog.FAILED:
            return found
        name, archive = shown(typed), self._reader.name
        if not found:
            raise HzError(f"{name} is not in {archive}", "Run `hz list` to see the paths in it.")
        raise HzError(f"{name} is not in {archive}: it could not be read when it was packed")

    def file(self, typed: bytes) -> Located:
        """Finds a regular file or a hard link to one. Anything else is an error."""
        found = self.entry(typed)
        if found.row.kind == catalog.FILE:
            return found
        row, name, archive = found.row, shown(typed), self._reader.name
        if row.kind == catalog.SYMLINK:
            target = shown(row.details.target or b"")
            raise HzError(f"{name} in {archive} is a symlink to {target}", "Name the file itself.")
        what = "a folder" if row.kind == catalog.FOLDER else "a FIFO or a device"
        raise HzError(f"{name} in {archive} is {what}", "Name a regular file.")

    def read_ordinary(self, path: bytes) -> bytes | None:
        """The fast path from a stored path to a file's bytes. With None, ask `file` instead.

        It takes the files that lie within one segment, have no holes and were packed without fault.
        """
        outlines = self._outlines
        if not self._is_sorted:
            if not (found := self._sorted.find(path)):
                return None
            outline = outlines.within_budget(found[1].segment)
            return outlines.read(outline, found[1].row) if outline else None
        key, numbers = path_key(path), self._numbers
        number = bisect_left(numbers, key, key=self._last_key)
        if number not in numbers or not (outline := outlines.within_budget(number)):
            return None
        row = bisect_left(outline.keys, key)
        return outlines.read(outline, row) if outline.keys[row] == key else None

    @cached_property
    def _outlines(self) -> Outlines:
        from archiver.reading.outlines import Outlines

        return Outlines(self._store)

    @cached_property
    def _numbers(self) -> range:
        return range(self._store.segment_count())

    def _find(self, path: bytes) -> Located | None:
        found = self._find_in_path_order(path) if self._is_sorted else self._sorted.find(path)
        return Located(found[0], found[0].details.content or found[1]) if found else None

    @cached_property
    def _is_sorted(self) -> bool:
        return not is_in_any_order(self._reader)

    @cached_property
    def _sorted(self) -> SortedRows:
        rows = SortedRows()
        for segment in self._reader.segments():
            rows.add(segment, all_rows(segment.catalog))
        rows.sort()
        return rows

    def _find_in_path_order(self, path: bytes) -> tuple[Row, Place] | None:
        key, numbers = path_key(path), self._numbers
        number = bisect_left(numbers, key, key=self._last_key)
        if number not in numbers:
            return None
        segment = self._store.segment(number)
        row_number = bisect_left(segment.catalog.paths, key, key=path_key)
        row, place = segment.catalog.row(row_number), Place(number, row_number)
        if row.path != path:
            return None
        if row.flags & catalog.UNFINISHED:
            # The file ends in the first segment that ends on a later entry, or on its last row.
            last = bisect_left(numbers, True, lo=number + 1, key=lambda n: self._ends(n, key))
            with self._reader.records.checking(segment.head):
                require(last in numbers, "a file is left unfinished")
            row = self._store.segment(last).catalog.row(0)
            with self._reader.records.checking(segment.head):
                require(row.path == path, "a file is left unfinished")
        return row, place

    def _ends(self, number: int, key: bytes) -> bool:
        if self._last_key(number) != key:
            return True
        return not self._store.segment(number).catalog.flags[-1] & catalog.UNFINISHED

    def _find_other_form(self, path: bytes) -> Located | None:
        stored = None if path.isascii() else self._by_composed_form.get(composed(path))
        return self._find(stored) if stored else None

    @cached_property
    def _by_composed_form(self) -> dict[bytes, bytes]:
        """The paths that are not ASCII. Of two that are spelled alike, the first counts."""
        forms: dict[bytes, bytes] = {}
        for segment in self._reader.segments():
            for path in filterfalse(bytes.isascii, segment.catalog.paths):
                forms.setdefault(composed(path), path)
        return forms
