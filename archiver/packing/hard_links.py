"""Remembers the entries that later ones may be hard links to."""

from __future__ import annotations

import marshal

from archiver.fs import acl
from archiver.fs.folders import identity, version_of
from formats.container.catalog import SUPERSEDES, Details, Place, Row
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import os

# A tar's hard link has no extended attributes of its own. Its row repeats those of its target, so
# that it is complete without that entry. Any member can become a target, so all sets are kept in
# memory: each once, and as one string. These limits keep a hostile tar from taking all there is.
_MAX_KEPT_BYTES = 256 << 20
_MAX_REPEATED_BYTES = 256 << 20  # in all links together, beyond each one's allowance
_ALLOWANCE = 4 << 10
_OVERHEAD = 128  # the memory of an attribute or of a kept set, besides its bytes


class _Attributes(NamedTuple):
    encoded: bytes  # empty if there was no room
    cost: int  # of repeating them, beyond the allowance
    mode_mask: int  # the rights that are safe without the ACL


class Target(NamedTuple):
    """What a hard link takes from the entry that it is another name for."""

    path: bytes
    place: Place
    kind: int
    size: int
    details: Details | None  # without the attributes
    attributes: _Attributes | None = None

    def link_from(self, row: Row) -> Row:
        """`row` as a hard link to this entry."""
        details = self.details.__copy__() if self.details else Details()
        details.attributes = row.details.attributes
        details.link, details.link_path = self.place, self.path
        details.content = details.content or (self.place if self.size else None)
        flags = row.flags & SUPERSEDES
        return row._replace(kind=self.kind, flags=flags, size=self.size, details=details)


class LinkTargets:
    """An archive names a link's target by its path, and the disk by its inode."""

    def __init__(self) -> None:
        self.by_path: dict[bytes, Target] = {}
        self._by_inode: dict[tuple[int, ...], tuple[Target, int]] = {}  # with the links to come
        self._attributes: dict[bytes, _Attributes] = {}
        self._kept_bytes = self._repeated_bytes = 0
        self.links_without_attributes = 0  # those that the limits have cost their target's

    def remember_path(self, row: Row, place: Place) -> None:
        self.by_path[row.path] = _target(row, place, self._kept(row.details.attributes))

    def link_by_path(self, row: Row, target: Target) -> Row:
        """`row` as a hard link to one of `by_path`, with its attributes unless `row` has some."""
        link, kept = target.link_from(row), target.attributes
        if not kept or row.details.attributes:
            return link
        if not kept.encoded or self._repeated_bytes + kept.cost > _MAX_REPEATED_BYTES:
            self.links_without_attributes += 1
            return link._replace(mode=link.mode & kept.mode_mask)
        self._repeated_bytes += kept.cost
        link.details.attributes = marshal.loads(kept.encoded)
        return link

    def remember_inode(self, status: os.stat_result, row: Row, place: Place) -> None:
        self._by_inode[_inode_key(status)] = _target(row, place), status.st_nlink - 1

    def take(self, status: os.stat_result) -> Target | None:
        """The target of a name on disk. It is forgotten once its last name has come."""
        key = _inode_key(status)
        target, links_left = self._by_inode.pop(key, (None, 0))
        if target and links_left > 1:
            self._by_inode[key] = target, links_left - 1
        return target

    def _kept(self, attributes: list[tuple[bytes, bytes]]) -> _Attributes | None:
        if not attributes:
            return None
        encoded = marshal.dumps(attributes, 2)  # in this version, equal sets give equal bytes
        if kept := self._attributes.get(encoded):
            return kept
        access = dict(attributes).get(acl.ACCESS)
        mode_mask = acl.mode_without(access, 0o7777) if access else 0o7777
        if self._kept_bytes + len(encoded) > _MAX_KEPT_BYTES:
            return _Attributes(b"", 0, mode_mask)
        self._kept_bytes += len(encoded) + _OVERHEAD
        cost = max(len(encoded) + _OVERHEAD * len(attributes) - _ALLOWANCE, 0)
        kept = self._attributes[encoded] = _Attributes(encoded, cost, mode_mask)
        return kept


def _inode_key(status: os.stat_result) -> tuple[int, ...]:
    """A file that has changed since its first name was stored counts as another."""
    return *identity(status), *version_of(status)


def _target(row: Row, place: Place, attributes: _Attributes | None = None) -> Target:
    details = row.details.__copy__()
    details.pieces, details.attributes = [], []
    rest = None if details.is_empty else details
    return Target(row.path, place, row.kind, row.size, rest, attributes)
