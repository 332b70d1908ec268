"""Resolves hard links and copies when some entries of an archive are left out or move."""

from __future__ import annotations

from formats.container.catalog import SHARED
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from formats.container.catalog import Place, Row


class LinkResolver:
    """Gives references their new places. Where an original is left out, the next takes its part.

    For each entry that stays, in the archive's order, call `resolve` and then `add`. Entries that
    have neither details nor the flag SHARED may be passed over.
    """

    def __init__(self) -> None:
        # By old place: the file that has its bytes now, and the entry that is its first name.
        self._holders: dict[Place, Place] = {}
        self._first_names: dict[Place, tuple[Place, bytes]] = {}

    def resolve(self, row: Row) -> Row:
        """Returns the row with its new references.

        If this takes its `content` away, the row is promoted, and has to be given those bytes.
        """
        old = row.details
        if not (old.content or old.link):
            return row
        new = old.__copy__()
        new.content = old.content and self._holders.get(old.content)
        needs_bytes = old.content and not new.content
        first_name = None if needs_bytes or not old.link else self._first_names.get(old.link)
        new.link, new.link_path = first_name or (None, b"")
        is_promoted = needs_bytes or (old.link and not new.link)
        return row._replace(details=new, flags=row.flags | SHARED if is_promoted else row.flags)

    def add(self, row: Row, old_place: Place, new_place: Place) -> None:
        """Notes where an entry stands now. `row` is as it was before `resolve`."""
        if row.flags & SHARED:
            self._holders[old_place] = new_place
            self._first_names[old_place] = new_place, row.path
        if row.details.content:
            self._holders.setdefault(row.details.content, new_place)
        if row.details.link:
            self._first_names.setdefault(row.details.link, (new_place, row.path))
