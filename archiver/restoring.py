"""Restores entries one by one, in the archive's order: every case that a batch leaves over."""

from __future__ import annotations

import errno
import os
import stat
from typing import TYPE_CHECKING

from archiver.allowance import Allowance
from archiver.decoding import Contents
from archiver.fs.new_file import NewFile, Written
from archiver.fs.waiting_folders import WaitingFolders
from archiver.names import join
from formats import catalog
from formats.catalog import Piece, Place, Row
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from typing import Self

    from archiver.fs.atomic import Pending
    from archiver.fs.destination import Destination
    from archiver.options import UnpackOptions
    from archiver.planning import Plan
    from archiver.reading import Reader
    from archiver.reporting import Report
    from formats.segment import Segment

_LOST = "lost: its content is damaged or missing"
_NOT_READABLE_BACK = (errno.ENOENT, errno.EACCES, errno.ELOOP, errno.ENOTDIR)


class Restorer:
    """Leaving the `with` block removes an unfinished file, and gives folders their metadata."""

    def __init__(
        self, reader: Reader, destination: Destination, options: UnpackOptions, report: Report
    ) -> None:
        self.allowance = Allowance(options.max_size, reader.name)
        self._destination = destination
        self._options = options
        self._report = report
        self._contents = Contents(reader)
        self._pending: Pending | None = None
        self._file: NewFile | None = None
        self._unfinished: bytes | None = None  # the path of a file whose end is still to come
        # What this run has restored of the shared entries: their names, and their content.
        self._names: dict[Place, bytes] = {}
        self._written: dict[Place, Written] = {}
        self._place_of_name: dict[bytes, Place] = {}
        self._folders = WaitingFolders(destination, may_return=options.strip_components > 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        self._drop_file()
        if not error:
            self._lose_unfinished()
        self._folders.finish_all(quietly=error is not None)
        self._destination.metadata.summarize()

    def make_folder(self, segment: Segment, row: Row, *, only_if_missing: bool = False) -> bool:
        try:
            if self._destination.make_folder(row.path, only_if_missing=only_if_missing):
                self._forget_name(row.path)
                self._folders.add(segment.number, row)
        except OSError as error:
            self._destination.give_up(row, error)
            return False
        return True

    def restore_at_once(self, segment: Segment, number: int, path: bytes) -> bool:
        """Restores an entry that is no regular file. Returns whether it did."""
        row = segment.catalog.row(number)._replace(path=path)
        if row.kind == catalog.FOLDER:
            return self.make_folder(segment, row)
        if row.details.device and not self._options.preserve_all:
            self._report.problem(path, "not restored: a device needs --preserve-all")
            return False
        try:
            if not (pending := self._destination.begin(path)):
                return False
            with pending:
                if not self._link(pending, row):
                    self._destination.make_special(pending, row)
                self._publish(pending, row, segment.place(number))
        except OSError as error:
            self._destination.give_up(row, error)
            return False
        return True

    def finish(self, plan: Plan) -> None:
        segment = plan.segment
        if not segment.resumed:
            self._lose_unfinished()
        self._take_over_batches(plan)
        for number, path in sorted(plan.remaining):
            row = segment.catalog.row(number)._replace(path=path)
            try:
                if self._restore_file(plan, number, row):
                    plan.done.append(number)
            except OSError as error:
                self._unfinished = None
                self._drop_file()
                self._destination.give_up(row, error)
        self._folders.finish_before(segment.number, segment.catalog.paths[-1])
        self._report.advance(segment.catalog, sorted(plan.done))

    def _take_over_batches(self, plan: Plan) -> None:
        written, error = plan.written, plan.error
        for folder, rows, names in plan.batches:
            count = min(written, len(rows))
            written -= count
            plan.done += rows[:count]
            for number, name in zip(rows[:count], names, strict=False):
                if number in plan.checksums:
                    place, path = Place(plan.segment.number, number), join(folder, name)
                    pieces = [Piece(0, plan.segment.stored_size(number))]
                    self._written[place] = Written(path, pieces, plan.checksums[number])
                    self._names[place] = path
            left = [
                (n, join(folder, name)) for n, name in zip(rows[count:], names[count:], strict=True)
            ]
            if left and error:
                self._destination.stop_if_fatal(left[0][1], error)
                error = None
            plan.remaining += left

    def _restore_file(self, plan: Plan, number: int, row: Row) -> bool:
        """Takes one row of a file. Returns False if the file is not going to be restored."""
        segment = plan.segment
        is_headless = bool(row.flags & catalog.CONTINUED and not segment.resumed)
        is_damaged = bool(plan.damage and segment.stored_size(number))
        if is_headless or is_damaged or row.flags & catalog.FAILED:
            self._drop_file()
            if row.flags & catalog.FAILED:
                self._report.name_faults(row.path, row.flags)
            else:
                self._lose(row.path)
            self._unfinished = None
            return False
        if not row.flags & catalog.CONTINUED:
            self._pending = self._destination.begin(row.path)
        if not self._pending:
            return False
        if not self._link(self._pending, row):
            self._file = self._file or NewFile(self._pending, row.path)
            if not self._fill(self._file, plan, number, row):
                self._drop_file()
                return False
            self._unfinished = row.path if row.flags & catalog.UNFINISHED else None
            if self._unfinished:
                return True
            self._file.end_at(row.size)
            self._destination.metadata.apply(row, self._pending.fd)
        place = segment.place(number)
        self._publish(self._pending, row, place)
        if self._file and place and (row.flags & catalog.SHARED or row.details.content):
            self._written[row.details.content or place] = self._file.written
        self._drop_file()
        self._report.name_faults(row.path, row.flags)
        return True

    def _fill(self, file: NewFile, plan: Plan, number: int, row: Row) -> bool:
        original = row.details.content
        if not original:
            file.write(plan.segment.chunks(number, plan.content))
            return True
        if row.details.link:
            self.allowance.spend(row.size)
        if original in self._written and self._copy_restored(file, self._written[original], row):
            return True
        try:
            file.write(self._contents.chunks(original, row.size))
        except LookupError:
            reason = "not restored: a pipe cannot go back to its content; unpack from a file"
            self._report.problem(row.path, reason)
        except DamagedArchive:
            if not self._options.salvage:
                raise
            self._lose(row.path)
        else:
            return True
        return False

    def _copy_restored(self, file: NewFile, original: Written, row: Row) -> bool:
        """Quicker than decoding again, and the checksum shows that nobody has touched it."""
        try:
            fd = self._destination.open_restored(original.path)
        except OSError as error:
            if error.errno not in _NOT_READABLE_BACK:
                raise
            return False
        try:
            status = os.fstat(fd)
            if not stat.S_ISREG(status.st_mode) or status.st_size != row.size:
                return False
            file.write(original.read(fd))
        finally:
            os.close(fd)
        if file.written.checksum != original.checksum:
            file.start_again()
            return False
        return True

    def _link(self, pending: Pending, row: Row) -> bool:
        first = self._names.get(row.details.link) if row.details.link else None
        return bool(first and self._destination.make_link(pending, first))

    def _publish(self, pending: Pending, row: Row, place: Place | None) -> None:
        self._destination.publish(pending, row.path)
        self._forget_name(row.path)
        # A link whose first name was not chosen stands in for it from here on.
        shared = row.details.link or (place if row.flags & catalog.SHARED else None)
        if shared:
            self._names[shared] = row.path
            if self._options.strip_components:
                self._place_of_name[row.path] = shared

    def _forget_name(self, path: bytes) -> None:
        """With stripped paths a later entry can replace an earlier one, which is then no source."""
        place = self._place_of_name.pop(path, None)
        if place and self._names.get(place) == path:
            del self._names[place]

    def _drop_file(self) -> None:
        if self._pending:
            self._pending.discard()
        self._pending = self._file = None

    def _lose(self, path: bytes) -> None:
        # A file with several damaged segments is named once.
        if not (self._report.problems and self._report.problems[-1].path == os.fsdecode(path)):
            self._report.problem(path, _LOST)

    def _lose_unfinished(self) -> None:
        if self._unfinished:
            self._drop_file()
            self._lose(self._unfinished)
            self._unfinished = None
