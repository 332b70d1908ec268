"""Decides, in the archive's order, what becomes of each row of a segment.

Folders and other entries without content are made here and now, so that they exist before any
worker needs them. Plain files are handed to a worker. The rest wait for `Restorer.finish`.
"""

from __future__ import annotations

import stat
from itertools import compress
from typing import TYPE_CHECKING

from archiver.base.names import is_safe
from archiver.fs import acl
from archiver.reading.selection import Selection, Wanted, stripped, wanted_rows
from archiver.unpacking.folders_ahead import FoldersAhead
from archiver.unpacking.plan import Plan
from archiver.unpacking.stripping import StrippedAway
from formats.container.catalog import FILE, FOLDER, SHARED, Details, Row, is_inside

if TYPE_CHECKING:
    from collections.abc import Set

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from archiver.unpacking.destination import Destination
    from archiver.unpacking.restoring import Restorer
    from formats.container.segment import Segment

_NO_NAMES: frozenset[bytes] = frozenset()


class Planner:
    def __init__(
        self,
        reader: Reader,
        destination: Destination,
        restorer: Restorer,
        selection: Selection,
        options: UnpackOptions,
        report: Report,
    ) -> None:
        self._reader = reader
        self._destination = destination
        self._restorer = restorer
        self._selection = selection
        self._options = options
        self._report = report
        self._may_collide = options.force or options.skip_existing
        # Entries can then have the same name, and their order decides which one stays.
        self._may_compete = self._may_collide and options.strip_components > 0
        self._unselected_above: list[Row] = []
        self._folders_ahead = FoldersAhead(destination, restorer, selection, options)
        self.stripped_away = StrippedAway(selection, options.strip_components)

    def plan(self, segment: Segment) -> Plan:
        catalog = segment.catalog
        wanted = wanted_rows(catalog, self._selection, self._options.strip_components, self._report)
        self._restorer.allowance.spend_on(catalog, wanted)
        self.stripped_away.add(catalog)
        if self._reader.outlook:
            self._folders_ahead.make(segment, wanted, self._reader.outlook)
        elif self._options.only:
            self._make_folders_above(segment, wanted)
        plan = Plan(segment, self._destination, is_strictly_ordered=self._may_compete)
        if self._may_compete:
            plan.remaining += wanted
        else:
            self._sort_rows(plan, wanted)
        if self._destination.barred:
            plan.take_from_worker(self._destination.why_barred)
        if not self._selection.is_everything:
            plan.rows = [number for number, _ in wanted if segment.stored_size(number)]
        if not self._reader.is_seekable and self._holds_content_for_later(segment, wanted):
            self._reader.keep(segment)
        return plan

    def _sort_rows(self, plan: Plan, wanted: Wanted) -> None:
        catalog = plan.segment.catalog
        kinds, flags = catalog.kinds, catalog.flags
        unusual = {number for number, details in catalog.details.items() if _needs_care(details)}
        takes_batches = self._destination.takes_batches
        # The folders that exist, or will with `plan.new_folders`, and what `_prepare` says.
        prepared: dict[bytes, Set[bytes] | None] = {}
        for item in wanted:
            number, path = item
            folder, _, name = path.rpartition(b"/")
            if kinds[number] == FILE:
                if folder not in prepared:
                    prepared[folder] = self._prepare(plan, folder)
                old_names = prepared[folder]
                if old_names is None or flags[number] > SHARED or number in unusual:
                    plan.remaining.append(item)
                    continue
                if name in old_names:
                    if not self._options.force:
                        plan.remaining.append(item)
                        continue
                    plan.replacing.add(number)
                plan.plain_files.append(item)
                if flags[number] and self._restorer.is_needed_later(plan.segment, number):
                    plan.originals.append(item)
            elif (
                kinds[number] == FOLDER
                and takes_batches
                and number not in unusual
                and self._is_plainly_new(folder, path)
            ):
                plan.new_folders.append(item)
                prepared[path] = _NO_NAMES
            else:
                self._restorer.make_new_folders(plan)
                self._restorer.restore(plan, number, path)
        self._restorer.make_new_folders(plan)

    def _is_plainly_new(self, parent: bytes, folder: bytes) -> bool:
        destination = self._destination
        is_new = destination.is_new(parent) and folder not in destination.early_folders
        return is_new and not destination.why_barred(parent)

    def _prepare(self, plan: Plan, folder: bytes) -> Set[bytes] | None:
        """Returns the old names to look out for, or None if the folder's files need more care."""
        if not self._destination.takes_batches:
            return None
        self._restorer.make_new_folders(plan)
        try:
            self._destination.prepare(folder)
            return self._destination.old_names(folder) if self._may_collide else _NO_NAMES
        except OSError as error:
            self._destination.stop_if_fatal(folder, error)
            return None

    def _holds_content_for_later(self, segment: Segment, wanted: Wanted) -> bool:
        """Whether a later entry may need content that will not be readable from the disk.

        The restorer adds the files that turn out to be skipped, or to fail.
        """
        catalog = segment.catalog
        # Any bytes may be repeated, and a frame is read back whole or not at all.
        if not all(mode & stat.S_IRUSR for mode in set(catalog.modes)):
            return True
        chosen = dict(wanted)
        return any(
            self._may_compete or number not in chosen
            for number in compress(range(len(catalog)), catalog.flags)
            if catalog.kinds[number] == FILE and self._restorer.is_needed_later(segment, number)
        )

    def _make_folders_above(self, segment: Segment, wanted: Wanted) -> None:
        """The folders on the way to a chosen entry get their own modes, private ones above all."""
        catalog = segment.catalog
        chosen, above = dict(wanted), self._unselected_above
        strip = self._options.strip_components
        for number, path in enumerate(catalog.paths):
            while above and not is_inside(path, above[-1].path):
                above.pop()
            if number in chosen:
                for row in above:
                    if row.path.count(b"/") >= strip:
                        row = row._replace(path=stripped(row.path, strip))
                        self._restorer.make_missing_folder(segment, row)
                above.clear()
            elif catalog.kinds[number] == FOLDER and is_safe(path):
                above.append(catalog.row(number))


def _needs_care(details: Details) -> bool:
    """Of all details, a batch takes attributes. For a default ACL, see `suspend_default_acl`."""
    if details.content or details.link or details.pieces:
        return True
    return any(name == acl.DEFAULT for name, _ in details.attributes)
