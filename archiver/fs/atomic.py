"""Files that appear under their final name whole, or not at all."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress

from archiver.fs import batching
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Self

# What a file system answers when it lacks a feature, or keeps it from this user.
UNSUPPORTED = frozenset({errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL})
_NO_REPLACE, _EXCHANGE = 1, 2  # the flags of renameat2


def temporary_name() -> bytes:
    """Of fixed length, since a final name may already be as long as a name can be."""
    return b".hz-%s.tmp" % os.urandom(8).hex().encode()


def status_of(name: bytes, folder_fd: int | None) -> os.stat_result | None:
    try:
        return os.lstat(name, dir_fd=folder_fd)
    except FileNotFoundError:
        return None


def write_all(fd: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(fd, rest, offset)
        rest = rest[written:]
        offset += written


def read_all(fd: int, size: int, offset: int) -> bytes:
    """Less than `size` only at the file's end. One call may bring less anywhere, as on FUSE."""
    data = os.pread(fd, size, offset)
    while 0 < len(data) < size and (more := os.pread(fd, size - len(data), offset + len(data))):
        data += more
    return data


def _remove(name: bytes, folder_fd: int) -> None:
    """A folder only if it is empty."""
    try:
        os.unlink(name, dir_fd=folder_fd)
    except (IsADirectoryError, PermissionError):  # systems differ in what they say of a folder
        if not stat.S_ISDIR(os.lstat(name, dir_fd=folder_fd).st_mode):
            raise
        os.rmdir(name, dir_fd=folder_fd)


class Pending:
    """A temporary name in a folder. Whatever stands under it is published or removed.

    Nothing is created until the object is safely held, so that an interrupt at any point finds
    the name to clean up.
    """

    def __init__(self, folder_fd: int, final_name: bytes) -> None:
        self.name = temporary_name()
        self.final_name = final_name
        self.fd = -1
        self.folder_fd = os.dup(folder_fd)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.discard()

    def create_file(self, mode: int) -> None:
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW
        self.fd = os.open(self.name, flags, mode, dir_fd=self.folder_fd)

    def publish(self, *, replace: bool) -> None:
        """Raises FileExistsError if the final name is taken and may not be replaced."""
        self._close_file()  # a network file system reports failed writes only now
        folder = self.folder_fd
        if not replace and self._rename_with(_NO_REPLACE):
            return
        if not replace and self._link():
            os.unlink(self.name, dir_fd=folder)
        else:
            os.rename(self.name, self.final_name, src_dir_fd=folder, dst_dir_fd=folder)

    def swap_in(self) -> None:
        """Puts a folder in a file's place, or a file in an empty folder's, as no rename does."""
        self._close_file()
        if not self._rename_with(_EXCHANGE):
            _remove(self.final_name, self.folder_fd)
            self.publish(replace=True)
            return
        try:
            _remove(self.name, self.folder_fd)
        except OSError:
            self._rename_with(_EXCHANGE)
            raise

    def _rename_with(self, flags: int) -> bool:
        """False where the system or the file system knows no such rename."""
        try:
            if batching.AVAILABLE:
                batching.calls.rename_with(self.folder_fd, self.name, self.final_name, flags)
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
            return False
        return batching.AVAILABLE

    def _link(self) -> bool:
        """Unlike rename, link refuses a name that is taken. False where there are no links."""
        folder = self.folder_fd
        try:
            os.link(
                self.name,
                self.final_name,
                src_dir_fd=folder,
                dst_dir_fd=folder,
                follow_symlinks=False,
            )
        except OSError as error:
            if error.errno not in UNSUPPORTED | {errno.EMLINK, errno.EACCES}:
                raise
            if status_of(self.final_name, folder):
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
            return False
        return True

    def discard(self) -> None:
        if self.folder_fd < 0:
            return
        with suppress(OSError):
            self._close_file()
        with suppress(OSError):
            _remove(self.name, self.folder_fd)
        folder, self.folder_fd = self.folder_fd, -1
        with suppress(OSError):
            os.close(folder)

    def _close_file(self) -> None:
        fd, self.fd = self.fd, -1
        if fd >= 0:
            os.close(fd)
