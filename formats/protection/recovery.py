"""The layout of recovery data, which follows the bytes that it protects.

    data | opening packet | the packets of each span ... | closing packet

Every packet repeats the layout, from which all else follows: any one of them tells where each cell
and each other packet belongs.
"""

from __future__ import annotations

import struct

from xxhash import xxh3_64_intdigest

from formats.errors import NeedsNewerHz
from formats.lean_typing import TYPE_CHECKING, NamedTuple
from formats.protection import FULL_CELL, MAX_PACKET_SIZE, PACKET_HEAD_SIZE, PACKET_MARKER
from formats.protection.erasure import MAX_GROUP

if TYPE_CHECKING:
    from collections.abc import Iterator

VERSION = 1
# In a tiny archive, smaller cells would give mostly checksums and heads.
_SMALLEST_CELL = 512
# From this many groups on, rounding up to full cells adds at most a thirtieth to the parity.
_GROUPS_FOR_FULL_CELLS = 32
# The work for each byte grows with the rows, so high percentages get smaller groups.
_MAX_PARITY_ROWS = 24
# Bounds the number of spans that a small file can claim.
MIN_SPAN_SIZE = 1 << 16
CELL_CHECKSUM = struct.Struct("<I")

# marker, checksum; version, percent, payload size, span size, data size, data checksum, offset
_SEAL = struct.Struct("<8sQ")
_FIELDS = struct.Struct("<BBHQQQQ")


def cell_checksum(cell: bytes | memoryview) -> int:
    return xxh3_64_intdigest(cell) & 0xFFFFFFFF


def _divide_up(total: int, part: int) -> int:
    return -(-total // part)


class Span(NamedTuple):
    """A stretch of the data with parity of its own. Cell n is in group n % groups.

    Its packets are: table, half of the parity, table, the other half, table. The table has the
    checksums of the cells. Parity cell n is row n // groups of group n % groups, so a burst hits
    all groups alike, in the parity as in the data.
    """

    start: int
    size: int
    cell_size: int
    cells: int
    groups: int
    parity_rows: int

    @classmethod
    def of(cls, start: int, size: int, percent: int) -> Span:
        rows = min(MAX_GROUP * percent // (100 + percent), _MAX_PARITY_ROWS)
        group_cells = min(rows * 100 // percent, MAX_GROUP - rows)
        groups = _divide_up(size, group_cells * FULL_CELL)
        cell_size = FULL_CELL
        if groups < _GROUPS_FOR_FULL_CELLS:
            cell_size = max(_divide_up(size, groups * group_cells), _SMALLEST_CELL)
        cells = _divide_up(size, cell_size)
        return cls(start, size, cell_size, cells, groups, min(rows, cells))

    def cell_start(self, cell: int) -> int:
        return self.start + cell * self.cell_size

    def size_of(self, cell: int, count: int = 1) -> int:
        """The size of `count` cells from this one on. The span's last cell may be short."""
        return max(min(count * self.cell_size, self.size - cell * self.cell_size), 0)

    @property
    def table_size(self) -> int:
        return self.cells * CELL_CHECKSUM.size

    @property
    def parity_cells(self) -> int:
        return self.groups * self.parity_rows

    def table_parts(self) -> Iterator[tuple[int, int]]:
        """The start and the size of what each packet holds of the table."""
        for start in range(0, self.table_size, FULL_CELL):
            yield start, min(FULL_CELL, self.table_size - start)

    # The offsets below are of payloads, and count from the span's first packet.

    def parity_offset(self, number: int) -> int:
        tables = 1 if number < self.parity_cells // 2 else 2
        return self._size_of_packets(tables, number) + PACKET_HEAD_SIZE

    def table_offsets(self, start: int) -> list[int]:
        """The offsets of the three copies of the table's part that begins at `start`."""
        within = start // FULL_CELL * MAX_PACKET_SIZE + PACKET_HEAD_SIZE
        before = enumerate((0, self.parity_cells // 2, self.parity_cells))
        return [self._size_of_packets(tables, parity) + within for tables, parity in before]

    @property
    def packets_size(self) -> int:
        return self._size_of_packets(3, self.parity_cells)

    def _size_of_packets(self, tables: int, parity_cells: int) -> int:
        table = self.table_size + _divide_up(self.table_size, FULL_CELL) * PACKET_HEAD_SIZE
        return tables * table + parity_cells * (PACKET_HEAD_SIZE + self.cell_size)


class RecoveryLayout(NamedTuple):
    """The four numbers from which the place of every cell and packet follows."""

    percent: int
    span_size: int  # the last span also takes the rest, so that none is much weaker than the others
    data_size: int
    data_checksum: int

    def spans(self) -> Iterator[tuple[Span, int]]:
        """Yields each span, with the offset of its first packet."""
        yield from map(self._span, range(self._last + 1))

    @property
    def end(self) -> int:
        """The size of the data with all its recovery data."""
        span, offset = self._span(self._last)
        return offset + span.packets_size + PACKET_HEAD_SIZE

    @property
    def _last(self) -> int:
        return max(self.data_size // self.span_size - 1, 0)

    def _span(self, number: int) -> tuple[Span, int]:
        start = number * self.span_size
        size = self.data_size - start if number == self._last else self.span_size
        before = number * Span.of(0, self.span_size, self.percent).packets_size
        return Span.of(start, size, self.percent), self.data_size + PACKET_HEAD_SIZE + before


class Packet(NamedTuple):
    layout: RecoveryLayout
    offset: int  # where it was written
    size: int  # with its head


def encode_packet(layout: RecoveryLayout, offset: int, payload: bytes = b"") -> bytes:
    sealed = _FIELDS.pack(VERSION, layout.percent, len(payload), *layout[1:], offset) + payload
    return _SEAL.pack(PACKET_MARKER, xxh3_64_intdigest(sealed)) + sealed


def parse_packet(data: bytes, start: int = 0) -> Packet | None:
    """Parses the packet at `start`. Returns None unless it is whole and intact."""
    if len(data) < start + PACKET_HEAD_SIZE:
        return None
    marker, checksum = _SEAL.unpack_from(data, start)
    version, percent, payload_size, *sizes, offset = _FIELDS.unpack_from(data, start + _SEAL.size)
    size = PACKET_HEAD_SIZE + payload_size
    if marker != PACKET_MARKER or size > min(MAX_PACKET_SIZE, len(data) - start):
        return None
    if checksum != xxh3_64_intdigest(data[start + _SEAL.size : start + size]):
        return None
    if version > VERSION:
        raise NeedsNewerHz(f"its recovery data has version {version}")
    layout = RecoveryLayout(percent, *sizes)
    is_possible = version and 1 <= percent <= 100 and layout.span_size >= MIN_SPAN_SIZE
    return Packet(layout, offset, size) if is_possible and 0 < layout.data_size <= offset else None
