"""Recognises a large file whose content the archive already holds.

Repeats do that too, but not in any order: each costs the decoding of a frame. A whole copy costs
none, since the packer compares it with the first file and the reader copies the restored one.
"""

from __future__ import annotations

import os
from typing import NamedTuple

from archiver.fs.atomic import read_all
from archiver.fs.folders import OPEN_FILE, open_long_path, version_of
from formats.container.catalog import Place
from formats.container.checksum import RunningChecksum, checksum

# A smaller copy is left to the repeats and the match stage.
SMALLEST_SHARED_FILE = 64 << 10
# Bounds the memory of both the writer and the reader. Later files are stored as they come.
_MAX_ORIGINALS = 100_000
# Bounds the reading that files with the same size and samples can cause.
_MAX_CANDIDATES = 4
_SAMPLE_SIZE = 1024
_CHUNK_SIZE = 256 << 10


class _Original(NamedTuple):
    place: Place
    location: bytes
    # The file stands for the stored bytes only if both are still the same. Its times show any
    # change that is made on purpose, and the checksum one that came within the clock's step.
    version: int
    checksum: int


def fingerprint(fd: int, size: int) -> int:
    """Only picks the candidates. Identity comes from comparing all the bytes."""
    offsets = (0, size // 2, size - _SAMPLE_SIZE)
    return checksum(b"".join(os.pread(fd, _SAMPLE_SIZE, offset) for offset in offsets), size)


class Originals:
    def __init__(self) -> None:
        self._by_fingerprint: dict[int, tuple[_Original, ...]] = {}
        self._count = 0

    @property
    def has_room(self) -> bool:
        return self._count < _MAX_ORIGINALS

    def remember(
        self, key: int, place: Place, location: bytes, status: os.stat_result, stored_checksum: int
    ) -> None:
        original = _Original(place, location, _version(status), stored_checksum)
        others = self._by_fingerprint.get(key, ())[: _MAX_CANDIDATES - 1]
        self._by_fingerprint[key] = (original, *others)
        self._count += 1

    def find(self, key: int, fd: int, size: int) -> Place | None:
        for original in self._by_fingerprint.get(key, ()):
            if _is_identical(fd, size, original):
                return original.place
        return None


def _version(status: os.stat_result) -> int:
    return hash(version_of(status))


def _is_identical(fd: int, size: int, original: _Original) -> bool:
    running = RunningChecksum()
    offset = 0
    try:
        with open(open_long_path(original.location, OPEN_FILE), "rb", buffering=0) as other:
            while offset <= size and (chunk := os.pread(fd, _CHUNK_SIZE, offset)):
                if chunk != read_all(other.fileno(), len(chunk), offset):
                    return False
                running.update(chunk)
                offset += len(chunk)
            if _version(os.fstat(other.fileno())) != original.version:
                return False
    except OSError:
        return False  # the file is then stored in full, and its own errors come up there
    return offset == size and running.intdigest() == original.checksum
