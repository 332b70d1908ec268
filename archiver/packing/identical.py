"""Recognises a large file whose content the archive already holds.

Deduplication finds such bytes too, but not at level 0, and each repeat costs the decoding of a
frame. A whole copy costs none: its row refers to the original, and the reader copies that file.

Sizes and samples only pick the candidates. A file on disk is then compared byte by byte with the
original's file. A streamed file, whose original cannot be read again, must have the same SHA-256.
"""

from __future__ import annotations

import os
from contextlib import closing

from archiver.fs.atomic import read_all
from archiver.fs.folders import OPEN_FILE, open_long_path, version_of
from archiver.sources.disk.contents import DiskEntry, FileReader
from archiver.sources.entries import LARGE_FILE
from archiver.storage.spool import Spool
from formats.container.checksum import RunningChecksum, checksum
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator

    from formats.container.catalog import Place

# Bounds the memory of both the writer and the reader. Later files are stored as they come.
_MAX_ORIGINALS = 100_000
# Bounds the reading that files with the same size and samples can cause.
_MAX_CANDIDATES = 4
_SAMPLE_SIZE = 1024
_CHUNK_SIZE = 256 << 10
# Of a streamed file that may be a copy. The rest waits in a temporary file.
_MAX_HELD_IN_MEMORY = 16 << 20


class _DiskOriginal(NamedTuple):
    place: Place
    location: bytes
    # The file stands for the stored bytes only if both are still the same. Its times show any
    # change that is made on purpose, and the checksum one that came within the clock's step.
    version: int
    checksum: int


class Candidate(NamedTuple):
    """A large file on disk: a copy of `original`, or else one that may get copies later."""

    fingerprint: int
    original: Place | None
    checksum: RunningChecksum  # of the bytes that the builder stores


class Originals:
    """The large files that the archive holds so far."""

    def __init__(self) -> None:
        self._by_fingerprint: dict[int, tuple[_DiskOriginal, ...]] = {}
        self._count = 0
        self.by_digest: dict[bytes, Place] = {}  # the streamed ones
        self.sizes_by_start: dict[int, set[int]] = {}  # by the checksum of their first bytes

    def streamed(self, stated_size: int) -> StreamedFile:
        return StreamedFile(self, stated_size)

    def look_up(self, entry: DiskEntry) -> Candidate | None:
        """Looks a large file up. None means that it is no copy, and cannot become an original."""
        reader, size = entry.reader, entry.row.size
        if not isinstance(reader, FileReader) or reader.skips_holes:
            return None
        try:
            offsets = (0, size // 2, size - _SAMPLE_SIZE)
            key = checksum(b"".join(os.pread(reader.fd, _SAMPLE_SIZE, at) for at in offsets), size)
            for original in self._by_fingerprint.get(key, ()):
                if _is_identical(reader.fd, size, original) and not reader.has_changed():
                    return Candidate(key, original.place, RunningChecksum())
        except OSError:
            return None  # the file is then stored in full, and its errors come up there
        return Candidate(key, None, RunningChecksum()) if self._count < _MAX_ORIGINALS else None

    def remember(self, candidate: Candidate, entry: DiskEntry, place: Place) -> None:
        version, key = hash(version_of(entry.status)), candidate.fingerprint
        original = _DiskOriginal(place, entry.location, version, candidate.checksum.intdigest())
        others = self._by_fingerprint.get(key, ())[: _MAX_CANDIDATES - 1]
        self._by_fingerprint[key] = (original, *others)
        self._count += 1


def _is_identical(fd: int, size: int, original: _DiskOriginal) -> bool:
    running = RunningChecksum()
    offset = 0
    try:
        with open(open_long_path(original.location, OPEN_FILE), "rb", buffering=0) as other:
            while offset <= size and (chunk := os.pread(fd, _CHUNK_SIZE, offset)):
                if chunk != read_all(other.fileno(), len(chunk), offset):
                    return False
                running.update(chunk)
                offset += len(chunk)
            if hash(version_of(os.fstat(other.fileno()))) != original.version:
                return False
    except OSError:
        return False  # the original is gone, or unreadable by now
    return offset == size and running.intdigest() == original.checksum


class StreamedFile:
    """A file that can be read only once. Its bytes are held back while it may be a copy."""

    def __init__(self, originals: Originals, stated_size: int) -> None:
        from hashlib import sha256

        self.size = 0
        self._originals = originals
        self._stated_size = stated_size  # 0 if it is not known
        self._digest = sha256()
        self._start = RunningChecksum()
        self._limit = LARGE_FILE  # the most to hold: then the size of the largest candidate
        self._held: list[bytes] = []
        self._spool: Spool | None = None

    @property
    def can_be_original(self) -> bool:
        return self.size >= LARGE_FILE and len(self._originals.by_digest) < _MAX_ORIGINALS

    def hold(self, data: bytes | memoryview) -> bool:
        """Takes in the next bytes. If it returns False, the caller stores `release()` and them."""
        before, self.size = self.size, self.size + len(data)
        self._digest.update(data)
        if before < LARGE_FILE:
            self._start.update(data[: LARGE_FILE - before])
        if before < LARGE_FILE <= self.size:
            sizes = self._originals.sizes_by_start.get(self._start.intdigest(), {0})
            stated = self._stated_size
            self._limit = (stated if stated in sizes else 0) if stated else max(sizes)
        if self.size > self._limit:
            return False
        if self.size <= _MAX_HELD_IN_MEMORY:
            self._held.append(bytes(data))
            return True
        try:
            self._spool = self._spool or Spool()
            self._spool.append(data)
        except HzError:
            return False  # with a full TMPDIR, the file is stored in full
        return True

    def release(self) -> Iterator[bytes]:
        """Gives back the bytes that were held, and holds no more."""
        held, spool = self._held, self._spool
        self._held, self._spool, self._limit = [], None, 0
        yield from held
        if spool:
            with closing(spool):
                for offset in range(0, spool.size, _CHUNK_SIZE):
                    yield spool.read(offset, min(_CHUNK_SIZE, spool.size - offset))

    def original(self) -> Place | None:
        """The place of an identical file, if the whole of this one is held. It is then dropped."""
        is_held = self.size <= self._limit
        place = self._originals.by_digest.get(self._digest.digest()) if is_held else None
        if place and self._spool:
            self._spool.close()
        return place

    def remember(self, place: Place) -> None:
        if self.can_be_original:
            self._originals.by_digest[self._digest.digest()] = place
            self._originals.sizes_by_start.setdefault(self._start.intdigest(), set()).add(self.size)
