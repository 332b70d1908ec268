"""Finds the names that stand in an archived folder on disk, and that no entry has."""

from __future__ import annotations

from archiver.base.names import join
from formats.container.catalog import is_inside, path_key

Unmet = list[tuple[bytes, bytes]]  # each a folder, and a name in it


class MetInOrder:
    """A folder that has been left is done, so only the current way is kept."""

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
    """Any name may still come, so nothing is known before the end."""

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
