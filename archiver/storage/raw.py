"""The bytes as they are stored: a file or volumes that can seek, or a stream that cannot."""

from __future__ import annotations

import errno
import os
import stat
import threading
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, cast

from archiver.base.names import shown
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from archiver.storage.spool import Spool
from archiver.storage.streams import Readable, name_of, read_some, status_of_stream, widen_pipe
from formats.errors import UsageError

if TYPE_CHECKING:
    from io import FileIO
    from typing import BinaryIO

    from archiver.storage.volumes.reading import Volumes

# A stream is read in steps, so that memory follows what arrives and not what a header claims.
_LARGEST_READ = 16 << 20
_SECTOR_SIZE = 4096


class Layer(Protocol):
    def read(self, offset: int, size: int, /) -> bytes:
        """Returns less than `size` only at the end. A stream is read strictly in order."""


def may_name_volumes(path: bytes) -> bool:
    return not os.path.exists(path) or (path.endswith(b".001") and os.path.isfile(path))


class RawInput:
    """Offsets count from where the file object stood. A stream is read strictly in order."""

    def __init__(
        self, source: bytes | Readable, *, damaged: bool = False, volume_count: int | None = None
    ) -> None:
        """For what may be `damaged`, bad sectors and missing volumes come as zeros."""
        self._is_own = isinstance(source, bytes)
        self._skips_bad_sectors = damaged
        self._peeked = b""
        self.volumes: Volumes | None = None
        if isinstance(source, bytes):
            self.name = source
            with Attempt("read", source or "''"):
                source = self._open(source, volume_count)
        else:
            self.name = name_of(source)
        self._file = cast("BinaryIO", source)
        self._lock = threading.Lock()
        self._is_closed = self._is_spooled = False
        self._start = 0
        self.size: int | None = None  # None for a stream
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

    def _open(self, path: bytes, volume_count: int | None) -> Readable:
        if may_name_volumes(path):
            from archiver.storage.volumes.reading import open_volumes

            self.volumes = open_volumes(path, volume_count, fill_gaps=self._skips_bad_sectors)
        return self.volumes or open(path, "rb", buffering=0)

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
            if not self._peeked:
                return self._read_around_errors(offset, size)
            known, self._peeked = self._peeked[:size], self._peeked[size:]
            return known + self._read_around_errors(offset + len(known), size - len(known))

    def peek(self, offset: int, size: int) -> bytes:
        """Like `read`, but a stream gives these bytes again."""
        data = self.read(offset, size)
        if self.size is None:
            self._peeked = data + self._peeked
        return data

    @property
    def suits_workers(self) -> bool:
        """Whether `read_into` may be used. A caller's file object may be tied to its thread."""
        return self._is_own and self.size is not None and not self._skips_bad_sectors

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
            if not (self._skips_bad_sectors and error.errno == errno.EIO):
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

    def again(self) -> bytes | Readable:
        """What another input can read the same bytes from. For one that can seek."""
        if self._is_own and not self._is_spooled:
            return self.name
        self._file.seek(self._start)
        return self._file

    def make_seekable(self) -> None:
        """Copies a stream that has not been read yet to a temporary file, and reads from that."""
        if self.size is not None:
            return
        spool = Spool()
        while part := self.read(spool.size, 1 << 20):
            spool.append(part)
        self.close()
        self._file, self._is_own, self.size = spool.file, True, spool.size
        self._is_closed, self._is_spooled = False, True
