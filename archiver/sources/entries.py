"""What a source yields: entries with their bytes, or batches of rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

    from archiver.sources.disk.contents import DiskEntry
    from formats.container.catalog import Catalog, Row

# From this size a file may be split over segments, and is looked up among the earlier ones. A
# smaller copy is left to deduplication and LZ77.
LARGE_FILE = 64 << 10

Chunk = tuple[int, bytes | memoryview]  # an offset in the file, and the bytes that stand there


class SourceEntry(NamedTuple):
    """An entry with its bytes. `chunks` is valid until the next entry is taken."""

    row: Row
    chunks: Iterable[Chunk] = ()
    link: bytes | None = None  # the path of the earlier entry that this one is a hard link to


class Space(NamedTuple):
    """What the builder's present segment can still take, and so the limits of a batch."""

    buffer: memoryview
    rows: int
    details: int
    text: int  # bytes of paths and details


class Batch(NamedTuple):
    """Consecutive rows. Their files' bytes stand back to back at the start of `Space.buffer`.

    If `entry` is set, it is the only row, and its bytes have not been read. Only such a row can
    have other names, or be anything but a file or a folder.
    """

    rows: Catalog
    entry: DiskEntry | None = None
    attribute_count: int = 0
    attribute_text: int = 0  # the bytes that the attributes take in a catalog
