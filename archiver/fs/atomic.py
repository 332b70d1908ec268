"""Files that appear under their final name whole, or not at all."""

from __future__ import annotations

import errno
import os
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Self

# What a file system answers when it lacks a feature, or keeps it from this user.
UNSUPPORTED = frozenset({errno.EPERM, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL})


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
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW
        self.fd = os.open(self.name, flags, mode, dir_fd=self.folder_fd)

    def publish(self, *, replace: bool) -> None:
        """Raises FileExistsError if the final name is taken and may not be replaced."""
        self._close_file()  # a network file system reports failed writes only now
        folder = self.folder_fd
        if not replace and self._link():
            os.unlink(self.name, dir_fd=folder)
        else:
            os.rename(self.name, self.final_name, src_dir_fd=folder, dst_dir_fd=folder)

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
            if error.errno not in UNSUPPORTED and error.errno != errno.EMLINK:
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
            os.unlink(self.name, dir_fd=self.folder_fd)
        folder, self.folder_fd = self.folder_fd, -1
        with suppress(OSError):
            os.close(folder)

    def _close_file(self) -> None:
        fd, self.fd = self.fd, -1
        if fd >= 0:
            os.close(fd)
