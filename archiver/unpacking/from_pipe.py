"""Sees to it that content from a pipe can be had again, for later copies and repeats.

Frames whose bytes will not be readable in the destination are spooled in TMPDIR. Any other frame
that TMPDIR has no room for is read back from the files that were restored from it.
"""

from __future__ import annotations

import os
import stat
from itertools import compress

from archiver.fs.folders import release
from archiver.reading.jobs import NotKept
from archiver.reading.selection import Selection, wanted_rows
from formats.buffers import allocate
from formats.container.catalog import FILE
from formats.container.checksum import checksum
from formats.container.repeats import OWN_FRAME
from formats.container.segment import Segment
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.reader import Reader
    from archiver.unpacking.planner import Plan
    from archiver.unpacking.restorer import Restorer
    from archiver.unpacking.task import Task
    from formats.container.records import Head
    from formats.container.repeats import Stored

# Catalogs stay compressed, so this holds those of some millions of files.
_MEMORY = 64 << 20
_SEGMENT_OVERHEAD = 512


class PipeRestorer:
    """Wraps a restorer's `start` and `finish`."""

    def __init__(self, reader: Reader, restorer: Restorer, strip_components: int) -> None:
        self._reader = reader
        self._restorer = restorer
        self._strip = strip_components
        self._fronts: dict[int, tuple[Head, bytes]] = {}
        self._memory_left = _MEMORY
        reader.store.frames.fall_back_on(self._read_frame_back)

    def start(self, plan: Plan) -> Task:
        segment, look_ahead = plan.segment, self._reader.look_ahead
        if look_ahead and look_ahead.is_complete:
            self._restorer.originals.referred_to = look_ahead.referred_to
        # Any bytes may be repeated, and a frame is read back whole or not at all.
        if not all(mode & stat.S_IRUSR for mode in set(segment.catalog.modes)):
            self._reader.store.frames.keep(segment)
        self._keep_unless(segment, set() if plan.names_compete else {row for row, _ in plan.wanted})
        return self._restorer.start(plan)

    def finish(self, task: Task) -> None:
        segment = task.segment
        self._memory_left -= len(segment.front) + _SEGMENT_OVERHEAD
        if self._memory_left >= 0:
            self._fronts[segment.number] = (segment.head, segment.front)
        self._restorer.finish(task, lambda: self._keep_unless(segment, set(task.done)))

    def _keep_unless(self, segment: Segment, restored: set[int]) -> None:
        """Spools a segment if a later entry may need a file of it that is not restored."""
        catalog, originals = segment.catalog, self._restorer.originals
        if any(
            row not in restored and catalog.kinds[row] == FILE and originals.is_needed(segment, row)
            for row in compress(range(len(catalog)), catalog.flags)
        ):
            self._reader.store.frames.keep(segment)

    def _read_frame_back(self, stored: Stored, out: memoryview) -> None:
        """Fills `out`. The files may have been skipped or changed, so the checksum decides."""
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
        fd = self._restorer.python.open_for_reading(path)
        try:
            for offset, room in segment.chunks(number, content):
                while room and (size := os.preadv(fd, [room], offset)):
                    offset, room = offset + size, room[size:]
        finally:
            release(fd)
