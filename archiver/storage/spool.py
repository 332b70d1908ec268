"""Temporary files without a name, which nobody can open and no crash leaves behind."""

from __future__ import annotations

import os
from contextlib import suppress

from archiver.fs.atomic import read_all, write_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import BinaryIO

# NFS and FUSE keep a name, such as `.nfs1234`, for a file that is open. A walk must leave these
# spools out. Each is listed by its device and inode, with the inode of its folder.
VISIBLE_SPOOLS: dict[tuple[int, int], int] = {}


class Spool:
    """A temporary file with positional reads and writes. Any thread may read it."""

    def __init__(self, folder: bytes | None = None) -> None:
        import tempfile

        with Attempt("create", "a temporary file (set TMPDIR to choose where)"):
            folder = folder or tempfile.gettempdirb()
        self._attempt = Attempt("use a temporary file in", folder)
        with self._attempt:
            self.file: BinaryIO = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
            status = os.fstat(self.file.fileno())
            self._identity = identity(status)
            if status.st_nlink:
                VISIBLE_SPOOLS[self._identity] = os.stat(folder).st_ino
        self.size = 0

    def append(self, data: bytes | memoryview) -> int:
        offset = self.size
        self.write(offset, data)
        return offset

    def write(self, offset: int, data: bytes | memoryview) -> None:
        with self._attempt:
            write_all(self.file.fileno(), data, offset)
        self.size = max(self.size, offset + len(data))

    def read(self, offset: int, size: int) -> bytes:
        with self._attempt:
            return read_all(self.file.fileno(), size, offset)

    def cut_back(self, size: int) -> None:
        self.size = size
        with suppress(OSError):
            self.file.truncate(size)

    def close(self) -> None:
        if not self.file.closed:  # or else the inode may be another spool's by now
            VISIBLE_SPOOLS.pop(self._identity, None)
        with suppress(OSError):
            self.file.close()
