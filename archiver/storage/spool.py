"""Temporary files. They have no name, so nobody can open them and no crash leaves them behind."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from archiver.fs.atomic import read_all, write_all
from archiver.fs.failures import Attempt

if TYPE_CHECKING:
    from typing import BinaryIO


class Spool:
    """For what a stream cannot go back to. Any thread may read it."""

    def __init__(self, folder: bytes | None = None) -> None:
        import tempfile

        with Attempt("create", "a temporary file (set TMPDIR to choose where)"):
            folder = folder or tempfile.gettempdirb()
        self._attempt = Attempt("use a temporary file in", folder)
        with self._attempt:
            self.file: BinaryIO = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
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
        with suppress(OSError):
            self.file.close()
