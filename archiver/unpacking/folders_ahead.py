"""In an archive in any order, the row of a folder may come long before or after its content."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.base.names import is_safe
from archiver.reading.selection import stripped
from archiver.unpacking.allowance import MemoryShare, size_of
from formats.container.catalog import FOLDER, NO_DETAILS, Row

if TYPE_CHECKING:
    from archiver.base.options import UnpackOptions
    from archiver.reading.outlook import Outlook
    from archiver.reading.selection import Selection, Wanted
    from archiver.unpacking.destination import Destination
    from archiver.unpacking.restoring import Restorer
    from formats.container.segment import Segment


class FoldersAhead:
    """Makes the folders on the way to each wanted entry, as their own rows would have.

    So they are private from the start, and with --force take the place of what is in the way.
    """

    def __init__(
        self,
        destination: Destination,
        restorer: Restorer,
        selection: Selection,
        options: UnpackOptions,
    ) -> None:
        self._destination = destination
        self._restorer = restorer
        self._selection = selection
        self._options = options
        self._on_the_way: set[bytes] = set()  # by their paths in the archive, as all these are
        self._chosen: set[bytes] = set()
        self._unchosen: dict[bytes, Row] = {}  # in case that --only chooses something inside
        self._memory = MemoryShare()

    def make(self, segment: Segment, wanted: Wanted, outlook: Outlook) -> None:
        self._destination.expect_late_folders()
        if not (outlook.has_late_folder or self._options.only):
            return
        catalog, chosen = segment.catalog, dict(wanted)
        for number in catalog.entries() if self._options.only else ():
            if catalog.kinds[number] == FOLDER and number not in chosen:
                self._pass_over(segment, catalog.row(number))
        for number in chosen:
            folder, new = catalog.paths[number], []
            while (folder := folder.rpartition(b"/")[0]) and folder not in self._on_the_way:
                self._on_the_way.add(folder)
                new.append(folder)
            for folder in reversed(new):
                self._enter(segment, folder, outlook)
        self._chosen.update(catalog.paths[n] for n in chosen if catalog.kinds[n] == FOLDER)

    def _pass_over(self, segment: Segment, row: Row) -> None:
        if row.path in self._on_the_way:
            self._make_unchosen(segment, row)
        elif is_safe(row.path):
            fits = self._memory.take(size_of(row.details))
            self._unchosen[row.path] = row if fits else row._replace(details=NO_DETAILS)

    def _enter(self, segment: Segment, folder: bytes, outlook: Outlook) -> None:
        is_to_come = folder in outlook.folders and folder not in self._chosen
        if row := self._unchosen.pop(folder, None):
            self._make_unchosen(segment, row)
        elif is_to_come and (path := self._in_destination(folder)):
            is_chosen = self._selection.wants_folder(folder)
            self._destination.make_folder_early(path, only_if_missing=not is_chosen)

    def _make_unchosen(self, segment: Segment, row: Row) -> None:
        if path := self._in_destination(row.path):
            self._restorer.make_missing_folder(segment, row._replace(path=path))

    def _in_destination(self, path: bytes) -> bytes | None:
        strip = self._options.strip_components
        return stripped(path, strip) if path.count(b"/") >= strip else None
