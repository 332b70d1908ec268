"""Answers "is this file the archive?", for whatever walks a tree that the archive may lie in.

A real run has `Output.files`. A dry run, an update and `test --against` use `ArchiveFiles.at`.
"""

from __future__ import annotations

import os
from contextlib import suppress

from archiver.base.names import shown
from archiver.fs.folders import identity
from archiver.storage.replacing import files_of, is_taken, kept_copies
from archiver.storage.spool import VISIBLE_SPOOLS
from archiver.storage.streams import identity_of_file
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable


class ArchiveFiles:
    """The files of the old archive and of the new one, and hz's kept copies and temporary files."""

    def __init__(self) -> None:
        self.new: set[tuple[int, int]] = set()  # by device and inode
        self._old: dict[tuple[int, int], bytes] = {}  # each with its file name
        self._folder_inode = 0  # of the folder that holds them, if that is known
        self._has_volumes = False
        self._kept_copies: dict[tuple[int, int], bytes] = {}
        self._met_copies: set[bytes] = set()

    @classmethod
    def beside(cls, path: bytes) -> ArchiveFiles:
        """Starts with no files, for a new archive that replaces none."""
        found = cls()
        with suppress(OSError):
            found._folder_inode = os.stat(os.path.dirname(path) or b".").st_ino
        return found

    @classmethod
    def at(cls, archive: object, *, with_volumes: bool = False) -> ArchiveFiles:
        """Finds the files of an archive, given as a path or a file object. Creates nothing.

        `with_volumes` is for an archive that is to be written in volumes.
        """
        if not isinstance(archive, bytes):
            found = cls()
            found.new.update(filter(None, [identity_of_file(archive)]))
            return found
        found = cls.beside(archive if with_volumes else os.path.realpath(archive))
        files = files_of(archive) if is_taken(archive) else {}
        if with_volumes or archive.endswith(b".001"):
            base = archive if with_volumes else archive.removesuffix(b".001")
            files |= files_of(base, in_volumes=True)
        if files and not os.path.islink(archive):  # or else they lie in another folder
            copies = kept_copies(archive)
            found._kept_copies = {identity(status): path for path, status in copies.items()}
            files = copies | files  # the archive's own name counts, if they share an inode
        for path, status in files.items():
            found._old[identity(status)] = os.path.basename(os.path.realpath(path))
        found._has_volumes = with_volumes
        return found

    def includes(self, name: bytes, status: os.stat_result) -> bool:
        """Whether the file that was found under this name or path must be left out."""
        file = identity(status)
        if file in self._old:  # another hard link to the old archive is an ordinary file
            is_included = status.st_nlink == 1 or os.path.basename(name) == self._old[file]
            if is_included and file in self._kept_copies:
                self._met_copies.add(self._kept_copies[file])
            return is_included
        return file in self.new or file in VISIBLE_SPOOLS

    def name_kept_copies(self, warn: Callable[[str], object]) -> None:
        """Names those that a walk has left out."""
        for path in sorted(self._met_copies):
            warn(f"{shown(path)}: left out: it is an old version of the archive, which hz has kept")

    def avoided_inodes(self, folder_fd: int) -> tuple[int, int] | None:
        """The two inodes that the C walk must leave to Python, when it starts in this folder.

        Where there are more files than two, these are the inodes of their folders. None means
        that this is such a folder, and so has no fast path. Ask anew before each call of the walk.
        """
        spools = VISIBLE_SPOOLS.copy()  # another thread may add one
        inodes = {inode for _, inode in (*self._old, *self.new, *spools)}
        if len(inodes) > 2 or self._has_volumes:
            inodes = {self._folder_inode, *spools.values()}
            if not self._folder_inode:
                inodes |= {inode for _, inode in self.new}
            if len(inodes := inodes - {0}) > 2 or os.fstat(folder_fd).st_ino in inodes:
                return None
        first, second, *_ = *inodes, 0, 0
        return first, second
