"""Compares entries with what stands in a folder. They are an archive's, or another folder's."""

from __future__ import annotations

import errno
import os
import stat
from functools import partial

from archiver.base.names import join
from archiver.base.options import PackOptions
from archiver.checking.changes import LACKS_CONTENT, Rules
from archiver.checking.extras import MetInAnyOrder, MetInOrder, NeverPacked, Unmet
from archiver.checking.on_disk import OpenFile, beneath, row_of
from archiver.fs.failures import Attempt, cause
from archiver.fs.folders import ENTER_FOLDER, Cursor, list_folder, release
from archiver.fs.metadata import KIND_OF_MODE, can_read_attributes
from archiver.reading.jobs import Job, NotKept
from archiver.storage.archive_files import ArchiveFiles
from formats.container import catalog, records
from formats.container.catalog import Place, Row
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Self

    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from archiver.reading.selection import Wanted

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)
_NOT_KEPT = "TMPDIR had no room for the content that it repeats; test from a file"
_OPEN_FOLDERS = 8


class Difference(NamedTuple):
    path: bytes
    kind: str  # "changed", "missing", "extra" or "unreadable"
    detail: str = ""


class Against(NamedTuple):
    """A folder to compare entries with."""

    location: bytes
    on_difference: Callable[[Difference], None]
    left_out: PackOptions = PackOptions()  # what these would leave out is not extra
    names_all_extras: bool = False  # also those beneath an extra folder
    # Asked with a path, and whether it is a folder's. Such an entry is not compared at all.
    is_ignored: Callable[[bytes, bool], bool] = lambda _path, _is_folder: False


class _Folder:
    """The folder's side of a comparison. It is given the other side's rows, one after the other."""

    def __init__(self, against: Against, flags: int | None, archive_files: ArchiveFiles) -> None:
        """`flags` are those of the archive that the rows come from, or None for a folder."""
        self._against, self._tell = against, against.on_difference
        self._rules = Rules(flags, None)
        self._is_whole = flags is None or flags & records.WHOLE_FOLDER
        self._never_packed = NeverPacked(against.location, against.left_out, archive_files)
        self._root_fd = _open_root(against.location)
        self._met: MetInOrder | MetInAnyOrder = MetInOrder()
        # A folder that is no entry was only typed, as in `hz pack link/photos`, and packing went
        # through it even if it was a symlink.
        self._cursor = Cursor(self._root_fd, _OPEN_FOLDERS, lambda path: path not in self._met)
        self._file: OpenFile | None = None

    def __enter__(self) -> Self:
        if self._is_whole:
            self._enter_folder(b"")
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if not error:
                self._tell_extras(self._met.end())
        finally:
            self._close_file()
            self._cursor.close()
            release(self._root_fd)

    def add(self, row: Row, compare_content: Callable[[OpenFile], bool]) -> None:
        """`compare_content` returns whether the whole file is equal. Its last row's call counts."""
        if not row.flags & catalog.CONTINUED:
            self._tell_extras(self._met.add(row.path))
        if self._against.is_ignored(row.path, row.kind == catalog.FOLDER):
            return
        if row.flags & catalog.FAILED:
            self._close_file()
            self._tell(Difference(row.path, "changed", LACKS_CONTENT))
            return
        if row.flags & catalog.CONTINUED and not self._file:
            return  # its first row has told the difference
        try:
            self._compare_row(row, compare_content)
        except OSError as error:
            self._close_file()
            self._tell_error(row.path, error)
        except NotKept:
            self._close_file()
            self._tell(Difference(row.path, "unreadable", _NOT_KEPT))

    def _tell_error(self, path: bytes, error: OSError) -> None:
        if error.errno in _ABSENT:
            self._tell(Difference(path, "missing"))
        else:
            self._tell_unreadable(path, error)

    def _tell_unreadable(self, path: bytes, error: OSError) -> None:
        self._tell(Difference(path, "unreadable", cause(error)))

    def _compare_row(self, row: Row, compare_content: Callable[[OpenFile], bool]) -> None:
        folder_fd, name = self._cursor.parent(row.path)
        status = os.lstat(name, dir_fd=folder_fd)
        if KIND_OF_MODE.get(stat.S_IFMT(status.st_mode)) != row.kind:
            self._close_file()
            self._tell(Difference(row.path, "changed", "type"))
            self._tell_extras_beneath(row.path, status)
            return
        is_equal = True
        if row.kind == catalog.FILE:
            self._file = self._file or OpenFile.at(folder_fd, name)
            is_equal = compare_content(self._file)
            if row.flags & catalog.UNFINISHED:
                return
            self._close_file()
        found = row_of(row.path, status, folder_fd, name, self._rules.has_metadata)
        if not can_read_attributes():
            found.details.attributes = row.details.attributes
        if row.kind == catalog.FOLDER and found.mode & ~row.mode & stat.S_ISGID:
            handed_down = os.fstat(folder_fd).st_mode & stat.S_ISGID  # by a shared folder
            found = found._replace(mode=found.mode ^ handed_down)
        if changes := self._rules.changes(row, found, is_equal):
            self._tell(Difference(row.path, "changed", changes))
        if row.kind == catalog.FOLDER:
            self._enter_folder(row.path)

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file:
            release(file.fd)

    def _enter_folder(self, path: bytes) -> None:
        self._never_packed.enter(path)
        try:
            self._met.enter(path, list_folder(self._cursor.open(path)))
        except OSError as error:
            self._tell_error(path or b".", error)

    def _tell_extras(self, unmet: Unmet) -> None:
        for folder, name in unmet:
            path, status = join(folder, name), None
            try:
                status = os.lstat(name, dir_fd=self._cursor.open(folder))
                if self._is_left_out(path, status):
                    continue
            except OSError:
                pass  # its name was listed, and nothing shows that it was left out
            self._tell(Difference(path, "extra"))
            if status:
                self._tell_extras_beneath(path, status)

    def _tell_extras_beneath(self, path: bytes, status: os.stat_result) -> None:
        if self._against.names_all_extras and stat.S_ISDIR(status.st_mode):
            self._never_packed.enter(path)
            for extra, _ in beneath(self._cursor, path, self._is_left_out, self._tell_unreadable):
                self._tell(Difference(extra, "extra"))

    def _is_left_out(self, path: bytes, status: os.stat_result) -> bool:
        is_ignored = self._against.is_ignored(path, stat.S_ISDIR(status.st_mode))
        return is_ignored or self._never_packed.includes(path, status)


class Comparison(_Folder):
    """Compares an archive's entries with a folder, as its segments go by."""

    def __init__(self, reader: Reader, against: Against, archive_files: ArchiveFiles) -> None:
        super().__init__(against, reader.header.flags, archive_files)
        self._reader = reader
        # Files with several names whose content was found equal, so that it is decoded only once.
        self._equal: dict[tuple[int, ...], Place | None] = {}

    def compare(self, job: Job, wanted: Wanted) -> None:
        if job.segment.catalog.any_order and isinstance(self._met, MetInOrder):
            self._met = MetInAnyOrder(self._met)
        for number, _ in wanted:
            row = job.segment.catalog.row(number)
            self.add(row, partial(self._compare_content, job, number, row))

    def _compare_content(self, job: Job, number: int, row: Row, file: OpenFile) -> bool:
        original = row.details.content
        if job.lacks(number):
            raise NotKept
        if not original:
            file.compare(job.segment.chunks(number, job.content))
        elif self._equal.get(file.state) == original:
            return True
        else:
            file.compare(self._reader.copies.chunks(original, row.size))
        if row.flags & catalog.UNFINISHED or not (file.is_equal and file.ends_at(row.size)):
            return False
        if file.has_other_names:
            self._equal[file.state] = original or job.segment.place(number)
        return True


def compare_folders(location: bytes, against: Against, report: Report) -> None:
    """Compares as if `location` had been packed whole, with `against.left_out`."""
    never_packed = NeverPacked(location, against.left_out, ArchiveFiles())
    never_packed.enter(b"")

    def tell_unreadable(path: bytes, error: OSError) -> None:
        against.on_difference(Difference(path, "unreadable", cause(error)))

    def compare_content(row: Row, other: OpenFile) -> bool:
        file = OpenFile.at(*cursor.parent(row.path))
        try:
            other.compare(file.chunks())
            return other.is_equal and other.ends_at(os.fstat(file.fd).st_size)
        finally:
            release(file.fd)

    root_fd = _open_root(location)
    cursor = Cursor(root_fd, _OPEN_FOLDERS)
    try:
        with cursor, _Folder(against, None, ArchiveFiles()) as folder:
            for path, status in beneath(cursor, b"", never_packed.includes, tell_unreadable):
                try:
                    row = row_of(path, status, *cursor.parent(path), with_attributes=True)
                except OSError as error:
                    tell_unreadable(path, error)
                    continue
                folder.add(row, partial(compare_content, row))
                report.count(path, row.size if row.kind == catalog.FILE else 0)
                report.show(0, path)
    finally:
        release(root_fd)


def _open_root(location: bytes) -> int:
    with Attempt("compare with", location or "''"):
        return os.open(location, ENTER_FOLDER)
