"""What is compared: entries that can be gone through again and again."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable

    from archiver.base.pipeline import BufferPool
    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from formats.container.catalog import Catalog, Piece, Row


class WholeEntry(NamedTuple):
    """An entry with all its content, even if an archive would only refer to an earlier copy.

    `chunks` has the bytes of `pieces`, each run with its offset, and is good until the next entry
    is taken. It ends early if a file shrinks or fails.
    """

    row: Row
    pieces: list[Piece]
    chunks: Iterable[tuple[int, bytes | memoryview]]


class Subject(Protocol):
    def entries(self) -> Generator[WholeEntry, None, None]: ...

    def drafts(self, level: int, pool: BufferPool, report: Report) -> Generator[Draft, None, None]:
        """The segments that `hz pack` would make. `report` hears of what had to be left out."""

    def prepare(self, catalog: Catalog) -> None:
        """What a worker does to the catalog of such a draft."""
