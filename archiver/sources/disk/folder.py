"""A folder that the walk is in, with the names that are still to come."""

from __future__ import annotations

import os
import stat

from archiver.base.names import join
from archiver.fs.folders import OPEN_FILE, release
from formats.container.rules import path_fits
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.sources.disk.exclusions import Origin
    from archiver.sources.disk.gitignore import Ignores

# No file system has longer names, so in a folder with this much room every path fits.
_LONGEST_NAME = 4096
# How a CACHEDIR.TAG must begin, by the Cache Directory Tagging Specification.
_CACHE_SIGNATURE = b"Signature: 8a477f597d28d172789f06886806bc55"


class Folder:
    def __init__(
        self,
        path: bytes,
        location: bytes,
        identity: tuple[int, int],
        fd: int,
        origin: Origin | None = None,
    ) -> None:
        self.origin = origin
        self.path = path
        self.path_prefix = join(path, b"")
        self.location = location
        self.location_prefix = location if location.endswith(b"/") else location + b"/"
        self.identity = identity
        self.fd: int | None = fd
        self.names: list[bytes] = []  # still to come, the next one last
        # By the listing alone. `folders` are those that `walk.c` may go into.
        self.not_files: set[bytes] = set()
        self.folders: set[bytes] = set()
        self.ignores: Ignores | None = None

    def read_names(
        self, fd: int, is_left_out: Callable[[Folder, os.DirEntry[str]], bool] | None
    ) -> None:
        files: list[str] = []
        folders: list[str] = []
        others: list[str] = []
        with os.scandir(fd) as listing:
            for child in listing:
                if is_left_out and is_left_out(self, child):
                    continue
                if child.is_file(follow_symlinks=False):
                    files.append(child.name)
                else:
                    (folders if child.is_dir(follow_symlinks=False) else others).append(child.name)
        # One call for all the names, since os.fsencode costs more than the listing itself.
        joined = os.fsencode("/".join(files + folders + others))
        names = joined.split(b"/") if joined else []
        is_near_limit = not path_fits(self.path_prefix + b"x" * _LONGEST_NAME)
        self.not_files = set(names if is_near_limit else names[len(files) :])
        self.folders = set(names[len(files) : len(files) + len(folders)])
        self.names = sorted(names, reverse=True)

    def ignores_for(self, name: bytes) -> Ignores | None:
        return self.ignores.descend(name) if self.ignores else None

    def half_done(self, fd: int, inode: int, name: bytes, children: bytes) -> Folder:
        """The subfolder that `walk.c` has stopped in, from what `read_entries` says of it."""
        identity = (self.identity[0], inode)
        inner = Folder(self.path_prefix + name, self.location_prefix + name, identity, fd)
        typed = children.split(b"/")[:-1]
        inner.names = [child[1:] for child in typed]
        inner.not_files = {child[1:] for child in typed if child[:1] != b"f"}
        inner.folders = {child[1:] for child in typed if child[:1] == b"d"}
        return inner

    def close(self) -> None:
        fd, self.fd = self.fd, None
        if fd is not None:
            release(fd)


def is_cache(folder: bytes, parent_fd: int | None = None) -> bool:
    """Whether the folder has a valid CACHEDIR.TAG: a regular file with the signature."""
    tag = folder + b"/CACHEDIR.TAG"
    try:
        if not stat.S_ISREG(os.lstat(tag, dir_fd=parent_fd).st_mode):
            return False
        with open(os.open(tag, OPEN_FILE, dir_fd=parent_fd), "rb") as file:
            return file.read(len(_CACHE_SIGNATURE)) == _CACHE_SIGNATURE
    except OSError:
        return False
