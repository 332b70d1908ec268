"""Gets a frame's bytes out of the files that were restored from it.

This is for a pipe that brings more than TMPDIR holds, and then repeats what came long before.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from archiver.fs.folders import release
from archiver.reading.reader import NotKept
from archiver.reading.selection import Selection, wanted_rows
from formats.buffers import allocate
from formats.container.checksum import checksum
from formats.container.repeats import OWN_FRAME
from formats.container.segment import Segment

if TYPE_CHECKING:
    from collections.abc import Callable

    from formats.container.records import Head
    from formats.container.repeats import Stored

# Catalogs stay compressed, so this holds those of some millions of files.
_MEMORY = 64 << 20
_SEGMENT_OVERHEAD = 512


class ReadBack:
    """`open_restored` gives a descriptor for what stands under a path in the destination."""

    def __init__(self, open_restored: Callable[[bytes], int], strip_components: int) -> None:
        self._open = open_restored
        self._strip = strip_components
        self._fronts: dict[int, tuple[Head, bytes]] = {}
        self._room = _MEMORY

    def add(self, segment: Segment) -> None:
        self._room -= len(segment.front) + _SEGMENT_OVERHEAD
        if self._room >= 0:
            self._fronts[segment.number] = (segment.head, segment.front)

    def recover(self, stored: Stored, out: memoryview) -> None:
        """The files may have been skipped or changed, so the checksum alone decides."""
        if stored.segment not in self._fronts:
            raise NotKept
        segment = Segment(*self._fronts[stored.segment])
        content = allocate(segment.content_size) if segment.runs else out
        try:
            for number, path in wanted_rows(segment.catalog, Selection(), self._strip):
                if OWN_FRAME in segment.sources_of(number):
                    self._read(path, segment, number, content)
        except OSError:
            raise NotKept from None
        if segment.runs:
            segment.runs.extract_own(content, out)
        if checksum(out) != stored.checksum:
            raise NotKept

    def _read(self, path: bytes, segment: Segment, number: int, content: memoryview) -> None:
        fd = self._open(path)
        try:
            for offset, room in segment.chunks(number, content):
                while room and (size := os.preadv(fd, [room], offset)):
                    offset, room = offset + size, room[size:]
        finally:
            release(fd)
