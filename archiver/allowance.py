"""Holds an unpack to --max-size."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.names import size_text
from formats.catalog import CONTINUED, NO_DETAILS, Catalog
from formats.errors import HzError

if TYPE_CHECKING:
    from archiver.selection import Wanted


class Allowance:
    """Holes count, since a destination may fill them in. A hard link counts if it is copied."""

    def __init__(self, limit: int | None, archive_name: str) -> None:
        self._limit = limit
        self._archive_name = archive_name
        self._spent = 0
        self._size_before = 0

    def spend_on(self, catalog: Catalog, wanted: Wanted) -> None:
        if self._limit is None:
            return
        for number, _ in wanted:
            if not catalog.details.get(number, NO_DETAILS).link:
                size = catalog.sizes[number]
                is_continued = catalog.flags[number] & CONTINUED
                self.spend(max(size - self._size_before, 0) if is_continued else size)
                self._size_before = size

    def spend(self, size: int) -> None:
        self._spent += size
        if self._limit is not None and self._spent > self._limit:
            raise HzError(
                f"{self._archive_name} holds more than the {size_text(self._limit)} "
                "that --max-size allows",
                "Raise the limit if you trust the archive, or choose a part of it with --only.",
            )
