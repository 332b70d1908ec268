"""Decides, in the archive's order, what becomes of each row of a segment.

Folders and other entries without content are made here and now, so that they exist before any
worker needs them. Plain files are handed to a worker. The rest wait for `Restorer.finish`.
"""

from __future__ import annotations

import stat
from itertools import compress
from typing import TYPE_CHECKING

from archiver.decoding import Job
from archiver.fs.batches import write_files
from archiver.names import is_safe
from archiver.selection import Selection, Wanted, stripped, wanted_rows
from formats.catalog import FILE, FOLDER, NO_DETAILS, SHARED, UNFINISHED, Row, is_inside
from formats.checksum import checksum

if TYPE_CHECKING:
    from collections.abc import Callable, Set

    from archiver.fs.destination import Destination
    from archiver.options import UnpackOptions
    from archiver.reading import Reader
    from archiver.reporting import Report
    from archiver.restoring import Restorer
    from formats.segment import Segment

_NO_NAMES: frozenset[bytes] = frozenset()


class Plan(Job):
    def __init__(self, segment: Segment, root_fd: int, *, is_strictly_ordered: bool) -> None:
        super().__init__(segment)
        self._root_fd = root_fd
        self._is_strictly_ordered = is_strictly_ordered
        self.done: list[int] = []  # the rows that are restored
        self.new_folders: Wanted = []  # to be made together, before anything else is touched
        self.plain_files: Wanted = []  # for the worker
        self.replacing: set[int] = set()  # those of them that may take an old file's name
        self.originals: Wanted = []  # those of them that later entries may refer to
        self.remaining: Wanted = []
        # What the worker leaves: how far it got, why, and the checksums of the originals.
        self.written = 0
        self.error: OSError | None = None
        self.checksums: dict[int, int] = {}

    def use_content(self, is_stopping: Callable[[], bool]) -> None:
        self.written, self.error = write_files(
            self._root_fd, self.segment, self.content, self.plain_files, self.replacing, is_stopping
        )
        starts = self.segment.starts
        self.checksums = {
            number: checksum(self.content[starts[number] : starts[number + 1]])
            for number, _ in self.originals
        }

    def remaining_in_order(self) -> Wanted:
        """Copies go by the segment of their content, so that it is decoded once for them all."""
        catalog = self.segment.catalog

        def turn(item: tuple[int, bytes]) -> tuple[int, int, int]:
            number = item[0]
            original = catalog.details.get(number, NO_DETAILS).content
            return catalog.flags[number] & UNFINISHED, original.segment if original else -1, number

        return sorted(self.remaining, key=None if self._is_strictly_ordered else turn)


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

    def plan(self, segment: Segment) -> Plan:
        catalog = segment.catalog
        wanted = wanted_rows(catalog, self._selection, self._options.strip_components, self._report)
        self._restorer.allowance.spend_on(catalog, wanted)
        if self._options.only:
            self._make_folders_above(segment, wanted)
        plan = Plan(segment, self._destination.root_fd, is_strictly_ordered=self._may_compete)
        if self._may_compete:
            plan.remaining += wanted
        else:
            self._sort_rows(plan, wanted)
        if not self._selection.is_everything:
            plan.needs_content = any(segment.stored_size(number) for number, _ in wanted)
        if not self._reader.is_seekable and self._holds_content_for_later(segment, wanted):
            self._reader.keep(segment)
        return plan

    def _sort_rows(self, plan: Plan, wanted: Wanted) -> None:
        catalog = plan.segment.catalog
        kinds, flags, details = catalog.kinds, catalog.flags, catalog.details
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
                if old_names is None or flags[number] > SHARED or number in details:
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
            elif kinds[number] == FOLDER and takes_batches and self._destination.is_new(folder):
                plan.new_folders.append(item)
                prepared[path] = _NO_NAMES
            else:
                self._restorer.make_new_folders(plan)
                self._restorer.restore(plan, number, path)
        self._restorer.make_new_folders(plan)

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
        chosen = dict(wanted)
        return any(
            self._may_compete or number not in chosen or not catalog.modes[number] & stat.S_IRUSR
            for number in compress(range(len(catalog)), catalog.flags)
            if catalog.flags[number] & SHARED and catalog.kinds[number] == FILE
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
