"""A file that is being restored, piece by piece, under its temporary name."""

from __future__ import annotations

import os
import stat

from archiver.fs.atomic import Pending, read_all, write_all
from formats.container.checksum import checksum
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.unpacking.originals import Chunks, Original


class NewFile:
    def __init__(self, pending: Pending, path: bytes, segment_number: int) -> None:
        self.pending = pending
        self.path = path
        self.original: Original | None = None  # set if later entries may be copied from this file
        # The last segment whose worker may write to it. Until then its descriptor must stay open.
        self.last_segment = segment_number
        self.is_given_up = False

    def create(self) -> None:
        """Creates it if it does not exist yet. Nobody else may read it before it has its mode."""
        if self.pending.fd < 0:
            self.pending.create_file(0o600)

    def write(self, chunks: Chunks) -> None:
        """Writes each chunk at its offset. Several threads may do so at once."""
        for offset, data in chunks:
            write_all(self.pending.fd, data, offset)

    def copy(self, original: Original, fd: int, size: int) -> bool:
        """Returns False, and leaves this file empty, if `fd` no longer holds what was written."""
        status = os.fstat(fd)
        if not stat.S_ISREG(status.st_mode) or status.st_size != size:
            return False
        pieces = original.pieces
        for offset, length, expected in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            data = read_all(fd, length, offset)
            if checksum(data) != expected:
                os.ftruncate(self.pending.fd, 0)
                return False
            write_all(self.pending.fd, data, offset)
        return True

    def end_at(self, size: int) -> None:
        """Leaves a hole after the last piece, if there is one."""
        if size > os.fstat(self.pending.fd).st_size:
            os.ftruncate(self.pending.fd, size)
