"""An archive's content as a subject. To try another level, it is gathered into segments anew."""

from __future__ import annotations

from collections import deque
from typing import TYPE_CHECKING

from archiver.packing.feeding import Feeder
from archiver.packing.repacking import repack_in_steps
from archiver.reading.entries import WholeEntry, is_in_any_order, whole_entries

if TYPE_CHECKING:
    from collections.abc import Generator

    from archiver.base.buffers import BufferPool
    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from archiver.reading.reader import Reader
    from formats.container.catalog import Catalog


class InArchive:
    """`reader` must be able to seek."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def entries(self) -> Generator[WholeEntry, None, None]:
        return whole_entries(self._reader)

    def drafts(self, level: int, pool: BufferPool, report: Report) -> Generator[Draft, None, None]:
        full: deque[Draft] = deque()
        feeder = Feeder(level, pool, full.append, any_order=is_in_any_order(self._reader))
        for _ in repack_in_steps(self._reader, feeder, lambda _: True):
            while full:
                yield full.popleft()
        feeder.flush()
        yield from full

    def prepare(self, catalog: Catalog) -> None:
        """The rows are as they were packed."""
