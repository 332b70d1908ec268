"""What this run has restored of the shared entries: the only files that are linked or copied."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.unpacking.allowance import MemoryShare
from formats.container.catalog import SHARED, Place, Row

if TYPE_CHECKING:
    from archiver.unpacking.new_file import Written


class Restored:
    """To forget an entry is safe: a link to it becomes a copy, and a copy is decoded again."""

    def __init__(self, *, may_replace: bool) -> None:
        self._may_replace = may_replace  # a later entry can take the name of an earlier one
        self._names: dict[Place, bytes] = {}
        self._contents: dict[Place, Written] = {}
        self._place_of_name: dict[bytes, Place] = {}
        self._memory = MemoryShare()

    def name(self, place: Place | None) -> bytes | None:
        return self._names.get(place) if place else None

    def content(self, place: Place) -> Written | None:
        return self._contents.get(place)

    def add(self, row: Row, place: Place | None, written: Written | None = None) -> None:
        """Takes note of any entry that now stands under its name."""
        self.forget(row.path)
        own = place if row.flags & SHARED else None
        # A link or a copy stands in for an original that was not restored.
        linked, copied = row.details.link or own, row.details.content or own
        if not (linked or copied) or not self._memory.take(len(row.path)):
            return
        if linked:
            self._names[linked] = row.path
            if self._may_replace:
                self._place_of_name[row.path] = linked
        if copied and written:
            self._contents.setdefault(copied, written)

    def forget(self, path: bytes) -> None:
        """Content needs no forgetting, since it is verified when it is read back."""
        place = self._place_of_name.pop(path, None)
        if place and self._names.get(place) == path:
            del self._names[place]
