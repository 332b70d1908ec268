"""Reads and writes file objects, which may or may not have a descriptor."""

from __future__ import annotations

import errno
import io
import os
import stat
from contextlib import suppress

from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from archiver.storage.blocking_io import BlockingFile, wait_until_ready
from formats.lean_typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    from typing import BinaryIO

# The most that Linux grants an ordinary user. The default of 64 KiB costs a context switch
# for every few microseconds of work.
_PIPE_SIZE = 1 << 20


class Readable(Protocol):
    def read(self, size: int, /) -> bytes | None: ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> object: ...


class Sink:
    """Writes all that it is given, however little the stream takes at once."""

    def __init__(self, stream: Writable, name: bytes) -> None:
        self._stream = cast("BinaryIO", stream)
        self._fd = descriptor_of(stream)
        self._is_pipe = self._fd is not None and not self._stream.seekable()
        self.name = name
        widen_pipe(stream)

    def write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        with Attempt("write", self.name):
            while rest:
                rest = rest[self._write_some(rest) :]

    def _write_some(self, data: memoryview) -> int:
        if self._fd is None:
            # Such an object may keep what it is given, and our buffers are reused.
            written = self._stream.write(bytes(data))
            # From a raw stream None means "nothing yet"; a simpler object just does not count.
            if written == 0 or (written is None and isinstance(self._stream, io.RawIOBase)):
                raise OSError(errno.EAGAIN, "it takes no more bytes")
            return written if isinstance(written, int) and written > 0 else len(data)
        try:
            self._stream.flush()
            return os.write(self._fd, data) if self._is_pipe else int(self._stream.write(data))
        except BlockingIOError:
            wait_until_ready(self._fd, writing=True)
            return 0


def read_some(stream: Readable, size: int) -> bytes:
    """Reads at least one byte, even from a non-blocking stream, unless that has ended."""
    while (part := stream.read(size)) is None:
        wait_until_ready(cast("BinaryIO", stream).fileno(), writing=False)
    return part


def name_of(stream: object) -> bytes:
    name = getattr(stream, "name", None)
    standard = {"<stdin>": b"standard input", "<stdout>": b"standard output"}
    return standard.get(
        str(name), os.fsencode(name) if isinstance(name, str | bytes) else b"the archive"
    )


def descriptor_of(stream: object) -> int | None:
    """The descriptor of a plain file. Using that of a wrapper would bypass its TLS or gzip."""
    if type(stream) in (io.BufferedReader, io.BufferedWriter, io.BufferedRandom):
        stream = cast("io.BufferedReader", stream).raw
    file = cast("io.FileIO", stream)
    return file.fileno() if type(file) in (io.FileIO, BlockingFile) and not file.closed else None


def status_of_stream(stream: object) -> os.stat_result | None:
    """The status of the file beneath a stream, also through a wrapper."""
    # Asking an object without a name, such as a spooled file, could make it create one.
    if getattr(stream, "name", None) is not None:
        with suppress(OSError, ValueError, AttributeError):
            return os.fstat(cast("BinaryIO", stream).fileno())
    return None


def identity_of_file(stream: object) -> tuple[int, int] | None:
    """The device and inode of the regular file beneath a stream, if there is one."""
    status = status_of_stream(stream)
    return identity(status) if status and stat.S_ISREG(status.st_mode) else None


def widen_pipe(stream: object) -> None:
    fd = descriptor_of(stream)
    with suppress(OSError, AttributeError):
        if fd is not None and stat.S_ISFIFO(os.fstat(fd).st_mode):
            import fcntl

            fcntl.fcntl(fd, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)
