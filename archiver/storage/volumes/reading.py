"""Reads volumes as one file."""

from __future__ import annotations

import io
import os
from bisect import bisect_right
from collections import Counter
from typing import TYPE_CHECKING

from archiver.base.names import quoted, shown
from archiver.fs.failures import Attempt
from archiver.fs.folders import OPEN_FILE, identity, release
from archiver.storage.volumes import MAX_VOLUMES, find_volumes, volume_path
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


def open_volumes(path: bytes, count: int | None, *, fill_gaps: bool) -> Volumes | None:
    """Takes ARCHIVE or ARCHIVE.001. None if there are no volumes of that name."""
    base = path.removesuffix(b".001")
    found = find_volumes(base, count or MAX_VOLUMES)
    if not found or (1 not in found and os.path.lexists(path)):
        return None
    if 1 not in found and not fill_gaps:
        raise DamagedArchive(f"{shown(volume_path(base, 1))} is missing", missing_hint(path))
    return Volumes(base, found, fill_gaps)


def missing_hint(name: bytes) -> str:
    return f"Put it back. If the archive has recovery data, try `hz repair {quoted(name)}`."


class Volumes(io.RawIOBase):
    """Goes up to the first gap, or with zeros for what is missing.

    A volume says nothing about itself, so the last ones may be left from an earlier archive. The
    layers inside know where this one ends, which is at one of `ends`.
    """

    def __init__(self, base: bytes, found: dict[int, os.stat_result], fill_gaps: bool) -> None:
        self.base = base
        self.identities = {identity(status) for status in found.values()}
        self.sizes = {number: status.st_size for number, status in found.items()}
        self.first_gap = min(set(range(1, len(found) + 2)) - set(found))
        # Of the sizes that are as common as any, the largest.
        votes = Counter(self.sizes.values())
        self.volume_size = max(votes, key=lambda size: (votes[size], size))
        self.ends: list[int] = []
        self._starts: list[int] = []
        start = 0
        for number in range(1, max(found) + 1 if fill_gaps else self.first_gap):
            size = self.sizes.get(number, self.volume_size)
            self._starts.append(start)
            self.ends.append(start + size)
            start += max(size, self.volume_size) if fill_gaps else size
        self._position = 0
        self._number, self._fd = 0, -1

    @property
    def has_gap(self) -> bool:
        return self.first_gap < max(self.sizes)

    @property
    def missing(self) -> bytes | None:
        """The volume that is lacking if the archive goes on beyond those that are there."""
        is_after_short_one = not self.has_gap and self.sizes[self.first_gap - 1] < self.sizes[1]
        return None if is_after_short_one else volume_path(self.base, self.first_gap)

    def are_whole_up_to(self, end: int) -> bool:
        """Whether a volume ends there, and no zeros stand in for anything before."""
        count = self.ends.index(end) + 1 if end in self.ends else 0
        return 0 < count < self.first_gap and self._starts[1:count] == self.ends[: count - 1]

    def written_size(self, total: int, has_last: bool) -> int:
        """The size that the volumes of `total` bytes were written with, as far as it shows."""
        count = max(self.sizes)
        if has_last and count == 1:
            return total
        if sum(self.sizes.values()) == total and not self.has_gap:  # they may only be out of order
            return self.volume_size
        if has_last and list(self.sizes.values()).count(self.volume_size) == 1:
            size, rest = divmod(total - self.sizes[count], count - 1)
            if not rest and size >= self.sizes[count]:
                return size
        first = self.sizes.get(1) if count == 2 else None  # the last has no say against it
        return max(first or self.volume_size, total // MAX_VOLUMES + 1)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._position = offset + (0, self._position, self.ends[-1])[whence]
        return self._position

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        number = bisect_right(self._starts, self._position)
        limit = self._starts[number] if number < len(self._starts) else self.ends[-1]
        room = memoryview(buffer)[: max(limit - self._position, 0)]
        if number in self.sizes and self._position < self.ends[number - 1]:
            room = room[: self.ends[number - 1] - self._position]
            size = os.preadv(self._open(number), [room], self._position - self._starts[number - 1])
        else:
            size = len(room)
            room[:] = bytes(size)
        self._position += size
        return size

    def _open(self, number: int) -> int:
        if number != self._number:
            self._release()
            path = volume_path(self.base, number)
            with Attempt("read", path):
                self._fd = os.open(path, OPEN_FILE)
            self._number = number
        return self._fd

    def _release(self) -> None:
        fd, self._fd, self._number = self._fd, -1, 0
        if fd >= 0:
            release(fd)

    def close(self) -> None:
        self._release()
        super().close()
