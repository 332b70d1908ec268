"""A draft is a segment before compression: a catalog, and a buffer that fills with content."""

from __future__ import annotations

from archiver.sources.disk.batches import Batch, Space
from formats.container import limits
from formats.container.catalog import CONTINUED, PIECED, UNFINISHED, Catalog, Piece, Place, Row
from formats.container.catalog_coding import DETAIL_HEAD
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.buffers import BufferPool

# A draft that has reached one of these takes no further row. Each leaves room below the format's
# limit for the largest row, or batch of rows, that can come just before.
MAX_ROWS = limits.MAX_ROWS // 4
MAX_PIECES = limits.MAX_DETAILS // 8
_MAX_DETAILS = limits.MAX_DETAILS // 4
_MAX_TEXT = limits.MAX_CATALOG_SIZE // 8


class Draft:
    def __init__(self, number: int, capacity: int, pool: BufferPool) -> None:
        self.number = number
        self.catalog = Catalog()
        self.buffer = pool.take(capacity)
        self.content_size = 0
        self._capacity = capacity
        self._details = 0
        self._text = 0
        self._users: dict[int, bytes] = {}
        self._groups: dict[int, bytes] = {}

    @property
    def free(self) -> memoryview:
        return self.buffer[self.content_size : self._capacity]

    @property
    def content(self) -> memoryview:
        return self.buffer[: self.content_size]

    @property
    def next_place(self) -> Place:
        return Place(self.number, len(self.catalog.paths))

    @property
    def is_full(self) -> bool:
        return (
            len(self.catalog.paths) >= MAX_ROWS
            or self._details >= _MAX_DETAILS
            or self._text >= _MAX_TEXT
        )

    @property
    def space(self) -> Space:
        rows = MAX_ROWS - len(self.catalog.paths)
        details, text = _MAX_DETAILS - self._details, _MAX_TEXT - self._text
        return Space(self.free, 0 if self.is_full else rows, details, text)

    def suits_owners(self, row: Row) -> bool:
        """Whether the row names its owners as the earlier ones do: a number has one name here."""
        user, group = self._users.get(row.uid, row.user), self._groups.get(row.gid, row.group)
        return (user, group) == (row.user, row.group)

    def name_owners(self, row: Row) -> None:
        self._users[row.uid], self._groups[row.gid] = row.user, row.group
        if row.user:
            self.catalog.users[row.uid] = row.user
        if row.group:
            self.catalog.groups[row.gid] = row.group

    def add(self, row: Row) -> None:
        self.catalog.append(row)
        self.name_owners(row)
        self._text += len(row.path)
        details = row.details
        if details.is_empty:
            return
        self._details += len(details.attributes) + len(details.pieces)
        self._details += bool(details.content) + bool(details.link)
        self._details += bool(details.target or details.device)
        self._text += len(details.target or b"") + len(details.link_path)
        self._text += sum(DETAIL_HEAD.size + len(n) + len(v) for n, v in details.attributes)

    def add_file(self, row: Row, pieces: list[Piece], size: int) -> None:
        """Adds the row of a file whose pieces already stand at the end of the content."""
        flags = row.flags
        if flags & (CONTINUED | UNFINISHED) or sum(piece.size for piece in pieces) != size:
            flags |= PIECED
            row.details.pieces = pieces
        self.add(row._replace(flags=flags, size=size))

    def add_batch(self, batch: Batch) -> None:
        catalog, rows = self.catalog, batch.rows
        numbers = map(len(catalog).__add__, rows.details)
        catalog.details.update(zip(numbers, rows.details.values(), strict=True))
        catalog.paths += rows.paths
        for column, more in zip(catalog.columns, rows.columns, strict=True):
            column += more
        self.content_size += sum(rows.sizes)
        self._details += batch.attribute_count
        self._text += sum(map(len, rows.paths)) + batch.attribute_text
