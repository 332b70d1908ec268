"""Compares an archive's entries with what stands in a folder."""

from __future__ import annotations

import errno
import os
import stat

from archiver.base.names import join
from archiver.base.options import PackOptions
from archiver.checking.extras import MetInAnyOrder, MetInOrder, NeverPacked, Unmet
from archiver.fs.atomic import read_all
from archiver.fs.failures import Attempt, cause
from archiver.fs.folders import (
    ENTER_FOLDER,
    OPEN_FILE,
    Cursor,
    identity,
    list_folder,
    release,
    version_of,
)
from archiver.fs.metadata import (
    KIND_OF_MODE,
    can_read_attributes,
    is_unprivileged,
    path_through,
    read_attributes,
)
from archiver.reading.jobs import Job, NotKept
from formats.container import catalog, records
from formats.container.catalog import Place, Row
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable
    from typing import Self

    from archiver.reading.reader import Reader
    from archiver.reading.selection import Wanted
    from archiver.storage.archive_files import ArchiveFiles

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)
_CHUNK_SIZE = 256 << 10
_NOT_KEPT = "TMPDIR had no room for the content that it repeats; test from a file"


class Difference(NamedTuple):
    path: bytes
    kind: str  # "changed", "missing", "extra" or "unreadable"
    detail: str = ""


class Against(NamedTuple):
    """A folder to compare an archive with."""

    location: bytes
    on_difference: Callable[[Difference], None]
    left_out: PackOptions = PackOptions()  # what these would leave out is not extra


class _OpenFile:
    """A file on disk, compared piece by piece."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        status = os.fstat(fd)
        self.state = (*identity(status), *version_of(status))
        self.has_other_names = status.st_nlink > 1
        self.is_equal = True
        self._position = 0

    def compare(self, chunks: Iterable[tuple[int, memoryview]]) -> None:
        for offset, data in chunks:
            self.is_equal = self.is_equal and _is_zero_between(self.fd, self._position, offset)
            for start in range(0, len(data), _CHUNK_SIZE):
                expected = data[start : start + _CHUNK_SIZE].tobytes()
                if (
                    not self.is_equal
                    or read_all(self.fd, len(expected), offset + start) != expected
                ):
                    self.is_equal = False
                    return
            self._position = offset + len(data)

    def ends_at(self, size: int) -> bool:
        return _is_zero_between(self.fd, self._position, size) and not os.pread(self.fd, 1, size)


class Comparison:
    """Compares entries with a folder, as the archive's segments go by.

    Owners and the times of folders are not compared: unpacking and packing change them.
    """

    def __init__(self, reader: Reader, against: Against, archive_files: ArchiveFiles) -> None:
        location = against.location
        self._reader = reader
        self._tell = against.on_difference
        self._never_packed = NeverPacked(location, against.left_out, archive_files)
        self._has_metadata = not reader.header.flags & records.REPRODUCIBLE
        with Attempt("compare with", location or "''"):
            self._root_fd = os.open(location, ENTER_FOLDER)
        self._met: MetInOrder | MetInAnyOrder = MetInOrder()
        # A folder that is no entry was only typed, as in `hz pack link/photos`, and packing went
        # through it even if it was a symlink.
        self._cursor = Cursor(self._root_fd, keep=8, may_follow=lambda path: path not in self._met)
        self._file: _OpenFile | None = None
        # Files with several names whose content was found equal, so that it is decoded only once.
        self._equal: dict[tuple[int, ...], Place | None] = {}

    def __enter__(self) -> Self:
        if self._reader.header.flags & records.WHOLE_FOLDER:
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

    def compare(self, job: Job, wanted: Wanted) -> None:
        if job.segment.catalog.any_order and isinstance(self._met, MetInOrder):
            self._met = MetInAnyOrder(self._met)
        for number, path in wanted:
            row = job.segment.catalog.row(number)
            if row.flags & catalog.FAILED:
                self._close_file()
                self._tell(Difference(path, "changed", "the archive lacks its content"))
            if not row.flags & catalog.CONTINUED:
                self._tell_extras(self._met.add(path))
            elif not self._file:
                continue  # its first row has told the difference
            try:
                if not row.flags & catalog.FAILED:
                    self._compare_row(job, number, row)
            except OSError as error:
                self._close_file()
                self._tell_error(path, error)
            except NotKept:
                self._close_file()
                self._tell(Difference(path, "unreadable", _NOT_KEPT))

    def _tell_error(self, path: bytes, error: OSError) -> None:
        if error.errno in _ABSENT:
            self._tell(Difference(path, "missing"))
        else:
            self._tell(Difference(path, "unreadable", cause(error)))

    def _compare_row(self, job: Job, number: int, row: Row) -> None:
        folder_fd, name = self._cursor.parent(row.path)
        status = os.lstat(name, dir_fd=folder_fd)
        if KIND_OF_MODE.get(stat.S_IFMT(status.st_mode)) != row.kind:
            self._close_file()
            self._tell(Difference(row.path, "changed", "type"))
            return
        changes = []
        if row.kind == catalog.FILE:
            if not self._file:
                self._file = _OpenFile(os.open(name, OPEN_FILE | os.O_NOFOLLOW, dir_fd=folder_fd))
            is_equal = self._compare_content(self._file, job, number, row)
            if row.flags & catalog.UNFINISHED:
                return
            if not is_equal:
                changes.append("content")
            self._close_file()
        elif row.kind == catalog.SYMLINK:
            if os.readlink(name, dir_fd=folder_fd) != row.details.target:
                changes.append("target")
        elif row.details.device not in (None, (os.major(status.st_rdev), os.minor(status.st_rdev))):
            changes.append("device")
        if self._has_metadata:
            is_from_zip = bool(self._reader.header.flags & records.ZIP_TIMES)
            changes += _metadata_changes(row, status, folder_fd, name, is_from_zip)
        if changes:
            self._tell(Difference(row.path, "changed", ", ".join(changes)))
        if row.kind == catalog.FOLDER:
            self._enter_folder(row.path)

    def _compare_content(self, file: _OpenFile, job: Job, number: int, row: Row) -> bool:
        """Returns whether the whole file is equal, which only its last row can tell."""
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
            if not self._is_never_packed(folder, name):
                self._tell(Difference(join(folder, name), "extra"))

    def _is_never_packed(self, folder: bytes, name: bytes) -> bool:
        try:
            status = os.lstat(name, dir_fd=self._cursor.open(folder))
            return self._never_packed.includes(join(folder, name), status)
        except OSError:
            return False


def is_same_time(stored_ns: int, found_ns: int, is_from_zip: bool) -> bool:
    """Whether two times agree as far as the stored one is known.

    A tar keeps whole seconds. A zip keeps steps of 100 nanoseconds, or rounds either way to two
    seconds.
    """
    is_whole_second = not stored_ns % catalog.NANOSECONDS
    if is_from_zip:
        return abs(found_ns - stored_ns) < (2 * catalog.NANOSECONDS if is_whole_second else 100)
    return 0 <= found_ns - stored_ns < (catalog.NANOSECONDS if is_whole_second else 1)


def _metadata_changes(
    row: Row, status: os.stat_result, folder_fd: int, name: bytes, is_from_zip: bool
) -> list[str]:
    stored, found = (
        {key: value for key, value in attributes if is_unprivileged(key)}
        for attributes in (row.details.attributes, read_attributes(path_through(folder_fd, name)))
    )
    other_bits = stat.S_IMODE(status.st_mode) ^ row.mode
    if row.kind == catalog.FOLDER and other_bits & status.st_mode & stat.S_ISGID:
        other_bits ^= os.fstat(folder_fd).st_mode & stat.S_ISGID  # a shared folder hands it down
    checks = {
        "mode": row.kind != catalog.SYMLINK and other_bits,
        "time": row.kind != catalog.FOLDER
        and not is_same_time(row.mtime_ns, status.st_mtime_ns, is_from_zip),
        "attributes": stored != found and can_read_attributes(),
    }
    return [what for what, differs in checks.items() if differs]


def _is_zero_between(fd: int, start: int, end: int) -> bool:
    """Whether the file has nothing but holes and zeros there, and does not end before `end`."""
    while start < end:
        try:
            start = os.lseek(fd, start, os.SEEK_DATA)
        except OSError as error:
            if error.errno == errno.ENXIO:
                return os.fstat(fd).st_size >= end
            if error.errno != errno.EINVAL:  # that is, the file system knows no holes
                raise
        if start < end:
            data = os.pread(fd, min(end - start, _CHUNK_SIZE), start)
            if not data or data != bytes(len(data)):
                return False
            start += len(data)
    return True
