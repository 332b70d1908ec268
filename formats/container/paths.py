"""The paths of an archive in any order. Writer and reader hold them to the same rules."""

from __future__ import annotations

from formats.container import limits
from formats.container.catalog import FOLDER, Details

BENEATH_NO_FOLDER = "it lies beneath an entry that is no folder"
ABOVE_OTHERS = "it is no folder, but other entries lie beneath it"


_Tree = dict[bytes, "_Tree"]


class Paths:
    def __init__(self) -> None:
        self._kinds: dict[bytes, int] = {}
        # The folders that have content, with a row of their own or without. It is a tree of names,
        # since the whole paths of a deep entry's parents would take the square of its length.
        self._parents: _Tree = {}
        self._cost = 0

    def __contains__(self, path: bytes) -> bool:
        return path in self._kinds

    @property
    def is_overfull(self) -> bool:
        return self._cost > limits.MAX_UNORDERED_COST

    def has_content(self, folder: bytes) -> bool:
        names = folder.split(b"/")
        return self._descend(names)[1] == len(names)

    def conflict(self, path: bytes, kind: int) -> str | None:
        """Why such an entry cannot stand among the others, even if it may supersede one."""
        names = path.split(b"/")
        depth = self._descend(names)[1]
        if depth == len(names):
            return None if kind == FOLDER else ABOVE_OTHERS
        # Only the first parent that has no content can be an entry.
        if depth < len(names) - 1 and (parent := b"/".join(names[: depth + 1])):
            return None if self._kinds.get(parent, FOLDER) == FOLDER else BENEATH_NO_FOLDER
        return None

    def add(self, path: bytes, kind: int, details: Details) -> None:
        """Adds an entry, which must have no conflict."""
        self._kinds[path] = kind
        self._cost += len(path) + limits.UNORDERED_PATH_COST
        self._cost += len(details.target or b"") + len(details.link_path)
        names = path.split(b"/")[:-1]
        tree, depth = self._descend(names)
        if depth < len(names):
            size = sum(map(len, names[:depth])) + depth - 1
            for name in names[depth:]:
                tree, size = tree.setdefault(name, {}), size + 1 + len(name)
                self._cost += size and size + limits.UNORDERED_PATH_COST

    def _descend(self, names: list[bytes]) -> tuple[_Tree, int]:
        """Follows the names while they are folders with content. Returns where, and how deep."""
        tree = self._parents
        for depth, name in enumerate(names):
            if name not in tree:
                return tree, depth
            tree = tree[name]
        return tree, len(names)
