"""A file that is being restored, piece by piece, under its temporary name."""

from __future__ import annotations

import os
import stat
from array import array
from typing import TYPE_CHECKING, NamedTuple

from archiver.fs.atomic import Pending, read_all, write_all
from formats.container.checksum import RunningChecksum

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator, Sequence

_CHUNK_SIZE = 1 << 20


class Written(NamedTuple):
    """What it takes to read a restored file back, and to know that it is still the same."""

    path: bytes
    bounds: Sequence[int]  # the start and the end of each piece, in turn
    checksum: int

    def read(self, fd: int) -> Iterator[tuple[int, memoryview]]:
        for start, end in zip(self.bounds[::2], self.bounds[1::2], strict=True):
            for offset in range(start, end, _CHUNK_SIZE):
                yield offset, memoryview(read_all(fd, min(_CHUNK_SIZE, end - offset), offset))


class NewFile:
    def __init__(self, pending: Pending, path: bytes, *, keeps_checksum: bool) -> None:
        """It takes the checksum to copy from this file, or into it."""
        self.pending = pending
        self.path = path
        self._bounds = array("q")
        self._checksum = RunningChecksum()
        self._keeps_checksum = keeps_checksum

    def create(self) -> None:
        # Nobody else may read it before it has its own mode.
        self.pending.create_file(0o600)

    @property
    def written(self) -> Written | None:
        if not self._keeps_checksum:
            return None
        return Written(self.path, self._bounds, self._checksum.intdigest())

    def write(self, chunks: Iterable[tuple[int, memoryview]]) -> None:
        for offset, data in chunks:
            write_all(self.pending.fd, data, offset)
            if self._keeps_checksum:
                self._checksum.update(data)
            if self._bounds and self._bounds[-1] == offset:
                self._bounds[-1] += len(data)
            else:
                self._bounds.extend((offset, offset + len(data)))

    def copy(self, original: Written, fd: int, size: int) -> bool:
        """Returns False, and leaves this file empty, if `fd` no longer holds what was written."""
        status = os.fstat(fd)
        if not stat.S_ISREG(status.st_mode) or status.st_size != size:
            return False
        self.write(original.read(fd))
        if self._checksum.intdigest() == original.checksum:
            return True
        os.ftruncate(self.pending.fd, 0)
        del self._bounds[:]
        self._checksum.reset()
        return False

    def end_at(self, size: int) -> None:
        """Leaves a hole after the last piece, if there is one."""
        if size > (self._bounds[-1] if self._bounds else 0):
            os.ftruncate(self.pending.fd, size)
