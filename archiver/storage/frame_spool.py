"""Keeps frames that a pipe cannot go back to: a few in memory, the rest in temporary files."""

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

_Parts = tuple[bytes | memoryview, ...]


class FrameSpool:
    """Any thread may use it. A full TMPDIR is no error: `get` then has nothing to give."""

    def __init__(self) -> None:
        self._room_in_memory = _IN_MEMORY
        self._in_memory: dict[int, bytes] = {}
        # Apart, so that what is only offered can make way for what is needed.
        self._kept = _File()
        self._offered = _File()
        self._is_offer_needed = False
        self._takes_offers = True
        self._lock = threading.Lock()

    def __contains__(self, number: int) -> bool:
        return any(number in at for at in (self._in_memory, self._kept.spans, self._offered.spans))

    def keep(self, number: int, *parts: bytes | memoryview) -> None:
        """Takes whatever room there is."""
        with self._lock:
            self._is_offer_needed |= number in self._offered.spans
            if not (self._settle_without_file(number, parts) or self._kept.put(number, parts)):
                self._give_up_offers()
                self._kept.put(number, parts)

    def offer(self, number: int, *parts: bytes | memoryview) -> None:
        """Keeps it while there is room to spare. When the disk fills up, it gives up all such."""
        with self._lock:
            if not self._offered.leaves_free(0, share=1):
                self._give_up_offers()
            if self._takes_offers and not self._settle_without_file(number, parts):
                self._takes_offers = self._offered.put(number, parts, _FREE_FOR_EACH_BYTE)

    def get(self, number: int) -> bytes | None:
        with self._lock:
            for file in (self._kept, self._offered):
                if file.spool and number in file.spans:
                    return file.spool.read(*file.spans[number])
            return self._in_memory.get(number)

    def close(self) -> None:
        with self._lock:
            self._kept.clear()
            self._offered.clear()

    def _settle_without_file(self, number: int, parts: _Parts) -> bool:
        size = sum(map(len, parts))
        if number not in self and size <= self._room_in_memory:
            self._room_in_memory -= size
            self._in_memory[number] = b"".join(parts)
        return number in self

    def _give_up_offers(self) -> None:
        self._takes_offers = False
        if not self._is_offer_needed:
            self._offered.clear()


class _File:
    def __init__(self) -> None:
        self.spool: Spool | None = None
        self.spans: dict[int, tuple[int, int]] = {}

    def put(self, number: int, parts: _Parts, share: int = 0) -> bool:
        """Only if that `leaves_free` the share. A part that did not fit leaves nothing behind."""
        start, size = self.spool.size if self.spool else 0, sum(map(len, parts))
        try:
            self.spool = self.spool or Spool()
            if not self.leaves_free(size, share):
                return False
            for part in parts:
                self.spool.append(part)
        except (HzError, OSError):
            if self.spool:
                self.spool.cut_back(start)
            return False
        self.spans[number] = (start, size)
        return True

    def leaves_free(self, more: int, share: int) -> bool:
        """Whether, with `more` bytes in it, the disk has `share` times its size to spare."""
        with suppress(OSError):
            # Some file systems report no size at all.
            if self.spool and (space := os.fstatvfs(self.spool.file.fileno())).f_blocks:
                return space.f_bavail * space.f_frsize - more >= share * (self.spool.size + more)
        return True

    def clear(self) -> None:
        if self.spool:
            self.spool.close()
        self.spool = None
        self.spans.clear()
