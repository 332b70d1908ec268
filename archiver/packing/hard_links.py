"""Remembers the entries that later ones may be hard links to."""

from __future__ import annotations

from archiver.fs.folders import identity, version_of
from formats.container.catalog import SUPERSEDES, Details, Place, Row
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import os

# A tar's hard link has no extended attributes of its own. Its row repeats those of its target, so
# that it is complete without that entry. Any member can become a target, so only this much is kept
# for one, and for all. Beyond that, a restored link has them only by sharing its target's inode.
_MAX_ATTRIBUTE_BYTES = 4 << 10
_MAX_KEPT_BYTES = 16 << 20
_ATTRIBUTE_OVERHEAD = 128  # the memory of an attribute besides its name and value

_Attributes = tuple[tuple[bytes, bytes], ...]


class Target(NamedTuple):
    """What a hard link takes from the entry that it is another name for."""

    path: bytes
    place: Place
    kind: int
    size: int
    details: Details | None

    def link_from(self, row: Row) -> Row:
        """`row` as a hard link to this entry."""
        details = self.details.__copy__() if self.details else Details()
        details.attributes = row.details.attributes or details.attributes
        details.link, details.link_path = self.place, self.path
        details.content = details.content or (self.place if self.size else None)
        flags = row.flags & SUPERSEDES
        return row._replace(kind=self.kind, flags=flags, size=self.size, details=details)


class LinkTargets:
    """An archive names a link's target by its path, and the disk by its inode."""

    def __init__(self) -> None:
        self.by_path: dict[bytes, Target] = {}
        self._by_inode: dict[tuple[int, ...], tuple[Target, int]] = {}  # with the links to come
        self._attributes: dict[_Attributes, list[tuple[bytes, bytes]]] = {}
        self._kept_bytes = 0

    def remember_path(self, row: Row, place: Place) -> None:
        self.by_path[row.path] = _target(row, place, self._kept(row.details.attributes))

    def remember_inode(self, status: os.stat_result, row: Row, place: Place) -> None:
        self._by_inode[_inode_key(status)] = _target(row, place, []), status.st_nlink - 1

    def take(self, status: os.stat_result) -> Target | None:
        """The target of a name on disk. It is forgotten once its last name has come."""
        key = _inode_key(status)
        target, links_left = self._by_inode.pop(key, (None, 0))
        if target and links_left > 1:
            self._by_inode[key] = target, links_left - 1
        return target

    def _kept(self, attributes: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
        """The attributes, as one list for all entries that have the same; none past the limits."""
        size = sum(_ATTRIBUTE_OVERHEAD + len(name) + len(value) for name, value in attributes)
        if not 0 < size <= _MAX_ATTRIBUTE_BYTES:
            return []
        key = tuple(attributes)
        if key not in self._attributes and self._kept_bytes < _MAX_KEPT_BYTES:
            self._attributes[key] = attributes
            self._kept_bytes += size
        return self._attributes.get(key, [])


def _inode_key(status: os.stat_result) -> tuple[int, ...]:
    """A file that has changed since its first name was stored counts as another."""
    return *identity(status), *version_of(status)


def _target(row: Row, place: Place, attributes: list[tuple[bytes, bytes]]) -> Target:
    details = row.details.__copy__()
    details.pieces, details.attributes = [], attributes
    return Target(row.path, place, row.kind, row.size, None if details.is_empty else details)
