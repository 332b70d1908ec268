"""Gives copies and hard links the new places of the entries that they refer to."""

from __future__ import annotations

from copy import copy
from itertools import compress
from typing import TYPE_CHECKING

from formats.container.catalog import CONTINUED, SHARED, SUPERSEDES, Catalog, Place, Row

if TYPE_CHECKING:
    from formats.container.segment import Segment


class Links:
    """For one side. Where the first of several names or copies is gone, the next takes its part."""

    def __init__(self) -> None:
        # By old place: the file that has its bytes now, and the entry that is its first name.
        self._holders: dict[Place, Place] = {}
        self._first_names: dict[Place, tuple[Place, bytes]] = {}

    def relinked(self, row: Row) -> Row:
        """If this takes its `content` away, the row has to be stored with those bytes."""
        old = row.details
        if not (old.content or old.link):
            return row
        new = copy(old)
        new.content = old.content and self._holders.get(old.content)
        is_heir = old.content and not new.content
        first_name = None if is_heir or not old.link else self._first_names.get(old.link)
        new.link, new.link_path = first_name or (None, b"")
        takes_over = is_heir or (old.link and not new.link)
        return row._replace(details=new, flags=row.flags | SHARED if takes_over else row.flags)

    def note(self, row: Row, old_place: Place, place: Place) -> None:
        """To be called in the order of the rows, with each as it was."""
        if row.flags & SHARED:
            self._holders[old_place] = place
            self._first_names[old_place] = place, row.path
        if row.details.content:
            self._holders.setdefault(row.details.content, place)
        if row.details.link:
            self._first_names.setdefault(row.details.link, (place, row.path))

    def copied_catalog(self, segment: Segment, new_number: int) -> Catalog:
        """The segment's own, if nothing in it has to change."""
        old = segment.catalog
        new, has_changed = copy(old), False
        new.flags, new.details = old.flags[:], dict(old.details)
        for number in sorted({*compress(range(len(old)), old.flags), *old.details}):
            row = old.row(number)
            relinked = self.relinked(row)
            if not row.flags & CONTINUED:
                self.note(row, Place(segment.number, number), Place(new_number, number))
            new.flags[number] = relinked.flags & ~SUPERSEDES
            if _references(relinked) != _references(row):
                new.details[number], has_changed = relinked.details, True
        return new if has_changed or new.flags != old.flags else old


def _references(row: Row) -> tuple[Place | None, Place | None, bytes]:
    return row.details.content, row.details.link, row.details.link_path
