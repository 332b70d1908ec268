"""Reads one file's content, while the file may have holes, change, or lie about its size."""

from __future__ import annotations

import errno
import os

from archiver.base.pipeline import Pipeline
from archiver.fs.failures import Attempt, cause
from archiver.fs.folders import version_of
from archiver.storage.streams import Readable, name_of, read_some, widen_pipe
from formats.container.catalog import CHANGED, FAILED
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.reporting import Report
    from formats.container.catalog import Row

_BLOCK_SIZE = 512  # the unit of st_blocks
_TAIL_SIZE = 64 << 10
_STREAM_STEP = 256 << 10  # small enough to stay in the cache until it is copied
_SMALLEST_SHARE = 256 << 10  # of a read; a smaller one is over before a thread has woken

_Share = tuple[int, memoryview, int]  # a descriptor, the buffer to fill, and the offset in the file


def has_holes(fd: int, status: os.stat_result) -> bool:
    may_have_holes = status.st_blocks * _BLOCK_SIZE < status.st_size
    try:
        found = may_have_holes and os.lseek(fd, 0, os.SEEK_HOLE) < status.st_size
    except OSError:
        return False
    os.lseek(fd, 0, os.SEEK_SET)
    return found


class ParallelReads(Pipeline[_Share, int | OSError]):
    """Splits a large read among threads, since one alone copies too slowly to feed many cores."""

    def __init__(self, threads: int) -> None:
        """`threads` is the number of workers. Each two of them get a reader."""
        self._most_shares = max(threads // 2, 1)
        super().__init__(lambda: _read_share, self._most_shares, abandon=True)

    def read(self, fd: int, buffer: memoryview, offset: int) -> int:
        """Reads at `offset`, which must be the position of `fd`. The read may be short."""
        count = min(self._most_shares, len(buffer) // _SMALLEST_SHARE)
        if count < 2:
            return os.readv(fd, [buffer])
        step = -(-len(buffer) // count)
        shares = [(fd, buffer[at : at + step], offset + at) for at in range(0, len(buffer), step)]
        size = 0
        # All are waited for, even after a failure: the buffer goes to the next file then.
        for outcome in list(self.map(shares)):
            if isinstance(outcome, OSError):
                raise outcome
            size += outcome
            if outcome < step:
                break  # what the later shares brought would stand behind a gap
        os.lseek(fd, offset + size, os.SEEK_SET)
        return size


def _read_share(share: _Share) -> int | OSError:
    fd, buffer, offset = share
    try:
        return os.preadv(fd, [buffer], offset)
    except OSError as error:
        return error


class FileReader:
    """Reads an open file. `position` is the offset of the next byte, and at last the size."""

    def __init__(
        self, fd: int, status: os.stat_result, skips_holes: bool, reads: ParallelReads
    ) -> None:
        self._reads = reads
        self.fd = fd
        self._status = status
        self.skips_holes = skips_holes
        self._data_end = 0 if skips_holes else status.st_size
        self._tail = b""
        self._has_ended = False
        self.position = 0

    def has_changed(self) -> bool:
        return version_of(os.fstat(self.fd)) != version_of(self._status)

    def advance(self) -> bool:
        """Moves to the next data, and says whether there is any."""
        if self._has_ended:
            return False
        if self.skips_holes and self._data_end <= self.position < self._status.st_size:
            self._seek_data()
        if self._tail or self.position < self._data_end:
            return True
        # Past the stated size. A file in /proc has more to give; one that grows may never end.
        self._tail = os.read(self.fd, _TAIL_SIZE)
        return bool(self._tail) and not self.has_changed()

    def read_into(self, buffer: memoryview) -> int:
        if self._tail:
            size = min(len(buffer), len(self._tail))
            buffer[:size], self._tail = self._tail[:size], self._tail[size:]
        else:
            size = self._reads.read(
                self.fd, buffer[: self._data_end - self.position], self.position
            )
        self.position += size
        self._has_ended = not size
        return size

    def _seek_data(self) -> None:
        size = self._status.st_size
        try:
            start = os.lseek(self.fd, self.position, os.SEEK_DATA)
            end = os.lseek(self.fd, start, os.SEEK_HOLE)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            start = end = size  # nothing but a hole from here on
        self.position, self._data_end = min(start, size), min(end, size)
        os.lseek(self.fd, self.position, os.SEEK_SET)


class StreamReader:
    """Reads a pipe as `FileReader` reads a file. A failure is fatal: nobody can read it again."""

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

    def read_into(self, buffer: memoryview) -> int:
        size = min(len(buffer), len(self._ahead))
        buffer[:size], self._ahead = self._ahead[:size], self._ahead[size:]
        self.position += size
        return size


class DiskEntry:
    """One entry on disk. A regular file has a `reader`, if the walk opens files.

    A file that fails or changes while it is read is reported, and gets that flag as `outcome`.
    """

    def __init__(
        self,
        row: Row,
        location: bytes,
        status: os.stat_result,
        is_linked: bool,
        reader: FileReader | StreamReader | None,
        report: Report,
    ) -> None:
        self.row = row
        self.location = location
        self.status = status
        self.is_linked = is_linked  # it has other names, which are to be stored as hard links
        self.reader = reader
        self.outcome = 0
        self._report = report

    def has_more(self) -> bool:
        """Moves the reader to the next data, and says whether there is any."""
        try:
            if self.outcome or not self.reader:
                return False
            if self.reader.advance():
                return True
            if self.reader.has_changed():
                self._give_up(CHANGED, "changed while it was read")
        except OSError as error:
            self._give_up(FAILED, f"not packed: {cause(error)}")
        return False

    def read_into(self, buffer: memoryview) -> int:
        try:
            return self.reader.read_into(buffer) if self.reader else 0
        except OSError as error:
            self._give_up(FAILED, f"not packed: {cause(error)}")
            return 0

    def _give_up(self, outcome: int, reason: str) -> None:
        self.outcome = outcome
        self._report.problem(self.location, reason)
