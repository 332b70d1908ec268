"""The entries of an archive as a file system has them: by path, with inodes and link counts."""

from __future__ import annotations

import os
import stat
from array import array
from bisect import bisect_left
from collections import Counter

from archiver.base.names import is_safe
from formats.container.catalog import (
    CONTINUED,
    NANOSECONDS,
    PIECED,
    Place,
    path_key,
    path_keys,
)
from formats.container.limits import MAX_PATH_DEPTH, MAX_ROWS
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.reading.reader import Reader
    from formats.container.segment import Segment

BLOCK_SIZE = 512  # the unit of `st_blocks`
# FUSE cannot list a folder that has a longer name in it.
MAX_NAME_SIZE = 1024

# By the kind of entry.
_TYPES = (stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK, stat.S_IFIFO, stat.S_IFCHR, stat.S_IFBLK)
_ROOT_INODE = 1
_MAX_MAJOR, _MAX_MINOR = 0xFFF, 0xFFFFF  # in the kernel's device numbers


class Node(NamedTuple):
    """An entry, or a folder that has no entry and is only on the way to one."""

    number: int  # of the entry, or else of the first one beneath the folder
    implied_depth: int | None = None  # of such a folder; the root's is 0


class Tree:
    """Takes about 200 bytes an entry. Entries are numbered in the order of the archive."""

    def __init__(self, reader: Reader) -> None:
        self.left_out = 0  # entries whose paths no file system can show
        self._store = reader.store
        self._keys: list[bytes] = []
        self._columns = tuple(array(code) for code in "BHqIIIq")
        self._kinds, self._modes, self._seconds, self._nanoseconds = self._columns[:4]
        self._uids, self._gids, self._sizes = self._columns[4:]
        # Places, each as one integer. The names of a hard-linked file have the same first row.
        self._first_rows = array("q")
        self._last_rows = array("q")
        self._originals: dict[int, int] = {}  # by entry, for copies and hard links
        self._data_sizes: Counter[int] = Counter()  # by first row, for files that may have holes
        self._targets: dict[int, bytes] = {}
        self._devices: dict[int, tuple[int, int]] = {}
        self._has_attributes = False
        linked: set[int] = set()
        any_order = False
        for segment in reader.segments():
            self._add(segment, linked)
            any_order = segment.catalog.any_order
        self._link_counts = Counter(filter(linked.__contains__, self._first_rows))
        self._order: range | array[int] = range(len(self._keys))  # the entry of each key
        if any_order:
            self._order = array("q", sorted(self._order, key=self._keys.__getitem__))
            self._keys.sort()
        self._inode_limit = _ROOT_INODE + 1 + max(self._last_rows, default=0) + 1

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def content_size(self) -> int:
        return sum(self._sizes)

    def find(self, path: bytes) -> Node | None:
        """The root's path is empty."""
        keys, key = self._keys, path_key(path)
        if not key:
            return Node(self._order[0] if keys else -1, 0)
        rank = bisect_left(keys, key)
        if rank < len(keys) and keys[rank] == key:
            return Node(self._order[rank])
        if rank < len(keys) and keys[rank].startswith(key + b"\0"):
            return Node(self._order[rank], key.count(0) + 1)
        return None

    def children(self, folder: bytes, rank: int = 0) -> Iterator[tuple[bytes, Node, int]]:
        """Yields each name in a folder, its node, and the `rank` from which to go on after it."""
        keys, prefix = self._keys, path_key(folder) + b"\0" if folder else b""
        rank = bisect_left(keys, prefix, rank)
        while rank < len(keys) and keys[rank].startswith(prefix):
            name, is_deeper, _ = keys[rank][len(prefix) :].partition(b"\0")
            node = Node(self._order[rank], prefix.count(0) + 1 if is_deeper else None)
            rank = bisect_left(keys, prefix + name + b"\1", rank)
            yield name, node, rank

    def status(self, node: Node) -> dict[str, int]:
        """Returns the fields of `struct stat`, with times in nanoseconds."""
        number = node.number
        time = self._seconds[number] * NANOSECONDS + self._nanoseconds[number] if self else 0
        # To `find`, a folder with one link does not tell how many folders it holds.
        status = {"st_nlink": 1, "st_atime": time, "st_mtime": time, "st_ctime": time}
        if node.implied_depth is not None:
            serial = self._inode_limit + number * MAX_PATH_DEPTH + node.implied_depth
            status["st_ino"] = serial if node.implied_depth else _ROOT_INODE
            status["st_mode"] = stat.S_IFDIR | 0o755
            status["st_uid"], status["st_gid"] = os.getuid(), os.getgid()
            return status
        first_row, size = self._first_rows[number], self._sizes[number]
        data_size = self._data_sizes.get(self._originals.get(number, first_row), size)
        status["st_ino"] = _ROOT_INODE + 1 + first_row
        status["st_nlink"] = self._link_counts.get(first_row, 1)
        file_type = _TYPES[self._kinds[number]]
        status["st_mode"] = file_type | (0o777 if stat.S_ISLNK(file_type) else self._modes[number])
        status["st_uid"], status["st_gid"] = self._uids[number], self._gids[number]
        status["st_size"] = size or len(self.target(node))
        status["st_blocks"] = -(-data_size // BLOCK_SIZE)
        if device := self._devices.get(number):
            fits = device[0] <= _MAX_MAJOR and device[1] <= _MAX_MINOR
            status["st_rdev"] = os.makedev(*device) if fits else 0
        return status

    def target(self, node: Node) -> bytes:
        return self._targets.get(node.number, b"")

    def content(self, node: Node) -> tuple[Place, int]:
        """Returns where a file's bytes are, and its size."""
        place = self._originals.get(node.number, self._first_rows[node.number])
        return Place(*divmod(place, MAX_ROWS)), self._sizes[node.number]

    def attributes(self, node: Node) -> dict[bytes, bytes]:
        """Fetches the extended attributes from the catalog: they can be too large to keep."""
        if node.implied_depth is not None or not self._has_attributes:
            return {}
        segment, row = divmod(self._last_rows[node.number], MAX_ROWS)
        return dict(self._store.segment(segment).catalog.row(row).details.attributes)

    def _add(self, segment: Segment, linked: set[int]) -> None:
        catalog, start = segment.catalog, segment.number * MAX_ROWS
        rows = entries = catalog.entries()
        if not is_safe(b"/".join(catalog.paths)) or max(map(len, catalog.paths)) > MAX_NAME_SIZE:
            rows = [row for row in entries if _can_be_shown(catalog.paths[row])]
            self.left_out += len(entries) - len(rows)
        first = len(self._keys)
        self._keys += path_keys([catalog.paths[row] for row in rows])
        sources = [catalog.kinds, catalog.modes, catalog.seconds, catalog.nanoseconds]
        sources += [catalog.uids, catalog.gids, catalog.sizes]
        for column, source in zip(self._columns, sources, strict=True):
            column.extend(map(source.__getitem__, rows))
        self._last_rows.extend(map(start.__add__, rows))
        self._first_rows += self._last_rows[first:]
        for row, flags in enumerate(catalog.flags):
            if flags & PIECED and (place := segment.place(row)):
                self._data_sizes[_packed(place)] += segment.stored_size(row)
        for number, row in enumerate(rows, first):
            if catalog.flags[row] & CONTINUED and segment.resumed:
                self._first_rows[number] = _packed(segment.resumed)
            if not (details := catalog.details.get(row)):
                continue
            self._has_attributes |= bool(details.attributes)
            if details.link:
                self._first_rows[number] = _packed(details.link)
                linked.add(_packed(details.link))
            if details.content:
                self._originals[number] = _packed(details.content)
            if details.target:
                self._targets[number] = details.target
            if details.device:
                self._devices[number] = details.device


def _packed(place: Place) -> int:
    return place.segment * MAX_ROWS + place.row


def _can_be_shown(path: bytes) -> bool:
    return is_safe(path) and max(map(len, path.split(b"/"))) <= MAX_NAME_SIZE
