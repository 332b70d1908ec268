"""Reads one file's content, while the file may have holes, change, or lie about its size."""

from __future__ import annotations

import errno
import os

from archiver.base.pipeline import Pipeline
from archiver.fs.failures import Attempt
from archiver.fs.folders import version_of
from archiver.storage.streams import Readable, name_of, read_some, widen_pipe

_BLOCK_SIZE = 512  # the unit of st_blocks
_TAIL_SIZE = 64 << 10
_STREAM_STEP = 256 << 10  # small enough to stay in the cache until it is copied
_SMALLEST_SHARE = 256 << 10  # of a read; a smaller one is over before a thread has woken

_Share = tuple[int, memoryview, int]  # a descriptor, the room to fill, and the offset in the file


def may_have_holes(status: os.stat_result) -> bool:
    return status.st_blocks * _BLOCK_SIZE < status.st_size


def has_holes(fd: int, status: os.stat_result) -> bool:
    try:
        found = may_have_holes(status) and os.lseek(fd, 0, os.SEEK_HOLE) < status.st_size
    except OSError:
        return False
    os.lseek(fd, 0, os.SEEK_SET)
    return found


class SharedReads(Pipeline[_Share, int | OSError]):
    """Splits a large read among threads, since one alone copies too slowly to feed many cores."""

    def __init__(self, threads: int) -> None:
        """`threads` is the number of workers. Each two of them get a reader."""
        self._most_shares = max(threads // 2, 1)
        super().__init__(lambda: _read_share, self._most_shares, abandon=True)

    def read(self, fd: int, room: memoryview, offset: int) -> int:
        """As one `read` at `offset`, where `fd` must stand: it may bring less than is there."""
        count = min(self._most_shares, len(room) // _SMALLEST_SHARE)
        if count < 2:
            return os.readv(fd, [room])
        step = -(-len(room) // count)
        shares = [(fd, room[at : at + step], offset + at) for at in range(0, len(room), step)]
        size = 0
        # All are waited for, even after a failure: the room goes to the next file then.
        for outcome in list(self.map(shares)):
            if isinstance(outcome, OSError):
                raise outcome
            size += outcome
            if outcome < step:
                break  # what the later shares brought would stand behind a gap
        os.lseek(fd, offset + size, os.SEEK_SET)
        return size


def _read_share(share: _Share) -> int | OSError:
    fd, room, offset = share
    try:
        return os.preadv(fd, [room], offset)
    except OSError as error:
        return error


class FileReader:
    """`position` is the offset of the next byte; once `advance` is False, the file's size."""

    def __init__(
        self, fd: int, status: os.stat_result, skip_holes: bool, reads: SharedReads
    ) -> None:
        self._reads = reads
        self._fd = fd
        self._status = status
        self._skip_holes = skip_holes
        self._data_end = 0 if skip_holes else status.st_size
        self._tail = b""
        self._has_ended = False
        self.position = 0

    def has_changed(self) -> bool:
        return version_of(os.fstat(self._fd)) != version_of(self._status)

    def advance(self) -> bool:
        """Moves to the next data, and says whether there is any."""
        if self._has_ended:
            return False
        if self._skip_holes and self._data_end <= self.position < self._status.st_size:
            self._seek_data()
        if self._tail or self.position < self._data_end:
            return True
        # Past the stated size. A file in /proc has more to give; one that grows may never end.
        self._tail = os.read(self._fd, _TAIL_SIZE)
        return bool(self._tail) and not self.has_changed()

    def read_into(self, room: memoryview) -> int:
        if self._tail:
            size = min(len(room), len(self._tail))
            room[:size], self._tail = self._tail[:size], self._tail[size:]
        else:
            size = self._reads.read(self._fd, room[: self._data_end - self.position], self.position)
        self.position += size
        self._has_ended = not size
        return size

    def _seek_data(self) -> None:
        size = self._status.st_size
        try:
            start = os.lseek(self._fd, self.position, os.SEEK_DATA)
            end = os.lseek(self._fd, start, os.SEEK_HOLE)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            start = end = size  # nothing but a hole from here on
        self.position, self._data_end = min(start, size), min(end, size)
        os.lseek(self._fd, self.position, os.SEEK_SET)


class StreamReader:
    """As `FileReader`, for a pipe. A failure ends the work, since nobody can read it again."""

    def __init__(self, stream: Readable) -> None:
        self._stream = stream
        self._ahead = memoryview(b"")
        self.position = 0
        widen_pipe(stream)

    def has_changed(self) -> bool:
        return False

    def advance(self) -> bool:
        if not self._ahead:
            with Attempt("read", name_of(self._stream)):
                self._ahead = memoryview(read_some(self._stream, _STREAM_STEP))
        return bool(self._ahead)

    def read_into(self, room: memoryview) -> int:
        size = min(len(room), len(self._ahead))
        room[:size], self._ahead = self._ahead[:size], self._ahead[size:]
        self.position += size
        return size


Reader = FileReader | StreamReader
