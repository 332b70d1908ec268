"""A folder that the scan is in."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.base.names import join
from archiver.fs.folders import release

if TYPE_CHECKING:
    from collections.abc import Set

    from archiver.sources.disk.exclusions import Origin
    from archiver.sources.disk.gitignore import Ignores

    # What `read_entries` in fs/_batch.pyi takes, and what it says of a folder that it stops in.
    Listing = tuple[int, int, bytes, tuple[bytes, ...], Set[bytes], Set[bytes]]
    Entered = tuple[int, int, bytes, bytes]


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
        # By the listing alone. `folders` are those that a batch may go into.
        self.not_files: set[bytes] = set()
        self.folders: set[bytes] = set()
        self.ignores: Ignores | None = None

    def ignores_for(self, name: bytes) -> Ignores | None:
        return self.ignores.descend(name) if self.ignores else None

    def half_done(self, fd: int, inode: int, name: bytes, children: bytes) -> Folder:
        """The folder inside this one that a batch has stopped in, as `walk.c` describes it."""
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
