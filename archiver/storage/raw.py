"""Reads the bytes as they are stored: from a file, from volumes, or from a stream.

A file with a descriptor is read by position (`pread`), so threads and forked processes can share
it without a lock. Any other file object has one position, which a lock guards.
"""

from __future__ import annotations

import errno
import os
import stat
import threading
from contextlib import suppress
from functools import partial
from itertools import pairwise

from archiver.base.names import shown
from archiver.fs.atomic import read_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from archiver.storage import streams
from archiver.storage.replacing import open_for_reading
from archiver.storage.spool import Spool
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from typing import BinaryIO

    from archiver.storage.streams import Readable
    from archiver.storage.volumes.reading import Volumes

# A stream is read in steps, so that memory follows what arrives and not what a header claims.
_LARGEST_READ = 16 << 20
_SECTOR_SIZE = 4096
# The largest header of age, and the first chunks after it.
_MOST_TO_REWIND = 3 << 19


class Layer(Protocol):
    def read(self, offset: int, size: int, /) -> bytes:
        """Returns less than `size` only at the end. A stream is read strictly in order."""


def may_name_volumes(path: bytes) -> bool:
    return not os.path.exists(path) or (path.endswith(b".001") and os.path.isfile(path))


def through_volume_link(path: bytes) -> bytes:
    """Follows a symlink to a first volume, since the others lie beside the file that it leads to.

    Any other path stays as it is, and so does the first of a whole set of symlinks.
    """
    if not os.path.islink(path) or (path.endswith(b".001") and os.path.exists(path[:-1] + b"2")):
        return path
    real = os.path.realpath(path)
    return real if real.endswith(b".001") and os.path.isfile(real) else path


class RawInput:
    """The lowest layer of an input. Offsets count from where a caller's file object stood."""

    def __init__(
        self, source: bytes | Readable, *, damaged: bool = False, volume_count: int | None = None
    ) -> None:
        """With `damaged`, bad sectors and missing volumes are read as zeros."""
        self.name = source if isinstance(source, bytes) else streams.name_of(source)
        self.size: int | None = None  # None for a stream
        self.volumes: Volumes | None = None
        self.is_lone_volume = False  # a first volume as a file object, which cannot reach the rest
        self._is_own = isinstance(source, bytes)
        self._skips_bad_sectors = damaged
        self._peeked = b""
        self._beginning: list[bytes] | None = []  # all that a stream has given, while it is little
        self._start = 0
        self._spool: Spool | None = None
        self._is_closed = False
        # One for each process: a fork may happen while another thread holds the parent's.
        self._locks: dict[int, threading.Lock] = {}
        with Attempt("read", self.name or "''"):
            if isinstance(source, bytes):
                self._file = self._open(source, volume_count)
            else:
                self._file = cast("BinaryIO", source)
                path = getattr(source, "path", self.name)  # as fsspec calls it
                self.is_lone_volume = isinstance(path, str | bytes) and os.fsencode(path).endswith(
                    b".001"
                )
            status = streams.status_of_stream(self._file)
            self.identity = identity(status) if status else None
            self.is_block_device = bool(status and stat.S_ISBLK(status.st_mode))
            if hasattr(self._file, "isatty") and self._file.isatty():
                self.close()
                hint = "Name a file, or pipe one in."
                raise UsageError("an archive is not read from a terminal", hint)
            self._measure()
        self._is_positional = self.size is not None and (
            streams.descriptor_of(self._file) is not None
        )

    def _open(self, path: bytes, volume_count: int | None) -> BinaryIO:
        path = through_volume_link(path)
        if may_name_volumes(path):
            from archiver.storage.volumes.reading import open_volumes

            opener = partial(open_for_reading, thread=threading.get_ident())
            self.volumes = open_volumes(path, volume_count, self._skips_bad_sectors, opener)
            if self.volumes:
                return cast("BinaryIO", self.volumes)  # only to be closed
        return open(path, "rb", buffering=0, opener=lambda *_: open_for_reading(path, os.O_RDONLY))

    def _measure(self) -> None:
        if self.volumes:
            self.size = self.volumes.ends[-1]
        elif hasattr(self._file, "seekable") and self._file.seekable():
            # Some claim that they can seek and cannot, such as HTTP without ranges.
            with suppress(ValueError, NotImplementedError):
                start = self._file.tell()
                self._file.seek(0, os.SEEK_END)
                self._start, self.size = start, self._file.tell() - start
        else:
            streams.widen_pipe(self._file)

    def close(self) -> None:
        self._is_closed = True
        if self._is_own:
            with suppress(OSError):
                (self._spool or self._file).close()

    def read(self, offset: int, size: int) -> bytes:
        """Returns less than `size` only at the end of the input."""
        self._require_open()
        with Attempt("read", self.name):
            if not self._peeked:
                return self._read_around_errors(offset, size)
            known, self._peeked = self._peeked[:size], self._peeked[size:]
            return known + self._read_around_errors(offset + len(known), size - len(known))

    def peek(self, offset: int, size: int) -> bytes:
        """Reads without consuming: a stream gives these bytes again."""
        data = self.read(offset, size)
        if self.size is None:
            self._peeked = data + self._peeked
        return data

    @property
    def suits_workers(self) -> bool:
        """Whether `read_into` may be used. A caller's file object may be tied to its thread."""
        return bool(self._is_positional or self.volumes) and not self._skips_bad_sectors

    def read_into(self, offset: int, buffer: memoryview) -> int:
        """Fills the buffer, from any thread. Reads less only at the end of the input."""
        self._require_open()
        with Attempt("read", self.name):
            return self._fill(offset, buffer)

    @property
    def possible_ends(self) -> list[int]:
        """Where a stored archive may end. The last volumes may be left from an earlier one."""
        return self.volumes.ends if self.volumes else [self.size or 0]

    def may_go_on_after(self, end: int) -> bool:
        """Whether it is no damage that more bytes follow an archive that ends there."""
        return self.is_block_device or bool(self.volumes and end in self.volumes.ends)

    def _require_open(self) -> None:
        if self._is_closed:
            raise UsageError(f"{shown(self.name)} is already closed")

    def _fill(self, offset: int, buffer: memoryview) -> int:
        done = 0
        while done < len(buffer):
            if self.volumes:
                size = self.volumes.read_some_into(offset + done, buffer[done:])
            else:
                size = os.preadv(self._file.fileno(), [buffer[done:]], self._start + offset + done)
            if not size:
                break
            done += size
        return done

    def _read_around_errors(self, offset: int, size: int) -> bytes:
        if self.size is not None:
            size = min(size, self.size - offset)
        try:
            return self._read_fully(offset, size) if size > 0 else b""
        except OSError as error:
            if not (self._skips_bad_sectors and error.errno == errno.EIO):
                raise
        first = _SECTOR_SIZE - offset % _SECTOR_SIZE
        if size <= first:
            return bytes(size)
        cuts = [offset, *range(offset + first, offset + size, _SECTOR_SIZE), offset + size]
        return b"".join(self._read_around_errors(a, b - a) for a, b in pairwise(cuts))

    def _read_fully(self, offset: int, size: int) -> bytes:
        if self._is_positional:
            return read_all(self._file.fileno(), size, self._start + offset)
        if self.volumes:
            buffer = memoryview(bytearray(size))
            return bytes(buffer[: self._fill(offset, buffer)])
        parts = []
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if self.size is not None:
                self._file.seek(self._start + offset)
            while size > 0 and (part := streams.read_some(self._file, min(size, _LARGEST_READ))):
                parts.append(part)
                size -= len(part)
        data = b"".join(parts)
        if self.size is None and self._beginning is not None:
            self._beginning.append(data)
            if offset + len(data) > _MOST_TO_REWIND:
                self._beginning = None
        return data

    def rewind(self) -> None:
        """Has a stream give its bytes once more. No more than a header may have been read."""
        assert self._beginning is not None
        self._peeked, self._beginning = b"".join(self._beginning), None

    def again(self) -> bytes | Readable:
        """Returns a source from which a second input can read the same bytes. Not for a stream."""
        if self._is_own and not self._spool:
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
        self._spool, self._file, self.size = spool, spool.file, spool.size
        self._is_own = self._is_positional = True
        self._is_closed = False
