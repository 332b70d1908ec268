"""Keeps frames that a pipe cannot go back to: a few in memory, the rest in a temporary file."""

from __future__ import annotations

import os
import threading
from contextlib import suppress

from archiver.storage.spool import Spool
from formats.errors import HzError

# A small archive never touches TMPDIR.
_IN_MEMORY = 8 << 20
# What is only offered takes at most a quarter of the room, and less if others fill the disk.
_FREE_FOR_EACH_BYTE = 3


class Shelf:
    """Any thread may use it."""

    def __init__(self) -> None:
        self._room_in_memory = _IN_MEMORY
        self._in_memory: dict[int, bytes] = {}
        self._in_file: dict[int, tuple[int, int]] = {}
        self._spool: Spool | None = None
        self._is_needed = False
        self._is_full = False
        self._lock = threading.Lock()

    def __contains__(self, number: int) -> bool:
        return number in self._in_memory or number in self._in_file

    def keep(self, number: int, *parts: bytes | memoryview) -> None:
        """Raises if there is no room."""
        with self._lock:
            self._put(number, parts)
            self._is_needed |= number in self._in_file

    def offer(self, number: int, *parts: bytes | memoryview) -> None:
        """Keeps it while there is room to spare. When the disk fills up, it gives up all such."""
        with self._lock:
            try:
                if self._spool:
                    self._mind_the_disk(self._spool)
                if not self._is_full:
                    self._put(number, parts)
            except (HzError, OSError):
                self._is_full = True

    def get(self, number: int) -> bytes | None:
        with self._lock:
            if self._spool and number in self._in_file:
                return self._spool.read(*self._in_file[number])
            return self._in_memory.get(number)

    def close(self) -> None:
        with self._lock:
            self._drop_file()

    def _put(self, number: int, parts: tuple[bytes | memoryview, ...]) -> None:
        size = sum(map(len, parts))
        if number in self:
            return
        if size <= self._room_in_memory:
            self._room_in_memory -= size
            self._in_memory[number] = b"".join(parts)
            return
        self._spool = self._spool or Spool()
        start = self._spool.size
        for part in parts:
            self._spool.append(part)
        self._in_file[number] = (start, size)

    def _mind_the_disk(self, spool: Spool) -> None:
        with suppress(OSError):
            space = os.fstatvfs(spool.file.fileno())
            if space.f_blocks:  # some file systems report no size at all
                free = space.f_bavail * space.f_frsize
                self._is_full |= free < _FREE_FOR_EACH_BYTE * spool.size
                if free < spool.size and not self._is_needed:
                    self._drop_file()

    def _drop_file(self) -> None:
        if self._spool:
            self._spool.close()
        self._spool = None
        self._in_file.clear()
