"""Passes the data on as it comes, and writes its recovery data after it."""

from __future__ import annotations

from contextlib import ExitStack, closing

from archiver.storage.spool import Spool
from formats.container.checksum import RunningChecksum
from formats.lean_typing import TYPE_CHECKING
from formats.protection.erasure import parity_of
from formats.protection.recovery import (
    CELL_CHECKSUM,
    RecoveryLayout,
    Span,
    cell_checksum,
    encode_packet,
)

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

# A burst is survived up to the percentage of a span. Up to two spans wait in a temporary file.
SPAN_SIZE = 256 << 20
_WRITE_SIZE = 1 << 20


def span_size_for(percent: int, volume_size: int) -> int:
    """Chooses a span so large that its parity exceeds one volume by a quarter."""
    return min(max(SPAN_SIZE, volume_size * 125 // percent), 1 << 62)


class AddingRecovery:
    """Adds recovery data. A span is spooled until its size, which sets its groups, is known."""

    def __init__(
        self,
        write: Callable[[bytes | memoryview], object],
        percent: int,
        span_size: int,
        folder: bytes | None = None,
    ) -> None:
        self._write = write
        self._percent = percent
        self._span_size = span_size
        self._checksum = RunningChecksum()
        self._size = 0
        self._protected = 0
        with ExitStack() as spools:
            self._ring = spools.enter_context(closing(Spool(folder)))  # of two spans
            # For each span its parity, then its table.
            self._results = spools.enter_context(closing(Spool(folder)))
            self.close = spools.pop_all().close

    def write(self, data: bytes | memoryview) -> None:
        self._write(data)
        self._checksum.update(data)
        rest = memoryview(data)
        while rest:
            part = rest[: self._span_size - self._size % self._span_size]
            self._ring.write(self._size % (2 * self._span_size), part)
            self._size += len(part)
            rest = rest[len(part) :]
            if self._size - self._protected == 2 * self._span_size:
                self._protect(self._span_size)

    def finish(self) -> None:
        self._protect(self._size - self._protected)
        layout = RecoveryLayout(
            self._percent, self._span_size, self._size, self._checksum.intdigest()
        )
        offset, packets = layout.data_size, bytearray()
        for payload in self._payloads(layout):
            packets += encode_packet(layout, offset + len(packets), payload)
            if len(packets) >= _WRITE_SIZE:
                self._write(memoryview(packets))
                offset, packets = offset + len(packets), bytearray()
        self._write(memoryview(packets))

    def _protect(self, size: int) -> None:
        span = Span.of(self._protected, size, self._percent)
        table = bytearray(span.table_size)
        start, row_size = self._results.size, span.groups * span.cell_size
        # Neighbouring groups are coded as one, with wider cells: few enough to stay in the cache,
        # and more in a span so large that it is read back from a disk.
        width = min(max(span.groups // 64, 8), 256)
        for group in range(0, span.groups, width):
            count = min(width, span.groups - group)
            wide = count * span.cell_size
            cells = self._wide_cells(span, group, count, table)
            parity = memoryview(parity_of(cells, wide, span.parity_rows))
            for row in range(span.parity_rows):
                offset = start + row * row_size + group * span.cell_size
                self._results.write(offset, parity[row * wide : (row + 1) * wide])
        self._results.append(memoryview(table))
        self._protected += size

    def _wide_cells(self, span: Span, group: int, count: int, table: bytearray) -> Iterator[bytes]:
        """Yields each row of cells of `count` groups, and enters their checksums in `table`."""
        for first in range(group, span.cells, span.groups):
            cells = self._read(span.cell_start(first), span.size_of(first, count))
            for cell, at in enumerate(range(0, len(cells), span.cell_size), first):
                checksum = cell_checksum(cells[at : at + span.cell_size])
                CELL_CHECKSUM.pack_into(table, cell * CELL_CHECKSUM.size, checksum)
            yield cells

    def _read(self, offset: int, size: int) -> bytes:
        data = self._ring.read(offset % (2 * self._span_size), size)
        return data if len(data) == size else data + self._ring.read(0, size - len(data))

    def _payloads(self, layout: RecoveryLayout) -> Iterator[bytes]:
        yield b""
        start = 0
        for span, _ in layout.spans():
            table = start + span.parity_cells * span.cell_size
            parts = [self._results.read(table + at, size) for at, size in span.table_parts()]
            for number in range(span.parity_cells):
                # The first copy, and the second even if there is only one parity cell.
                yield from parts * (0, span.parity_cells // 2).count(number)
                yield self._results.read(start + number * span.cell_size, span.cell_size)
            yield from parts
            start = table + span.table_size
        yield b""
