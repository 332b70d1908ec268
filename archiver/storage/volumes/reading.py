"""Reads volumes as one file."""

from __future__ import annotations

import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable

from archiver.base.names import quoted, shown
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER, OPEN_FILE, identity, release
from archiver.storage.volumes import MAX_VOLUMES, find_volumes, volume_path
from formats.errors import DamagedArchive

Opener = Callable[[bytes, int, int], int]  # takes a name, flags and a folder's descriptor


def open_volumes(path: bytes, count: int | None, fill_gaps: bool, opener: Opener) -> Volumes | None:
    """Opens the volumes that ARCHIVE or ARCHIVE.001 names. Returns None if there are none."""
    base = path.removesuffix(b".001")
    found = find_volumes(base, count or MAX_VOLUMES)
    if not found or (1 not in found and os.path.lexists(path)):
        return None
    if 1 not in found and not fill_gaps:
        raise DamagedArchive(f"{shown(volume_path(base, 1))} is missing", missing_hint(path))
    return Volumes(base, found, fill_gaps, opener)


def missing_hint(name: bytes) -> str:
    return f"Put it back. If the archive has recovery data, try `hz repair {quoted(name)}`."


class _OpenVolume:
    """A descriptor that is closed as soon as no thread refers to it."""

    def __init__(self, number: int, fd: int) -> None:
        self.number, self.fd = number, fd

    def __del__(self) -> None:
        release(self.fd)


class Volumes:
    """Joins volumes up to the first missing one, or with `fill_gaps` reads zeros in its place.

    A volume says nothing about itself, so the last ones may be left from an earlier archive. The
    layers inside know where this one ends, which is at one of `ends`.
    """

    def __init__(
        self, base: bytes, found: dict[int, os.stat_result], fill_gaps: bool, opener: Opener
    ) -> None:
        self._opener = opener
        self.base = base
        self.identities: set[tuple[int, int] | None] = set(map(identity, found.values()))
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
        self._latest: _OpenVolume | None = None
        # With the folder held open, the program is free to change its working directory.
        self._folder_fd = os.open(os.path.dirname(base) or b".", ENTER_FOLDER)

    @property
    def has_gap(self) -> bool:
        return self.first_gap < max(self.sizes)

    @property
    def missing(self) -> bytes | None:
        """The path of the first missing volume, or None if the last one is short and so final."""
        is_after_short_one = not self.has_gap and self.sizes[self.first_gap - 1] < self.sizes[1]
        return None if is_after_short_one else volume_path(self.base, self.first_gap)

    def are_whole_up_to(self, end: int) -> bool:
        """Whether a volume ends there, and no zeros stand in for anything before."""
        count = self.ends.index(end) + 1 if end in self.ends else 0
        return 0 < count < self.first_gap and self._starts[1:count] == self.ends[: count - 1]

    def written_size(self, total: int, has_last: bool) -> int:
        """Infers the volume size with which an archive of `total` bytes was written."""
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

    def read_some_into(self, offset: int, buffer: memoryview) -> int:
        """Reads from the one volume that holds `offset`. Safe for threads and forks."""
        number = bisect_right(self._starts, offset)
        if number in self.sizes and offset < self.ends[number - 1]:
            volume = self._open(number)
            part = buffer[: self.ends[number - 1] - offset]
            return os.preadv(volume.fd, [part], offset - self._starts[number - 1])
        gap_end = self._starts[number] if number < len(self._starts) else self.ends[-1]
        size = min(len(buffer), max(gap_end - offset, 0))
        buffer[:size] = bytes(size)
        return size

    def _open(self, number: int) -> _OpenVolume:
        volume = self._latest  # in one step, since another thread may replace it
        if not volume or volume.number != number:
            path = volume_path(self.base, number)
            with Attempt("read", path):
                fd = self._opener(os.path.basename(path), OPEN_FILE, self._folder_fd)
            self._latest = volume = _OpenVolume(number, fd)
        return volume

    def close(self) -> None:
        fd, self._folder_fd, self._latest = self._folder_fd, -1, None
        if fd >= 0:
            release(fd)
