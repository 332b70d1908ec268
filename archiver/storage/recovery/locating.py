"""Finds the intact packets and cells in a damaged file, wherever they have moved.

An offset is where something was written, and a position is where it is now.
"""

from __future__ import annotations

from array import array
from bisect import bisect_right
from heapq import nsmallest
from itertools import compress, count

from formats.lean_typing import TYPE_CHECKING, NamedTuple
from formats.protection import MAX_PACKET_SIZE, PACKET_MARKER
from formats.protection.recovery import (
    CELL_CHECKSUM,
    RecoveryLayout,
    Span,
    cell_checksum,
    parse_packet,
)

if TYPE_CHECKING:
    from archiver.storage.raw import RawInput

# As a cell's checksum: all copies are lost. As its position: it was not found.
UNKNOWN = -1

_STEP = 1 << 20
# An archive's own packets come after those of archives stored in it, and before stale ones.
_LAYOUTS_KEPT = 4
_MOST_CANDIDATES = 64  # of the cells that one probe matches


class _Run(NamedTuple):
    offset: int
    end: int
    shift: int  # position - offset


class Runs(list[_Run]):
    """The ranges that were found. Neighbours that have moved equally far are merged."""

    def add(self, offset: int, size: int, position: int) -> None:
        if self and (self[-1].end, self[-1].shift) == (offset, position - offset):
            self[-1] = _Run(self[-1].offset, offset + size, position - offset)
        else:
            self.append(_Run(offset, offset + size, position - offset))


class Packets:
    """The intact packets of one layout."""

    def __init__(self, raw: RawInput, layout: RecoveryLayout) -> None:
        self.layout = layout
        self.runs = Runs()
        self._raw = raw

    def put_in_order(self) -> None:
        """Drops what is there twice, so that the run before an offset is the one that holds it."""
        runs, self.runs = sorted(self.runs), Runs()
        for run in runs:
            if not self.runs or run.end > self.runs[-1].end:
                self.runs.append(run)

    def payload(self, offset: int, size: int) -> bytes | None:
        following = bisect_right(self.runs, offset, key=lambda run: run.offset)
        if not following or (run := self.runs[following - 1]).end < offset + size:
            return None
        return self._raw.read(offset + run.shift, size).ljust(size, b"\0")

    def checksums(self, span: Span, first_packet: int) -> array[int]:
        checksums = array("q")
        for start, size in span.table_parts():
            copies = (self.payload(first_packet + at, size) for at in span.table_offsets(start))
            if part := next(filter(None, copies), None):
                checksums.extend(checksum for (checksum,) in CELL_CHECKSUM.iter_unpack(part))
            else:
                checksums.extend([UNKNOWN] * (size // CELL_CHECKSUM.size))
        return checksums


def find_packets(raw: RawInput) -> list[Packets]:
    """Finds the packets of the last few layouts in the file, and returns the last one first."""
    size = raw.size or 0
    found: dict[RecoveryLayout, Packets] = {}
    for start in range(0, size, _STEP):
        data = raw.read(start, _STEP + MAX_PACKET_SIZE)
        at = -1
        while 0 <= (at := data.find(PACKET_MARKER, at + 1)) < _STEP:
            # A file of half the size is beyond repair, and a larger claim only costs time.
            if (packet := parse_packet(data, at)) and packet.layout.data_size <= 2 * size:
                packets = found.pop(packet.layout, None) or Packets(raw, packet.layout)
                packets.runs.add(packet.offset, packet.size, start + at)
                found[packet.layout] = packets
                if len(found) > _LAYOUTS_KEPT:
                    del found[next(iter(found))]
    for packets in found.values():
        packets.put_in_order()
    return list(reversed(found.values()))


class CellSearch:
    """Walks through the file, and expects each cell right after the one before it.

    Where several in a row are not there, bytes may have been inserted or dropped. Then it tries
    every position within a cell's length, ever more rarely while that finds nothing.
    """

    def __init__(self, raw: RawInput, span: Span, checksums: array[int]) -> None:
        self._raw = raw
        self._span = span
        self._checksums = checksums
        self.positions = array("q", [UNKNOWN]) * span.cells
        self._missing = span.cells - checksums.count(UNKNOWN)

    def walk(self, shift: int, growth: int) -> None:
        """Finds the cells. Earlier ones have moved by `shift`, and the file grew by `growth`."""
        span = self._span
        position, cell, misses = span.start + shift, 0, 0
        limit = min(position + span.size + growth + span.cell_size, self._raw.size or 0)
        longest_wait = max(span.cells // 64, 256)
        while self._missing and position < limit:
            if self._take(cell, position):
                misses = 0
            elif cell >= span.cells or self._checksums[cell] != UNKNOWN:
                misses += 1
                is_time = misses % longest_wait == 0 or (misses > 1 and misses.bit_count() == 1)
                if is_time and (hit := self._probe(position, cell)):
                    cell, position = hit
                    self.walk_back(cell, position, misses)
                    misses = 0
            cell, position = cell + 1, position + span.cell_size

    def walk_back(self, cell: int, position: int, patience: int) -> None:
        """Takes the cells from this one down, and passes over up to `patience` that are lost."""
        while cell >= 0 and patience >= 0 and self._missing:
            patience -= not self._take(cell, position)
            cell, position = cell - 1, position - self._span.cell_size

    def _take(self, cell: int, position: int) -> bool:
        if not self._is_at(cell, position):
            return False
        if self.positions[cell] == UNKNOWN:
            self.positions[cell] = position
            self._missing -= 1
        return True

    def _is_at(self, cell: int, position: int) -> bool:
        if not 0 <= cell < self._span.cells or position < 0:
            return False
        size = self._span.size_of(cell)
        data = self._raw.read(position, size)
        return len(data) == size and cell_checksum(data) == self._checksums[cell]

    def _probe(self, position: int, expected: int) -> tuple[int, int] | None:
        """Tries each position within a cell's length. Returns a missing cell, and its position.

        A neighbour must confirm the find. Repeated content makes many cells alike, so those that
        are nearest to the `expected` one are tried first.
        """
        size, position = self._span.cell_size, max(position, 0)
        data = memoryview(self._raw.read(position, 2 * size - 1))
        starts = {cell_checksum(data[at : at + size]): at for at in range(len(data) - size + 1)}
        matches = compress(count(), map(starts.__contains__, self._checksums))
        missing = (cell for cell in matches if self.positions[cell] == UNKNOWN)
        for cell in nsmallest(_MOST_CANDIDATES, missing, key=lambda cell: abs(cell - expected)):
            found = position + starts[self._checksums[cell]]
            if any(self._is_at(cell + step, found + step * size) for step in (1, -1)):
                return cell, found
        return None
