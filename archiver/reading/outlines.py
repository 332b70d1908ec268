"""Keeps just enough of each catalog to read its ordinary files without parsing it again.

With small frames, parsing a catalog takes several times as long as decoding its frame, and the
catalogs of a large data set do not fit in the cache. An outline takes a third of the room.
"""

from __future__ import annotations

from array import array

from formats.container.catalog import FILE, SHARED, SUPERSEDES, path_keys
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.store import SegmentStore
    from formats.container.segment import Segment

# Enough for some 250,000 small files. Beyond it, the other segments' catalogs are asked each time.
_MEMORY_BUDGET = 32 << 20
_OUTLINE_MEMORY = 900
_ROW_MEMORY = 56
_COPY_MEMORY = 200


class Outline:
    """A segment without its catalog, and which of its rows are whole files without holes."""

    __slots__ = ("copies", "is_ordinary", "keys", "memory", "segment")

    def __init__(self, segment: Segment) -> None:
        catalog = segment.catalog
        self.keys = [] if catalog.any_order else path_keys(catalog.paths)
        self.copies = {
            row: (details.content, catalog.sizes[row])
            for row, details in catalog.details.items()
            if details.content
        }
        self.is_ordinary = bytes(
            kind == FILE and not flags & ~(SHARED | SUPERSEDES) and row not in self.copies
            for row, (kind, flags) in enumerate(zip(catalog.kinds, catalog.flags, strict=True))
        )
        self.segment = segment.__class__.__new__(segment.__class__)
        for name, value in vars(segment).items():
            if name not in ("catalog", "front"):
                setattr(self.segment, name, array("q", value) if name == "starts" else value)
        self.memory = _OUTLINE_MEMORY + _ROW_MEMORY * len(catalog) + sum(map(len, self.keys))
        self.memory += _COPY_MEMORY * len(self.copies)
        if catalog.repeats:
            self.memory += 2 * len(catalog.repeats.table)  # the segment's runs


class Outlines(dict[int, Outline]):
    """By the segment's number. Each is made when it is first asked for. Threads may share them."""

    def __init__(self, store: SegmentStore) -> None:
        self.room = _MEMORY_BUDGET
        self._store = store

    def __missing__(self, number: int) -> Outline:
        outline = self[number] = Outline(self._store.segment(number))
        self.room -= outline.memory
        return outline

    def within_budget(self, number: int) -> Outline | None:
        return self[number] if self.room > 0 else self.get(number)

    def read(self, outline: Outline, row: int) -> bytes | None:
        """Returns the bytes of an ordinary file or of a copy of one, and None for any other row."""
        size = None
        if row in outline.copies:
            (number, row), size = outline.copies[row]
            if not (original := self.within_budget(number)) or row >= len(original.is_ordinary):
                return None
            outline = original
        start, end = outline.segment.starts[row], outline.segment.starts[row + 1]
        if not outline.is_ordinary[row] or size not in (None, end - start):
            return None
        data = bytearray(end - start)
        if data:
            self._store.read_into(outline.segment, start, memoryview(data))
        return bytes(data)
