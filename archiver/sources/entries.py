"""What a source yields."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

    from formats.container.catalog import Row

Chunk = tuple[int, bytes | memoryview]  # an offset in the file, and the bytes that stand there


class SourceEntry(NamedTuple):
    """An entry with its bytes. `chunks` is good until the next entry is taken."""

    row: Row
    chunks: Iterable[Chunk] = ()
    link: bytes | None = None  # the path of the earlier entry that this one is a hard link to
