"""Detects names that a file system folds: `A` taken for `a`, or one Unicode form for another."""

from __future__ import annotations

from archiver.fs.folders import Cursor, common_length, list_folder


class CaseFolding:
    """Compares names with listings, which it keeps for the folders above the last path."""

    def __init__(self, root_fd: int) -> None:
        self._cursor = Cursor(root_fd, keep=2)
        self._last_folder: list[bytes] = []
        self._listings: list[set[bytes]] = []  # of the root, and of each folder on the way

    def close(self) -> None:
        self._cursor.close()

    def is_exact(self, path: bytes) -> bool:
        """Whether what exists under this path has just this name, in every component."""
        names = path.split(b"/")
        shared = common_length(names[:-1], self._last_folder)
        self._last_folder = names[:-1]
        del self._listings[shared + 1 :]
        self._listings += (set() for _ in range(len(self._listings), len(names)))
        for depth in range(shared, len(names)):
            if not self._lists(names, depth):
                self._last_folder = names[:depth]
                return False
        return True

    def _lists(self, names: list[bytes], depth: int) -> bool:
        if names[depth] not in self._listings[depth]:
            try:
                self._listings[depth] = list_folder(self._cursor.open(b"/".join(names[:depth])))
            except PermissionError:
                return True  # a drop box cannot be listed
        return names[depth] in self._listings[depth]
