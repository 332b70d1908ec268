"""Finds the names that stand in an archived folder on disk, and that no entry has."""

from __future__ import annotations

import os
import stat

from archiver.base.names import join
from formats.container.catalog import is_inside, path_key
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.options import PackOptions
    from archiver.sources.disk.left_out import LeftOut
    from archiver.storage.archive_files import ArchiveFiles

Unmet = list[tuple[bytes, bytes]]  # each a folder, and a name in it


class MetInOrder:
    """Tracks the names met so far in path order, where a folder that is left is done."""

    def __init__(self) -> None:
        self._way: list[bytes] = []
        self.folders: list[tuple[bytes, set[bytes]]] = []  # each with the names not yet met

    def __contains__(self, path: bytes) -> bool:
        return path in self._way

    def enter(self, folder: bytes, names: set[bytes]) -> None:
        self.folders.append((folder, names))

    def add(self, path: bytes) -> Unmet:
        unmet = []
        while self.folders and not is_inside(path, self.folders[-1][0]):
            unmet += self._leave()
        while self._way and not is_inside(path, self._way[-1]):
            self._way.pop()
        self._way.append(path)
        if self.folders:
            folder, names = self.folders[-1]
            names.discard(path.removeprefix(join(folder, b"")).partition(b"/")[0])
        return unmet

    def end(self) -> Unmet:
        return [item for _ in range(len(self.folders)) for item in self._leave()]

    def _leave(self) -> Unmet:
        folder, names = self.folders.pop()
        return [(folder, name) for name in sorted(names)]


class MetInAnyOrder:
    """Tracks the names met so far in any order, where nothing is known before the end."""

    def __init__(self, start: MetInOrder) -> None:
        """`start` has met no entry, but may have entered the top folder."""
        self._folders = dict(start.folders)
        self._is_entry: dict[bytes, bool] = {}  # False for a folder that is only on the way to one

    def __contains__(self, path: bytes) -> bool:
        return self._is_entry.get(path, False)

    def enter(self, folder: bytes, names: set[bytes]) -> None:
        self._folders[folder] = {n for n in names if join(folder, n) not in self._is_entry}

    def add(self, path: bytes) -> Unmet:
        self._is_entry[path] = True
        while path:
            path, _, name = path.rpartition(b"/")
            if path in self._folders:
                self._folders[path].discard(name)
            if path in self._is_entry:
                break
            self._is_entry[path] = False
        return []

    def end(self) -> Unmet:
        folders = sorted(self._folders, key=path_key)
        return [(folder, name) for folder in folders for name in sorted(self._folders[folder])]


class NeverPacked:
    """Knows what `pack` leaves out: sockets, the archive itself, and what its flags exclude."""

    def __init__(self, location: bytes, options: PackOptions, archive_files: ArchiveFiles) -> None:
        self._location = location
        self._options = options._replace(directory=location)
        self._archive_files = archive_files
        self._has_flags = options.exclude or options.gitignore or options.exclude_caches
        # The outermost folders of the archive, which stand for the sources that `pack` was given.
        self._sources: dict[bytes, LeftOut] = {}

    def enter(self, folder: bytes) -> None:
        if self._has_flags and not self._source_above(folder):
            from archiver.sources.disk.left_out import LeftOut
            from archiver.sources.disk.paths import SourcePath

            source = SourcePath(folder, os.path.join(self._location, folder or b"."))
            self._sources[folder] = LeftOut([source], self._options)

    def includes(self, path: bytes, status: os.stat_result) -> bool:
        if stat.S_ISSOCK(status.st_mode) or self._archive_files.includes(path, status):
            return True
        left_out = self._source_above(path)
        return bool(left_out and left_out.covers(path, stat.S_ISDIR(status.st_mode)))

    def _source_above(self, path: bytes) -> LeftOut | None:
        outermost = None
        while path and self._sources:
            path = path.rpartition(b"/")[0]
            outermost = self._sources.get(path, outermost)
        return outermost
