"""Restores the data as it was written: finds the intact cells, and rebuilds the lost ones."""

from __future__ import annotations

from bisect import bisect_right
from itertools import islice

from archiver.storage.recovery.locating import UNKNOWN, CellSearch, Packets, Runs, find_packets
from archiver.storage.recovery.passing import is_data_of
from archiver.storage.spool import Spool
from formats import FORMAT_VERSION
from formats.container.records import (
    HEAD_SIZE,
    HEADER_SIZE,
    MAGIC,
    MARKER,
    TRAILER_SIZE,
    looks_like_trailer,
    sealed_for,
)
from formats.lean_typing import TYPE_CHECKING
from formats.protection import AGE_START
from formats.protection.erasure import rebuild

if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable, Iterable

    from archiver.storage.raw import RawInput
    from formats.protection.recovery import Span

_STEP = 1 << 20


def mend(raw: RawInput, tick: Callable[[], object] = lambda: None) -> Mended | None:
    """Mends what it can, or returns None if the file has no recovery data of its own.

    `tick` is called now and then, to show progress.
    """
    best = None
    for packets in find_packets(raw):
        other: Mended | None = Mended(raw, packets, tick)
        if other and not other.is_nested and (not best or _explains_more(other, best, raw)):
            best, other = other, best
        if other:
            other.close()
    return best


def _explains_more(one: Mended, other: Mended, raw: RawInput) -> bool:
    # Volumes after the shorter archive's end may be left from an earlier one, and prove nothing.
    end = (min if raw.volumes else max)(one.layout.end, other.layout.end)
    return one.found_before(end) > other.found_before(end)


class Mended:
    """The mended data, as a layer. What cannot be rebuilt is read as the file has it."""

    def __init__(self, raw: RawInput, packets: Packets, tick: Callable[[], object]) -> None:
        self.layout = packets.layout
        self.rebuilt_bytes = 0
        self.lost_bytes = 0
        self._raw = raw
        self._packets = packets
        self._rebuilt: Spool | None = None  # each cell at its offset
        # Runs of cells: where each begins, and how far it has moved, or None if it is rebuilt.
        self._starts: list[int] = []
        self._shifts: list[int | None] = []
        self._shift = 0  # of the latest cell that was found
        self._found = Runs()
        try:
            for span, first_packet in self.layout.spans():
                self._mend_span(span, first_packet, tick)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._rebuilt:
            self._rebuilt.close()

    def read(self, offset: int, size: int) -> bytes:
        parts, end = [], min(offset + size, self.layout.data_size)
        while offset < end:
            run = bisect_right(self._starts, offset)
            size = min([end, *self._starts[run : run + 1]]) - offset
            if (shift := self._shifts[run - 1]) is not None:
                parts.append(self._read_raw(offset + shift, size))
            elif self._rebuilt:
                parts.append(self._rebuilt.read(offset, size))
            offset += size
        return b"".join(parts)

    def found_before(self, end: int) -> int:
        """How many of the bytes that were written before offset `end` are still in the file."""
        runs = (*self._found, *self._packets.runs)
        return sum(min(run.end, end) - run.offset for run in runs if run.offset < end)

    def verify(self) -> bool:
        """Whether every byte of the data is back."""
        return not self.lost_bytes and is_data_of(self.layout, self)

    @property
    def was_intact(self) -> bool:
        """Whether every cell and every packet is in its place, and nothing else is there."""
        layout, raw = self.layout, self._raw
        has_right_end = raw.is_block_device or layout.end == raw.size
        if raw.volumes:
            has_right_end = raw.volumes.are_whole_up_to(layout.end)
        has_packets = self._packets.runs == [(layout.data_size, layout.end, 0)]
        return has_right_end and has_packets and self._found == [(0, layout.data_size, 0)]

    @property
    def has_closing_packet(self) -> bool:
        return self._packets.runs[-1].end == self.layout.end

    @property
    def ends_in_closing_packet(self) -> bool:
        last = self._packets.runs[-1]
        return self.has_closing_packet and last.end + last.shift == self._raw.size

    def surroundings(self) -> tuple[range, range]:
        """The positions in the file before the archive's first byte, and after its last."""
        before = self._found[0].shift if self._found else 0
        has_lost_first_cell = self._found and self._found[0].offset
        if has_lost_first_cell and self._raw.read(0, len(AGE_START)).startswith((MAGIC, AGE_START)):
            before = 0  # bytes were inserted into that cell
        end = self.layout.end + self._packets.runs[-1].shift
        if volumes := self._raw.volumes:  # which may be out of order, or left from earlier
            return range(before % max(volumes.volume_size, 1) if before > 0 else 0), range(0)
        return range(before), range(end, self._raw.size or 0)

    @property
    def is_nested(self) -> bool:
        """Whether the packets are those of an archive that the file holds among other things.

        To repair that would be to throw the other things away.
        """
        could_be_inside = self._found and self._found[0].shift >= HEADER_SIZE + HEAD_SIZE
        tail = max((self._raw.size or 0) - TRAILER_SIZE, 0)
        if could_be_inside and looks_like_trailer(self._raw.read(tail, TRAILER_SIZE)):
            return True
        last = self._packets.runs[-1]
        after = b""
        if self.has_closing_packet and not self._raw.is_block_device:
            after = self._raw.read(last.end + last.shift, len(AGE_START))
        if could_be_inside:
            starts_twice = self._found[0].offset == 0 and self._raw.read(0, len(MAGIC)) == MAGIC
            return starts_twice or bool(after.strip(b"\0")) or self._has_foreign_head()
        return after.startswith((MAGIC, AGE_START))

    def _has_foreign_head(self) -> bool:
        """Whether a record stands where it was written, and yet is not one of this archive's."""
        for start in range(0, self._raw.size or 0, _STEP):
            data, at = self._raw.read(start, _STEP + HEAD_SIZE), -1
            while 0 <= (at := data.find(MARKER, at + 1)) < _STEP:
                head, offset = data[at : at + HEAD_SIZE], start + at
                is_in_place = sealed_for(head, offset, FORMAT_VERSION) == offset
                if is_in_place and head != self.read(offset, HEAD_SIZE):
                    return True
        return False

    def _mend_span(self, span: Span, first_packet: int, tick: Callable[[], object]) -> None:
        checksums = self._packets.checksums(span, first_packet)
        search = CellSearch(self._raw, span, checksums)
        growth = max((self._raw.size or 0) - self.layout.end, 0)
        if self._raw.volumes:  # out of order, they can put the packets before the cells
            growth += min(self.layout.end - self.layout.data_size, span.size)
        search.walk(self._shift, growth)
        # The last cells may be too few for a search to find, but the packets follow them.
        last = span.cells - 1
        search.walk_back(last, span.cell_start(last) + self._packets.runs[0].shift, 2)
        shifts: list[int | None] = []
        for cell, position in enumerate(search.positions):
            if position != UNKNOWN:
                self._shift = position - span.cell_start(cell)
                self._found.add(span.cell_start(cell), span.size_of(cell), position)
            shifts.append(self._shift)
        for group in range(span.groups):
            tick()
            for cell in self._mend_group(span, first_packet, group, search, checksums, shifts):
                shifts[cell] = None
        for cell, shift in enumerate(shifts):
            if self._shifts[-1:] != [shift]:
                self._starts.append(span.cell_start(cell))
                self._shifts.append(shift)

    def _mend_group(
        self,
        span: Span,
        first_packet: int,
        group: int,
        search: CellSearch,
        checksums: array[int],
        shifts: list[int | None],
    ) -> Iterable[int]:
        """Returns the cells that it has rebuilt."""
        cells = range(group, span.cells, span.groups)
        lost = [n for n, cell in enumerate(cells) if search.positions[cell] == UNKNOWN]
        parity = self._parity(span, first_packet, group, len(lost))
        if len(parity) < len(lost):
            # Cells without a checksum may well be right. The data's checksum will tell.
            lost = [n for n in lost if checksums[cells[n]] != UNKNOWN]
            parity = dict(islice(parity.items(), len(lost)))
        if len(parity) < len(lost) or not lost:
            self.lost_bytes += sum(span.size_of(cells[n]) for n in lost)
            return ()
        intact = (
            (n, self._read_raw(span.cell_start(cell) + (shifts[cell] or 0), span.size_of(cell)))
            for n, cell in enumerate(cells)
            if n not in lost
        )
        self._rebuilt = self._rebuilt or Spool()
        for n, data in zip(lost, rebuild(lost, intact, parity), strict=True):
            self._rebuilt.write(span.cell_start(cells[n]), data[: span.size_of(cells[n])])
            self.rebuilt_bytes += span.size_of(cells[n])
        return [cells[n] for n in lost]

    def _parity(self, span: Span, first_packet: int, group: int, count: int) -> dict[int, bytes]:
        """Up to `count` intact rows, by their numbers."""
        numbers = range(group, span.parity_cells, span.groups)
        offsets = (first_packet + span.parity_offset(number) for number in numbers)
        rows = enumerate(self._packets.payload(offset, span.cell_size) for offset in offsets)
        return dict(islice(((row, cell) for row, cell in rows if cell), count))

    def _read_raw(self, position: int, size: int) -> bytes:
        return self._raw.read(position, size).ljust(size, b"\0")
