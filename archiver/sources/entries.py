"""What a source yields: entries with their bytes. The disk yields batches of them."""

from __future__ import annotations

from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

    from formats.container.catalog import Row

# From this size a file may be split over segments, and is looked up among the earlier ones. A
# smaller copy is left to deduplication and LZ77.
LARGE_FILE = 64 << 10

Chunk = tuple[int, bytes | memoryview]  # an offset in the file, and the bytes that stand there


class SourceEntry(NamedTuple):
    """An entry with its bytes. `chunks` is valid until the next entry is taken."""

    row: Row
    chunks: Iterable[Chunk] = ()
    link: bytes | None = None  # the path of the earlier entry that this one is a hard link to
