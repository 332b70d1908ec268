"""Reads what stands in a folder, in the form in which it is compared."""

from __future__ import annotations

import errno
import os
import stat

from archiver.base.names import join
from archiver.fs.atomic import read_all
from archiver.fs.folders import OPEN_FILE, identity, list_folder, version_of
from archiver.fs.metadata import KIND_OF_MODE, path_through, read_attributes
from formats.container.catalog import SYMLINK, Details, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.fs.folders import Cursor

_CHUNK_SIZE = 256 << 10


def row_of(
    path: bytes, status: os.stat_result, folder_fd: int, name: bytes, with_attributes: bool
) -> Row:
    """Describes an entry as an archive would, without its owners. It must not be a socket."""
    kind, details = KIND_OF_MODE[stat.S_IFMT(status.st_mode)], Details()
    if kind == SYMLINK:
        details.target = os.readlink(name, dir_fd=folder_fd)
    elif stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
        details.device = (os.major(status.st_rdev), os.minor(status.st_rdev))
    if with_attributes:
        details.attributes = read_attributes(path_through(folder_fd, name))
    mode = stat.S_IMODE(status.st_mode)
    return Row(path, kind, 0, mode, status.st_mtime_ns, size=status.st_size, details=details)


def beneath(
    cursor: Cursor,
    top: bytes,
    is_left_out: Callable[[bytes, os.stat_result], bool],
    on_error: Callable[[bytes, OSError], None],
) -> Iterator[tuple[bytes, os.stat_result]]:
    """Yields all that lies beneath a folder, in path order. It follows no symlink."""
    waiting: list[bytes] = []

    def enter(folder: bytes) -> None:
        try:
            names = sorted(list_folder(cursor.open(folder)), reverse=True)
        except OSError as error:
            on_error(folder or b".", error)
        else:
            waiting.extend(join(folder, name) for name in names)

    enter(top)
    while waiting:
        path = waiting.pop()
        try:
            folder_fd, name = cursor.parent(path)
            status = os.lstat(name, dir_fd=folder_fd)
            if is_left_out(path, status):
                continue
        except OSError as error:
            on_error(path, error)
            continue
        yield path, status
        if stat.S_ISDIR(status.st_mode):
            enter(path)


class OpenFile:
    """A file on disk, compared piece by piece. The caller releases `fd`."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        status = os.fstat(fd)
        self.state = (*identity(status), *version_of(status))
        self.has_other_names = status.st_nlink > 1
        self.is_equal = True
        self._position = 0

    @classmethod
    def at(cls, folder_fd: int, name: bytes) -> OpenFile:
        return cls(os.open(name, OPEN_FILE | os.O_NOFOLLOW, dir_fd=folder_fd))

    def chunks(self) -> Iterator[tuple[int, memoryview]]:
        """Yields its own bytes outside the holes, each run with its offset."""
        offset: int | None = 0
        while offset is not None and (data := os.pread(self.fd, _CHUNK_SIZE, offset)):
            yield offset, memoryview(data)
            offset = _next_data(self.fd, offset + len(data))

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


def _next_data(fd: int, start: int) -> int | None:
    """Returns the first offset from `start` on that is in no hole, or None if there is none."""
    try:
        return os.lseek(fd, start, os.SEEK_DATA)
    except OSError as error:
        if error.errno == errno.ENXIO:
            return None
        if error.errno != errno.EINVAL:  # that is, the file system knows no holes
            raise
        return start


def _is_zero_between(fd: int, start: int, end: int) -> bool:
    """Whether the file has nothing but holes and zeros there, and does not end before `end`."""
    while start < end:
        if (offset := _next_data(fd, start)) is None:
            return os.fstat(fd).st_size >= end
        if offset >= end:
            break
        data = os.pread(fd, min(end - offset, _CHUNK_SIZE), offset)
        if not data or data != bytes(len(data)):
            return False
        start = offset + len(data)
    return True
