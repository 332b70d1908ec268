"""A batch of rows: what the walk yields, and what the builder takes without a step for each row."""

from __future__ import annotations

from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from archiver.sources.disk.contents import DiskEntry
    from formats.container.catalog import Catalog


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
