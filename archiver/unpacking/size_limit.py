"""Holds an unpack to --max-size, and to the memory that a stranger's archive may claim."""

from __future__ import annotations

from archiver.base.names import size_text
from formats.container.catalog import CONTINUED, FOLDER, NO_DETAILS, Catalog, Details
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.selection import Wanted

# About what an inode and its place in a folder take on disk.
_ENTRY_COST = 256
# So that a limit which just fits the content is enough for any ordinary archive of that content.
_FREE_METADATA = 16 << 20
# About what Python needs to hold an attribute, beyond its bytes.
_ATTRIBUTE_COST = 128
LARGEST_ORDINARY = 1024
_MEMORY_LIMIT = 192 << 20
# Beyond this many, folders are forgotten, and count again when a path leads through them.
_MAX_KNOWN_FOLDERS = 1 << 19


class SizeLimit:
    """Counts what is written, and raises once it exceeds --max-size.

    Holes count, since a destination may fill them in. A hard link counts if it is copied.
    Metadata is counted apart, against the same limit, as empty entries fill a disk too.
    """

    def __init__(self, limit: int | None, archive_name: str) -> None:
        self._limit = limit
        self._archive_name = archive_name
        self._content = 0
        self._metadata = -_FREE_METADATA
        self._size_before = 0
        self._folders: set[int] = set()  # hashes, since paths can be huge

    def count_rows(self, catalog: Catalog, wanted: Wanted) -> None:
        if self._limit is None:
            return
        for number, path in wanted:
            details = catalog.details.get(number, NO_DETAILS)
            size = 0 if details.link else catalog.sizes[number]
            if catalog.flags[number] & CONTINUED:
                self.count_bytes(max(size - self._size_before, 0))
            else:
                self.count_bytes(size)
                new_names = self._new_names(path, catalog.kinds[number] == FOLDER)
                self._metadata += len(path) + _ENTRY_COST * new_names + size_of(details)
            self._size_before = size
            if self._metadata > self._limit:
                raise self._exceeded("has more entries and metadata", self._limit)

    def count_bytes(self, size: int) -> None:
        self._content += size
        if self._limit is not None and self._content > self._limit:
            raise self._exceeded("holds more", self._limit)

    def _new_names(self, path: bytes, is_folder: bool) -> int:
        """Counts the entry, and each folder above it that no earlier entry has made."""
        if len(self._folders) > _MAX_KNOWN_FOLDERS:
            self._folders.clear()
        before, key = len(self._folders), 0
        for name in path.split(b"/")[: None if is_folder else -1]:
            key = hash((key, name))
            self._folders.add(key)
        return max(len(self._folders) - before + (not is_folder), 1)

    def _exceeded(self, how: str, limit: int) -> HzError:
        return HzError(
            f"{self._archive_name} {how} than the {size_text(limit)} that --max-size allows",
            "Raise the limit if you trust the archive, or choose a part of it with --only.",
        )


class MemoryLimit:
    """Bounds what is held for entries with huge paths or attributes, which compress to nothing.

    Ordinary entries are not counted: each takes more room on the disk than in memory.
    """

    def __init__(self) -> None:
        self._left = _MEMORY_LIMIT

    def take(self, size: int) -> bool:
        """Returns whether there is room."""
        if size > LARGEST_ORDINARY:
            if size > self._left:
                return False
            self._left -= size
        return True

    def give_back(self, size: int) -> None:
        if size > LARGEST_ORDINARY:
            self._left += size


def size_of(details: Details) -> int:
    if details is NO_DETAILS:
        return 0
    attributes = sum(_ATTRIBUTE_COST + len(name) + len(value) for name, value in details.attributes)
    return attributes + len(details.target or b"")
