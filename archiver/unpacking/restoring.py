"""Restores entries one by one, in the archive's order: every case that a batch leaves over."""

from __future__ import annotations

import errno
import os
from operator import itemgetter
from typing import TYPE_CHECKING

from archiver.fs.batching import ENTRIES_PER_CALL
from archiver.fs.folders import OPEN_FILE
from archiver.reading.contents import Contents
from archiver.reading.reader import NotKept
from archiver.unpacking.allowance import Allowance
from archiver.unpacking.batches import make_folders, make_links
from archiver.unpacking.new_file import NewFile, Written
from archiver.unpacking.read_back import ReadBack
from archiver.unpacking.restored import Restored
from archiver.unpacking.waiting_folders import WaitingFolders
from formats.container.catalog import (
    CONTINUED,
    FAILED,
    FILE,
    FOLDER,
    NO_DETAILS,
    SHARED,
    UNFINISHED,
    Place,
    Row,
)
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Set
    from typing import Self

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.fs.atomic import Pending
    from archiver.reading.reader import Reader
    from archiver.unpacking.destination import Destination
    from archiver.unpacking.plan import Plan
    from formats.container.segment import Segment

NEEDS_PRESERVE_ALL = "not restored: a device needs --preserve-all"
_LOST = "lost: its content is damaged or missing"
_NOT_KEPT = (
    "not restored: a pipe cannot go back to its content; unpack from a file, or give TMPDIR room"
)
_CANNOT_WAIT = "restored without its metadata: too many folders have huge paths or attributes"


class Restorer:
    """Leaving the `with` block removes an unfinished file, and gives folders their metadata."""

    def __init__(
        self,
        reader: Reader,
        destination: Destination,
        options: UnpackOptions,
        report: Report,
        referred_to: Set[Place] | None,
    ) -> None:
        """`referred_to` has the entries that later ones refer to, if that is known."""
        self.allowance = Allowance(options.max_size, reader.name)
        self.damage: DamagedArchive | None = None  # the first that salvage has passed over
        self._reader = reader
        self._destination = destination
        self._options = options
        self._report = report
        self._referred_to = referred_to
        self._contents = Contents(reader)
        self._file: NewFile | None = None  # between segments, the file that is unfinished
        self._last_lost: bytes | None = None
        is_stripped = options.strip_components > 0
        self._restored = Restored(may_replace=is_stripped)
        self._folders = WaitingFolders(destination, report, may_return=is_stripped)
        self._read_back = ReadBack(self._open_restored, options.strip_components)
        if not reader.is_seekable:
            reader.recover = self._read_back.recover

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if error:
            self._drop_file()
            self._folders.clean_up()
        else:
            self._lose_open_file()
            self._folders.finish_all()
        self._destination.metadata.summarize(is_whole=not (error or self._report.problem_count))

    def finish(self, plan: Plan) -> None:
        """Restores what is left of a segment, once its worker is done."""
        segment = plan.segment
        self.damage = self.damage or plan.damage
        if not self._reader.is_seekable:
            self._read_back.add(segment)
        self._take_over_from_worker(plan)
        self._make_links(plan)
        remaining = plan.remaining_in_order()
        if not (segment.resumed and remaining and remaining[0][0] == 0):
            self._lose_open_file()
        for number, path in remaining:
            self.restore(plan, number, path)
        self._folders.finish_before(segment.number, segment.catalog.paths[-1])
        self._report.advance(segment.catalog, sorted(plan.done))

    def restore(self, plan: Plan, number: int, path: bytes, *, is_retry: bool = False) -> None:
        """Takes one row. Only a regular file needs the plan's content."""
        segment = plan.segment
        row = segment.catalog.row(number, path)
        is_done = False
        try:
            if row.kind == FILE:
                is_done = self._restore_file(plan, number, row)
            elif row.kind == FOLDER:
                is_done = self._make_folder(segment, row, only_if_missing=False)
            else:
                is_done = self._restore_special(row, segment.place(number))
        except OSError as error:
            # Python repeats only some of the calls that a signal interrupts.
            if error.errno == errno.EINTR and not (is_retry or row.flags & CONTINUED):
                if row.kind == FILE:
                    self._drop_file()
                self.restore(plan, number, path, is_retry=True)
                return
            self._destination.give_up(row, error)
        if is_done:
            plan.done.append(number)
        elif row.kind == FILE:
            self._drop_file()
            if row.flags & SHARED:
                self._reader.keep(segment)

    def make_new_folders(self, plan: Plan) -> None:
        folders, plan.new_folders = plan.new_folders, []
        segment, noted = plan.segment, 0
        outcomes = make_folders(self._destination.root_fd, [path for _, path in folders])
        try:
            for (number, path), error in zip(folders, outcomes, strict=True):
                if error:
                    self._destination.stop_if_fatal(path, error)
                    self.restore(plan, number, path)
                else:
                    self._note_folder(segment, segment.catalog.row(number, path))
                    plan.done.append(number)
                noted += 1
                if error and self._destination.why_barred(path):
                    break  # a batch would put what is inside it into its namesake
        except BaseException as stop:
            # Only an error ends a call early. After a signal, the call's other folders exist and
            # need cleaning up. Nothing old can have their names, as they lie in new folders.
            if not isinstance(stop, Exception):
                for number, path in folders[noted : noted + ENTRIES_PER_CALL]:
                    self._folders.add(segment, segment.catalog.row(number, path))
            raise
        for number, path in folders[noted:]:
            self.restore(plan, number, path)

    def is_needed_later(self, segment: Segment, number: int) -> bool:
        """Whether a later entry may be a copy of this one, or a link to it."""
        if not segment.catalog.flags[number] & SHARED:
            return False
        return self._may_be_referred_to(segment.place(number))

    def make_missing_folder(self, segment: Segment, row: Row) -> None:
        try:
            self._make_folder(segment, row, only_if_missing=True)
        except OSError as error:
            self._destination.give_up(row, error)

    def _may_be_referred_to(self, place: Place | None) -> bool:
        outlook = self._reader.outlook
        known = outlook.referred_to if outlook and outlook.is_complete else self._referred_to
        return known is None or place in known

    def _take_over_from_worker(self, plan: Plan) -> None:
        """Notes the files that the worker wrote, and adds the others to those that remain."""
        written, unwritten = plan.plain_files[: plan.written], plan.plain_files[plan.written :]
        plan.done += map(itemgetter(0), written)
        for number, path in plan.originals:
            if written and number <= written[-1][0]:
                self._restored.add(
                    Row(path, flags=SHARED),
                    Place(plan.segment.number, number),
                    Written(path, (0, plan.segment.stored_size(number)), plan.checksums[number]),
                )
        if plan.error:
            self._destination.stop_if_fatal(unwritten[0][1], plan.error)
        plan.remaining += unwritten

    def _make_links(self, plan: Plan) -> None:
        """Takes from those that remain the hard links whose originals are in place already."""
        destination, catalog = self._destination, plan.segment.catalog
        if plan.is_strictly_ordered or destination.barred or not destination.takes_batches:
            return
        links = {
            number: (path, original)
            for number, path in plan.remaining
            if catalog.flags[number] <= SHARED
            and (original := self._restored.name(catalog.details.get(number, NO_DETAILS).link))
        }
        outcomes = make_links(destination.root_fd, list(links.values()))
        made = set()
        for number, error in zip(links, outcomes, strict=True):
            if error:
                destination.stop_if_fatal(links[number][0], error)
            else:
                made.add(number)
        plan.done += made
        plan.remaining = [item for item in plan.remaining if item[0] not in made]

    def _make_folder(self, segment: Segment, row: Row, *, only_if_missing: bool) -> bool:
        if self._destination.make_folder(row.path, only_if_missing=only_if_missing):
            self._note_folder(segment, row)
            self._destination.suspend_default_acl(row)
        return True

    def _note_folder(self, segment: Segment, row: Row) -> None:
        self._restored.forget(row.path)
        if not self._folders.add(segment, row):
            self._report.problem(row.path, _CANNOT_WAIT)

    def _restore_special(self, row: Row, place: Place | None) -> bool:
        """A symlink, a FIFO or a device."""
        if row.details.device and not self._options.preserve_all:
            self._report.problem(row.path, NEEDS_PRESERVE_ALL)
            return False
        if not (pending := self._destination.begin(row.path)):
            return False
        with pending:
            if not self._link(pending, row):
                self._destination.make_special(pending, row)
            self._publish(pending, row, place)
        return True

    def _restore_file(self, plan: Plan, number: int, row: Row) -> bool:
        """Takes one row of a file. Returns False if the file is not going to be restored."""
        place = plan.segment.place(number)
        if row.flags & FAILED:
            self._report.name_faults(row.path, row.flags)
            return False
        if not place or plan.lacks(number):
            self._lose(row.path, _LOST if plan.damage or not place else _NOT_KEPT)
            return False
        file = self._file if row.flags & CONTINUED else self._begin_file(plan.segment, number, row)
        if not file:
            return False  # it is skipped, or an earlier row of it has failed
        if self._link(file.pending, row):
            self._publish(file.pending, row, place)
            self._drop_file()
            return True
        if not row.flags & CONTINUED:
            file.create()
        if not row.details.content:
            file.write(plan.segment.chunks(number, plan.content))
        elif not self._copy(file, row, row.details.content):
            return False
        if not row.flags & UNFINISHED:
            self._end_file(file, row, place)
        return True

    def _begin_file(self, segment: Segment, number: int, row: Row) -> NewFile | None:
        # A copy can stand in for its original.
        is_checked = bool(row.details.content) or self.is_needed_later(segment, number)
        pending = self._destination.begin(row.path)
        self._file = NewFile(pending, row.path, keeps_checksum=is_checked) if pending else None
        return self._file

    def _end_file(self, file: NewFile, row: Row, place: Place) -> None:
        file.end_at(row.size)
        self._destination.metadata.apply(row, file.pending.fd)
        self._publish(file.pending, row, place, file.written)
        self._drop_file()
        self._report.name_faults(row.path, row.flags)

    def _copy(self, file: NewFile, row: Row, original: Place) -> bool:
        """To read a restored file back is quicker than to decode it again."""
        if row.details.link:
            self.allowance.spend(row.size)
        written = self._restored.content(original)
        if written and self._destination.copy_restored(file, written, row.size):
            return True
        try:
            file.write(self._contents.chunks(original, row.size))
        except NotKept:
            self._report.problem(row.path, _NOT_KEPT)
            return False
        except DamagedArchive as error:
            if not self._options.salvage:
                raise
            self.damage = self.damage or error
            self._lose(row.path)
            return False
        return True

    def _open_restored(self, path: bytes) -> int:
        if self._file and self._file.path == path:
            pending = self._file.pending
            return os.open(pending.name, OPEN_FILE | os.O_NOFOLLOW, dir_fd=pending.folder_fd)
        return self._destination.open_restored(path)

    def _link(self, pending: Pending, row: Row) -> bool:
        first = self._restored.name(row.details.link)
        return bool(first and self._destination.make_link(pending, first))

    def _publish(
        self, pending: Pending, row: Row, place: Place | None, written: Written | None = None
    ) -> None:
        self._destination.publish(pending, row.path)
        self._folders.forget(row.path)
        self._restored.add(row, place if self._may_be_referred_to(place) else None, written)

    def _drop_file(self) -> None:
        if self._file:
            self._file.pending.discard()
        self._file = None

    def _lose(self, path: bytes, reason: str = _LOST) -> None:
        if path != self._last_lost:  # a file with several damaged segments is named once
            self._report.problem(path, reason)
        self._last_lost = path

    def _lose_open_file(self) -> None:
        if file := self._file:
            self._drop_file()
            self._lose(file.path)
