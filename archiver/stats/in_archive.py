"""An archive's content as a subject. To try another level, it is gathered into segments anew."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING

from archiver.packing.drafts import MAX_PIECES, Draft
from archiver.packing.identical import SMALLEST_SHARED_FILE
from archiver.reading.contents import Contents
from archiver.stats.subject import WholeEntry
from formats.codec.frame import frame_size
from formats.container.catalog import CHANGED, CONTINUED, SHARED, UNFINISHED, Details, extend_pieces

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from archiver.base.pipeline import BufferPool
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from formats.container.catalog import Catalog, Piece, Place, Row


class InArchive:
    """`reader` must be able to seek."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._contents = Contents(reader)
        # Going back to an earlier copy must not cost the frame that is being gone through.
        self._earlier_contents = Contents(reader)

    def entries(self) -> Generator[WholeEntry, None, None]:
        return (entry for _, entry in self._placed_entries())

    def drafts(self, level: int, pool: BufferPool, report: Report) -> Generator[Draft, None, None]:
        regrouper = _Regrouper(frame_size(level), pool)
        for place, entry in self._placed_entries():
            yield from regrouper.add(place, entry)
        if regrouper.draft.catalog:
            yield regrouper.draft

    def prepare(self, catalog: Catalog) -> None:
        """The rows are as they were packed."""

    def _placed_entries(self) -> Iterator[tuple[Place, WholeEntry]]:
        for segment in self._reader.segments():
            for number in segment.catalog.entries():
                row, place = segment.catalog.row(number), segment.place(number)
                assert place, "going through in order tells where each file began"
                contents = self._earlier_contents if row.details.content else self._contents
                yield place, _whole(row, row.details.content or place, contents)


def _whole(row: Row, place: Place, contents: Contents) -> WholeEntry:
    pieces: list[Piece] = []
    for segment, number in contents.rows(place, row.size) if row.size else ():
        for piece in segment.catalog.pieces(number):
            extend_pieces(pieces, *piece)
    return WholeEntry(row, pieces, contents.chunks(place, row.size))


class _Regrouper:
    """Ends a draft where the gatherer would, so that the sizes are those of `hz pack`."""

    def __init__(self, capacity: int, pool: BufferPool) -> None:
        self._capacity = capacity
        self._pool = pool
        self._new_places: dict[Place | None, Place | None] = {None: None}
        self.draft = Draft(0, capacity, pool)

    def add(self, place: Place, entry: WholeEntry) -> Iterator[Draft]:
        row = entry.row._replace(flags=entry.row.flags & (SHARED | CHANGED))
        row = row._replace(details=self._moved(row.details))
        own_size = 0 if row.details.content else row.size
        needed = own_size if own_size < SMALLEST_SHARED_FILE else 1
        if self.draft.is_full or len(self.draft.room) < needed:
            yield from self._next_draft()
        if row.flags & SHARED:
            self._new_places[place] = self.draft.next_place
        if own_size:
            yield from self._add_content(row, entry)
        else:
            self.draft.add(row)
        self._name_owners(row)

    def _moved(self, old: Details) -> Details:
        """A reference to an entry that is not marked as shared gives way to the content itself."""
        details = copy(old)
        details.pieces = []
        is_known = old.content in self._new_places and old.link in self._new_places
        details.content = self._new_places[old.content] if is_known else None
        details.link = self._new_places[old.link] if is_known else None
        return details

    def _add_content(self, row: Row, entry: WholeEntry) -> Iterator[Draft]:
        flags = row.flags & SHARED
        pieces: list[Piece] = []
        for offset, data in entry.chunks:
            while data:
                if not self.draft.room or len(pieces) >= MAX_PIECES:
                    unfinished = row._replace(flags=flags | UNFINISHED, details=Details())
                    self.draft.add_file(unfinished, pieces, offset)
                    self._name_owners(row)
                    yield from self._next_draft()
                    flags |= CONTINUED
                    pieces = []
                size = min(len(data), len(self.draft.room))
                self.draft.room[:size] = data[:size]
                self.draft.content_size += size
                extend_pieces(pieces, offset, size)
                offset, data = offset + size, data[size:]
        self.draft.add_file(row._replace(flags=flags | row.flags), pieces, row.size)

    def _name_owners(self, row: Row) -> None:
        if row.user:
            self.draft.catalog.users[row.uid] = row.user
        if row.group:
            self.draft.catalog.groups[row.gid] = row.group

    def _next_draft(self) -> Iterator[Draft]:
        yield self.draft
        self.draft = Draft(self.draft.number + 1, self._capacity, self._pool)
