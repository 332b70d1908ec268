"""Where an archive is read from: a file that can seek, or a stream that cannot."""

from __future__ import annotations

import errno
import os
import stat
import threading
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, cast

from archiver.base.names import shown
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from archiver.storage.streams import Readable, name_of, read_some, status_of_stream, widen_pipe
from formats.errors import UsageError

if TYPE_CHECKING:
    from io import FileIO
    from typing import BinaryIO

# A stream is read in steps, so that memory follows what arrives and not what a header claims.
_LARGEST_READ = 16 << 20
_SECTOR_SIZE = 4096


class Input:
    """Offsets count from where the file object stood. A stream is read strictly in order."""

    def __init__(self, source: bytes | Readable) -> None:
        self._is_own = isinstance(source, bytes)
        if isinstance(source, bytes):
            self.name = source
            with Attempt("read", source or "''"):
                source = open(source, "rb", buffering=0)  # noqa: SIM115
        else:
            self.name = name_of(source)
        self._file = cast("BinaryIO", source)
        self._lock = threading.Lock()
        self._is_closed = False
        self._start = 0
        self.size: int | None = None  # None for a stream
        self.skip_bad_sectors = False  # if set, what the disk cannot read comes as zeros
        with Attempt("read", self.name):
            status = status_of_stream(source)
        self.identity = identity(status) if status else None
        self.is_block_device = bool(status and stat.S_ISBLK(status.st_mode))
        if hasattr(source, "isatty") and source.isatty():
            self.close()
            raise UsageError(
                "an archive is not read from a terminal", "Name a file, or pipe one in."
            )
        if hasattr(source, "seekable") and source.seekable():
            with Attempt("read", self.name):
                self._start = self._file.tell()
                self._file.seek(0, os.SEEK_END)
                self.size = self._file.tell() - self._start
        else:
            widen_pipe(source)

    def close(self) -> None:
        self._is_closed = True
        if self._is_own:
            with suppress(OSError):
                self._file.close()

    def read(self, offset: int, size: int) -> bytes:
        """Returns less than `size` only at the end of the input."""
        if self._is_closed:
            raise UsageError(f"{shown(self.name)} is already closed")
        with self._lock, Attempt("read", self.name):
            return self._read_around_errors(offset, size)

    @property
    def suits_workers(self) -> bool:
        """Whether `read_into` may be used. A caller's file object may be tied to its thread."""
        return self._is_own and self.size is not None and not self.skip_bad_sectors

    def read_into(self, offset: int, room: memoryview) -> int:
        """Any thread may call it. Reads less than fits only at the end of the input."""
        done = 0
        with self._lock, Attempt("read", self.name):
            self._file.seek(self._start + offset)
            while done < len(room) and (size := cast("FileIO", self._file).readinto(room[done:])):
                done += size
        return done

    def _read_around_errors(self, offset: int, size: int) -> bytes:
        if self.size is not None:
            size = min(size, self.size - offset)
        try:
            return self._read_fully(offset, size)
        except OSError as error:
            if not (self.skip_bad_sectors and error.errno == errno.EIO):
                raise
        first = _SECTOR_SIZE - offset % _SECTOR_SIZE
        if size <= first:
            return bytes(size)
        cuts = [offset, *range(offset + first, offset + size, _SECTOR_SIZE), offset + size]
        return b"".join(self._read_around_errors(a, b - a) for a, b in pairwise(cuts))

    def _read_fully(self, offset: int, size: int) -> bytes:
        if self.size is not None and size > 0:
            self._file.seek(self._start + offset)
        parts = []
        while size > 0 and (part := read_some(self._file, min(size, _LARGEST_READ))):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    def make_seekable(self) -> None:
        """Copies a stream that has not been read yet to a temporary file, and reads from that."""
        if self.size is not None:
            return
        spool = Spool()
        while part := self.read(spool.size, 1 << 20):
            spool.append(part)
        self.close()
        self._file, self._is_own, self.size = spool.file, True, spool.size
        self._is_closed = False


class Spool:
    """A temporary file without a name, for what a stream cannot go back to."""

    def __init__(self) -> None:
        import tempfile

        with Attempt("create", "a temporary file (set TMPDIR to choose where)"):
            self._attempt = Attempt("use a temporary file in", tempfile.gettempdir())
            self.file: BinaryIO = tempfile.TemporaryFile()  # noqa: SIM115
        self.size = 0

    def append(self, data: bytes | memoryview) -> int:
        with self._attempt:
            self.file.seek(self.size)
            self.file.write(data)
            self.file.flush()
        self.size += len(data)
        return self.size - len(data)

    def read(self, offset: int, size: int) -> bytes:
        with self._attempt:
            self.file.seek(offset)
            return self.file.read(size)

    def close(self) -> None:
        with suppress(OSError):
            self.file.close()
