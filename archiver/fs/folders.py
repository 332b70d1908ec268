"""Opens files and folders through folder descriptors: at any depth, and without following links."""

from __future__ import annotations

import errno
import os
from contextlib import suppress
from itertools import compress
from operator import ne

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Self

OPEN_FOLDER = os.O_RDONLY | os.O_DIRECTORY
# Enough to reach what is inside, even in a folder that may not be listed.
ENTER_FOLDER = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY
# A file that has turned into a FIFO or a terminal must neither block nor take over.
OPEN_FILE = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY
# The mode of a new folder, until its content is in place.
PRIVATE_FOLDER = 0o700
# What entering a symlink or a file as a folder gives.
BLOCKED = (errno.ENOTDIR, errno.ELOOP)

# Below PATH_MAX on every system.
_LONGEST_STEP = 1000


def open_long_path(path: bytes, flags: int) -> int:
    """Like os.open, for a path of any length."""
    folder_fd = None
    try:
        while len(path) > _LONGEST_STEP and (cut := path.rfind(b"/", 1, _LONGEST_STEP)) > 0:
            parent_fd, folder_fd = folder_fd, os.open(path[:cut], ENTER_FOLDER, dir_fd=folder_fd)
            path = path[cut:].lstrip(b"/") or b"."
            if parent_fd is not None:
                release(parent_fd)
        return os.open(path, flags, dir_fd=folder_fd)
    finally:
        if folder_fd is not None:
            release(folder_fd)


def list_folder(folder_fd: int) -> set[bytes]:
    fd = os.open(b".", OPEN_FOLDER, dir_fd=folder_fd)
    try:
        return set(map(os.fsencode, os.listdir(fd)))
    finally:
        release(fd)


def identity(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino


def version_of(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def common_length(one: list[bytes], other: list[bytes]) -> int:
    shorter = min(len(one), len(other))
    return next(compress(range(shorter), map(ne, one, other)), shorter)


def release(fd: int) -> None:
    """Closes a descriptor and ignores any error. Nothing may have been written through it."""
    try:  # noqa: SIM105 (it is called for every folder, and `suppress` is slow)
        os.close(fd)
    except OSError:
        pass


class Cursor:
    """Reaches folders beneath a root, one name at a time and never through a symlink.

    It keeps the last `keep` folders of its way open. A descriptor that it returns is good until
    the next call. Paths must be safe ones (`names.is_safe`). A cursor that only reads may be
    given `may_follow`, which is asked about the path of each symlink on the way.
    """

    def __init__(
        self, root_fd: int, keep: int, may_follow: Callable[[bytes], bool] = lambda _: False
    ) -> None:
        self._may_follow = may_follow
        self._root_fd = root_fd
        self._keep = keep
        self._path: bytes | None = b""
        self._names: list[bytes] = []
        self._fds: list[int] = []  # of the last len(self._fds) of self._names

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._go_up(0)

    def open(self, path: bytes, *, create: bool = False) -> int:
        if path != self._path:
            names = path.split(b"/") if path else []
            self._go_up(common_length(names, self._names))
            for name in names[len(self._names) :]:
                self._go_down(name, create)
            self._path = path
        return self._current_fd()

    def parent(self, path: bytes, *, create: bool = False) -> tuple[int, bytes]:
        """The folder that holds `path`, and the name in it."""
        folder, _, name = path.rpartition(b"/")
        return self.open(folder, create=create), name

    def _current_fd(self) -> int:
        return self._fds[-1] if self._fds else self._root_fd

    def _go_up(self, depth: int) -> None:
        self._path = None
        while len(self._names) > depth and self._fds:
            self._names.pop()
            release(self._fds.pop())
        if not self._fds:
            self._names.clear()

    def _go_down(self, name: bytes, create: bool) -> None:
        parent_fd = self._current_fd()
        try:
            fd = os.open(name, ENTER_FOLDER | os.O_NOFOLLOW, dir_fd=parent_fd)
        except FileNotFoundError:
            if not create:
                raise
            with suppress(FileExistsError):  # another process was quicker
                os.mkdir(name, dir_fd=parent_fd)
            fd = os.open(name, ENTER_FOLDER | os.O_NOFOLLOW, dir_fd=parent_fd)
        except OSError as error:
            if error.errno not in BLOCKED or not self._may_follow(b"/".join([*self._names, name])):
                raise
            fd = os.open(name, ENTER_FOLDER, dir_fd=parent_fd)
        self._names.append(name)
        self._fds.append(fd)
        if len(self._fds) > self._keep:
            release(self._fds.pop(0))
