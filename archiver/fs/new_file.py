"""A file that is being restored, piece by piece, under its temporary name."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, NamedTuple

from archiver.fs.atomic import Pending, write_all
from formats.catalog import Piece, extend_pieces
from formats.checksum import RunningChecksum

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

_CHUNK_SIZE = 1 << 20


class Written(NamedTuple):
    """What it takes to read a restored file back, and to know that it is still the same."""

    path: bytes
    pieces: list[Piece]
    checksum: int

    def read(self, fd: int) -> Iterator[tuple[int, memoryview]]:
        for start, size in self.pieces:
            for offset in range(start, start + size, _CHUNK_SIZE):
                length = min(_CHUNK_SIZE, start + size - offset)
                yield offset, memoryview(os.pread(fd, length, offset))


class NewFile:
    def __init__(self, pending: Pending, path: bytes) -> None:
        self._pending = pending
        self._path = path
        self._pieces: list[Piece] = []
        self._checksum = RunningChecksum()
        # Nobody else may read it before it has its own mode.
        pending.create_file(0o600)

    @property
    def written(self) -> Written:
        return Written(self._path, self._pieces, self._checksum.intdigest())

    def write(self, chunks: Iterable[tuple[int, memoryview]]) -> None:
        for offset, data in chunks:
            write_all(self._pending.fd, data, offset)
            self._checksum.update(data)
            extend_pieces(self._pieces, offset, len(data))

    def start_again(self) -> None:
        os.ftruncate(self._pending.fd, 0)
        self._pieces = []
        self._checksum.reset()

    def end_at(self, size: int) -> None:
        """Leaves a hole after the last piece, if there is one."""
        if size > (sum(self._pieces[-1]) if self._pieces else 0):
            os.ftruncate(self._pending.fd, size)
