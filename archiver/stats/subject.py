"""What is compared: entries that can be gone through again and again."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from collections.abc import Generator

    from archiver.base.buffers import BufferPool
    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from archiver.reading.entries import WholeEntry
    from formats.container.catalog import Catalog


class Subject(Protocol):
    def entries(self) -> Generator[WholeEntry, None, None]: ...

    def drafts(self, level: int, pool: BufferPool, report: Report) -> Generator[Draft, None, None]:
        """The segments that `hz pack` would make. `report` hears of what had to be left out."""

    def prepare(self, catalog: Catalog) -> None:
        """What a worker does to the catalog of such a draft."""
