"""Finds the entries that a later one with the same path supersedes.

Only an archive in any order has them. It is gone through twice: to learn, and to mark the rows.
"""

from __future__ import annotations

from itertools import compress

from archiver.base.names import shown
from formats.container.catalog import FOLDER, SUPERSEDES, Place
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from formats.container.segment import Segment


class LookAhead:
    """What the first pass has learnt. It stops early if a pipe brings more than TMPDIR holds."""

    def __init__(self, archive_name: str) -> None:
        self.is_complete = False
        self.folders: set[bytes] = set()  # those that have a row
        self.has_late_folder = False  # one whose row follows some of its content
        self.referred_to: set[Place] = set()  # by links and copies
        self._archive_name = archive_name
        self._counting: dict[bytes, Place] = {}  # for each path that comes again, its last entry
        self._end = 0  # the number of the first segment that was not seen

    def learn(self, segment: Segment) -> None:
        catalog = segment.catalog
        for number in _superseding(segment):
            self._counting[catalog.paths[number]] = _place(segment, number)
        self.folders.update(compress(catalog.paths, map(FOLDER.__eq__, catalog.kinds)))
        self.has_late_folder |= catalog.has_late_folder
        for details in catalog.details.values():
            self.referred_to.update(filter(None, (details.content, details.link)))
        self._end = segment.number + 1

    def mark(self, segment: Segment) -> Segment:
        """Tells the catalog which of its rows are superseded."""
        paths, counting = segment.catalog.paths, self._counting
        for number in _superseding(segment) if segment.number >= self._end else ():
            if _place(segment, number).segment >= self._end:
                raise HzError(
                    f"{shown(paths[number])} comes again in {self._archive_name}, "
                    "further on than TMPDIR has room to look ahead",
                    "Read the archive from a file, or set TMPDIR to a larger place.",
                )
        if counting:
            repeated = compress(range(len(paths)), map(counting.__contains__, paths))
            segment.catalog.superseded = {
                number for number in repeated if _place(segment, number) < counting[paths[number]]
            }
        return segment


def _superseding(segment: Segment) -> list[int]:
    flags = segment.catalog.flags
    return list(compress(range(len(flags)), map(SUPERSEDES.__and__, flags)))


def _place(segment: Segment, number: int) -> Place:
    """In salvage, a file whose start is lost stands where its rest is."""
    return segment.place(number) or Place(segment.number, number)
