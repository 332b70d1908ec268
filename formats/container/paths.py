"""The paths of an archive in any order. Writer and reader hold them to the same rules."""

from __future__ import annotations

from formats.container import limits
from formats.container.catalog import FOLDER, Details

BENEATH_NO_FOLDER = "it lies beneath an entry that is no folder"
ABOVE_OTHERS = "it is no folder, but other entries lie beneath it"


class Paths:
    def __init__(self) -> None:
        self._kinds: dict[bytes, int] = {}
        self._parents: set[bytes] = set()  # with a row of their own, or without
        self._cost = 0

    def __contains__(self, path: bytes) -> bool:
        return path in self._kinds

    @property
    def is_overfull(self) -> bool:
        return self._cost > limits.MAX_UNORDERED_COST

    def has_content(self, folder: bytes) -> bool:
        return folder in self._parents

    def conflict(self, path: bytes, kind: int) -> str | None:
        """Why such an entry cannot stand among the others, even if it may supersede one."""
        if kind != FOLDER and path in self._parents:
            return ABOVE_OTHERS
        while (path := path.rpartition(b"/")[0]) and path not in self._parents:
            if self._kinds.get(path, FOLDER) != FOLDER:
                return BENEATH_NO_FOLDER
        return None

    def add(self, path: bytes, kind: int, details: Details) -> None:
        """For an entry that has no conflict."""
        self._kinds[path] = kind
        self._cost += len(path) + limits.UNORDERED_PATH_COST
        self._cost += len(details.target or b"") + len(details.link_path)
        while (path := path.rpartition(b"/")[0]) and path not in self._parents:
            self._parents.add(path)
            self._cost += len(path) + limits.UNORDERED_PATH_COST
