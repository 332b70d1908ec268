"""The folder that is unpacked into. Everything in it is reached through `Cursor`, so nothing
outside it can be.
"""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.fs import acl, batching
from archiver.fs.atomic import UNSUPPORTED, Pending, status_of
from archiver.fs.failures import cause, failure
from archiver.fs.folders import (
    BLOCKED,
    ENTER_FOLDER,
    OPEN_FILE,
    OPEN_FOLDER,
    PRIVATE_FOLDER,
    Cursor,
    list_folder,
    release,
)
from archiver.fs.metadata import KIND_OF_MODE, path_through
from archiver.unpacking.metadata import MetadataWriter, change_mode
from archiver.unpacking.spelling import Spelling
from formats.container.catalog import SYMLINK, Row, is_inside
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Set

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.unpacking.new_file import NewFile, Written

_MODE_OF_KIND = {kind: mode for mode, kind in KIND_OF_MODE.items()}
# These cost one entry. Any other error, such as a full disk, would hit the next entry too.
_ENTRY_ERRORS = UNSUPPORTED | {
    *BLOCKED,
    *(errno.ENAMETOOLONG, errno.EILSEQ, errno.ENOENT),  # its name, or its folder's, is refused
    *(errno.EACCES, errno.EROFS, errno.EMLINK),  # its folder takes nothing new
    *(errno.EBUSY, errno.ETXTBSY, errno.EXDEV, errno.EISDIR, errno.ENOTEMPTY),  # the old one stays
    *(errno.EFBIG, errno.EOVERFLOW, errno.EINTR),
}
_NOT_READABLE_BACK = (*BLOCKED, errno.ENOENT, errno.EACCES, errno.ENXIO)

IS_THE_ARCHIVE = "it would replace the archive that is being unpacked"
_FOLDED = "this file system takes it for another name that is already there"


def location_in(root: bytes, path: bytes) -> bytes:
    return path if root == b"." else os.path.join(root, path)


def exists_error(path: bytes, more: int = 0) -> HzError:
    others = f", and so do {more:,} more" if more else ""
    return HzError(
        f"{shown(path)} already exists{others}",
        "Use --force to replace what exists, or --skip-existing to keep it.",
    )


def occupied_error(path: bytes) -> HzError:
    return HzError(
        f"{shown(path)} is a folder with content, and the archive has a file of that name",
        "Move the folder away, or leave the entry out with --exclude.",
    )


def is_writable(location: bytes) -> bool:
    return os.access(location, os.W_OK | os.X_OK, effective_ids=True)


def unwritable_error(location: bytes) -> HzError:
    number = errno.EROFS if os.statvfs(location).f_flag & os.ST_RDONLY else errno.EACCES
    return failure("unpack into", location, OSError(number, os.strerror(number)))


def is_empty_folder(name: bytes, folder_fd: int) -> bool:
    fd = os.open(name, OPEN_FOLDER | os.O_NOFOLLOW, dir_fd=folder_fd)
    try:
        with os.scandir(fd) as listing:
            return next(listing, None) is None
    finally:
        release(fd)


class Destination:
    """Paths are safe ones, relative to the root. Only one thread may call the methods."""

    def __init__(
        self, location: bytes, options: UnpackOptions, report: Report, archive_paths: Set[bytes]
    ) -> None:
        """`archive_paths` are those under which the archive itself stands."""
        self._location = location
        self._options = options
        self._report = report
        self.metadata = MetadataWriter(report, options)
        self.takes_batches = batching.AVAILABLE
        # The topmost folder on the current way that this run has made: nothing old lies in it.
        self._new_folder: bytes | None = None if os.path.lexists(location) else b""
        if not os.path.isdir(location):
            os.makedirs(location, exist_ok=True)
        self.root_fd = os.open(location, ENTER_FOLDER)
        self._cursor = Cursor(self.root_fd, keep=8)
        self._source_cursor = Cursor(self.root_fd, keep=2)
        self._spelling = Spelling(self.root_fd)
        self._listings: dict[bytes, set[bytes]] = {}  # of the old folders on the current way
        # Nothing is written under these paths, or beneath them, for the reason given.
        self.barred = dict.fromkeys(archive_paths, IS_THE_ARCHIVE)
        self._opened_up: dict[bytes, int] = {}  # old folders that are to get their modes back
        # The folders that are this run's to give a mode and a time, should their rows come later.
        self.early_folders: set[bytes] = set()

    def close(self) -> None:
        for path, mode in reversed(self._opened_up.items()):
            try:
                folder_fd, name = self._cursor.parent(path)
                change_mode(name, mode, folder_fd)
            except OSError as error:
                self._report.problem(path, f"its mode is not put back: {cause(error)}")
        self._cursor.close()
        self._source_cursor.close()
        self._spelling.close()
        release(self.root_fd)

    def old_names(self, folder: bytes) -> Set[bytes]:
        """The names that stood in a folder before this run. Any that it misses are only slower."""
        if self.is_new(folder):
            return frozenset()
        if folder not in self._listings:
            self._listings = {
                f: names for f, names in self._listings.items() if is_inside(folder, f)
            }
            self._listings[folder] = set()
            if not folder or self._spelling.is_exact(folder):
                with suppress(PermissionError):
                    self._listings[folder] = list_folder(self._cursor.open(folder))
        return self._listings[folder]

    def is_new(self, folder: bytes) -> bool:
        """Whether nothing in the folder is older than this run. It knows the current way only."""
        return self._new_folder is not None and is_inside(folder, self._new_folder)

    def why_barred(self, path: bytes) -> str | None:
        while self.barred and path:
            if path in self.barred:
                return self.barred[path]
            path = path.rpartition(b"/")[0]
        return None

    def stop_if_fatal(self, path: bytes, error: OSError) -> None:
        if error.errno not in _ENTRY_ERRORS and error.errno != errno.EEXIST:
            raise failure("restore", location_in(self._location, path), error) from error

    def give_up(self, row: Row, error: OSError) -> None:
        """Names the entry as not restored, or ends the work if the error is not its alone."""
        self.stop_if_fatal(row.path, error)
        if error.errno == errno.EEXIST:  # another process has taken the name meanwhile
            if not self._options.skip_existing:
                raise exists_error(location_in(self._location, row.path)) from error
        elif error.errno in BLOCKED:
            self._report.problem(row.path, "not restored: its path leads through a link or a file")
        else:
            self._report.problem(row.path, f"not restored: {cause(error)}")

    def prepare(self, folder: bytes) -> None:
        self._refuse_barred(folder)
        self._cursor.open(folder, create=True)

    def expect_late_folders(self) -> None:
        self._cursor.made = self.early_folders

    def make_folder_early(self, path: bytes, *, only_if_missing: bool) -> None:
        try:
            if self.make_folder(path, only_if_missing=only_if_missing):
                self.early_folders.add(path)
        except OSError as error:
            self.stop_if_fatal(path, error)  # any other is told when the row comes

    def make_folder(self, path: bytes, *, only_if_missing: bool = False) -> bool:
        """Returns whether the folder is this run's to give a mode and a time."""
        self._refuse_barred(path)
        if path in self.early_folders:
            self.early_folders.remove(path)
            return True
        parent_fd, name = self._cursor.parent(path, create=True)
        try:
            os.mkdir(name, PRIVATE_FOLDER, dir_fd=parent_fd)
        except FileExistsError:
            existing = os.lstat(name, dir_fd=parent_fd)
            if stat.S_ISDIR(existing.st_mode):
                return self._merge_into(path, stat.S_IMODE(existing.st_mode), only_if_missing)
            if only_if_missing:
                return False
            if not self._make_way(path):
                return False
            with Pending(parent_fd, name) as pending:
                os.mkdir(pending.name, PRIVATE_FOLDER, dir_fd=parent_fd)
                pending.swap_in()
        if not self.is_new(path):
            self._new_folder = path
        return True

    def suspend_default_acl(self, row: Row) -> None:
        """A folder that is to get one may have it from an earlier unpack, and would hand it down
        to files that were stored without.
        """
        if any(name == acl.DEFAULT for name, _ in row.details.attributes):
            with suppress(PermissionError):
                acl.remove(path_through(*self._cursor.parent(row.path)), acl.DEFAULT)

    def finish_folder(self, row: Row) -> None:
        parent_fd, name = self._cursor.parent(row.path)
        fd = os.open(name, OPEN_FOLDER | os.O_NOFOLLOW, dir_fd=parent_fd)
        try:
            self.metadata.apply(row, fd)
        finally:
            release(fd)

    def begin(self, path: bytes) -> Pending | None:
        """A temporary name for the entry. None if the entry is to be skipped."""
        return Pending(*self._cursor.parent(path, create=True)) if self._make_way(path) else None

    def publish(self, pending: Pending, path: bytes) -> None:
        try:
            pending.publish(replace=self._options.force)
        except IsADirectoryError:
            if not is_empty_folder(pending.final_name, pending.folder_fd):
                raise occupied_error(location_in(self._location, path)) from None
            pending.swap_in()
        self.early_folders.discard(path)

    def make_special(self, pending: Pending, row: Row) -> None:
        """A symlink, a FIFO or a device."""
        if row.kind == SYMLINK:
            os.symlink(row.details.target or b"", pending.name, dir_fd=pending.folder_fd)
        else:
            try:
                device = os.makedev(*row.details.device or (0, 0))
            except OverflowError:
                raise OSError(errno.EOVERFLOW, "its device number is too large") from None
            os.mknod(
                pending.name, _MODE_OF_KIND[row.kind] | 0o600, device, dir_fd=pending.folder_fd
            )
        self.metadata.apply(row, pending.name, pending.folder_fd)

    def make_link(self, pending: Pending, restored_path: bytes) -> bool:
        """Links to what this run has restored. False if that cannot be done here."""
        try:
            folder_fd, name = self._source_cursor.parent(restored_path)
            os.link(
                name,
                pending.name,
                src_dir_fd=folder_fd,
                dst_dir_fd=pending.folder_fd,
                follow_symlinks=False,
            )
        except OSError as error:
            if error.errno not in _ENTRY_ERRORS or error.errno == errno.EINTR:
                raise
            self.metadata.unsupported["hard links"] += 1
            return False
        return True

    def open_restored(self, path: bytes) -> int:
        folder_fd, name = self._source_cursor.parent(path)
        return os.open(name, OPEN_FILE | os.O_NOFOLLOW, dir_fd=folder_fd)

    def copy_restored(self, file: NewFile, original: Written, size: int) -> bool:
        """Copies what this run has restored. False if it is gone, changed or unreadable."""
        try:
            fd = self.open_restored(original.path)
        except OSError as error:
            if error.errno not in _NOT_READABLE_BACK:
                raise
            return False
        try:
            return file.copy(original, fd, size)
        finally:
            release(fd)

    def _merge_into(self, path: bytes, mode: int, keeps_metadata: bool) -> bool:
        """With --force, an old folder is opened up to its owner while it is filled."""
        self._refuse_folded_name(path)
        if not self._options.force:
            return False
        if mode & stat.S_IRWXU != stat.S_IRWXU:
            parent_fd, name = self._cursor.parent(path)
            try:
                change_mode(name, mode | stat.S_IRWXU, parent_fd)
                self._opened_up[path] = mode
            except OSError as error:  # it is someone else's, and may let us in as it is
                self.stop_if_fatal(path, error)
        if not keeps_metadata:
            self._opened_up.pop(path, None)
        return not keeps_metadata

    def _make_way(self, path: bytes) -> bool:
        """Whether the entry may be written. Raises if its name is taken and may not be."""
        self._refuse_barred(path)
        parent_fd, name = self._cursor.parent(path, create=True)
        if status_of(name, parent_fd) is None:
            return True
        self._refuse_folded_name(path)
        if not (self._options.force or self._options.skip_existing):
            raise exists_error(location_in(self._location, path))
        return self._options.force

    def _refuse_folded_name(self, path: bytes) -> None:
        if not self._spelling.is_exact(path):
            self.barred[path] = _FOLDED  # or a folder's content would land in its namesake
            self._refuse_barred(path)

    def _refuse_barred(self, path: bytes) -> None:
        if reason := self.why_barred(path):
            raise OSError(errno.EPERM, reason)
