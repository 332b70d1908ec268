"""Fetches the bytes of copies and hard links for a command that visits every entry."""

from __future__ import annotations

import marshal

from archiver.storage.frame_spool import FrameSpool
from formats.container.catalog import Piece, extend_pieces
from formats.container.checksum import checksum
from formats.container.limits import MAX_ROWS
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.reading.store import SegmentStore
    from formats.container.catalog import Place

_CHECKSUM_SIZE = 8
_FREE_MISSES = 16


class Copies:
    """Goes back to each original when it is asked for, for as long as that is cheap.

    Copies can come in another order than their originals, and each may then cost a frame or a
    catalog. Once that has cost as much as a pass over the archive, one such pass spools all the
    originals, in stored order.
    """

    def __init__(self, store: SegmentStore) -> None:
        self._store = store
        self._spool: FrameSpool | None = None
        self._misses = 0

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    def pieces(self, place: Place, size: int) -> list[Piece]:
        """Returns where the file at `place`, which has `size` bytes, has data and not holes."""
        pieces: list[Piece] = []
        if spooled := self._spooled(place, size):
            found = [Piece(offset, len(data)) for offset, data in spooled]
        else:
            rows = self._store.rows(place, size) if size else ()
            found = [piece for segment, n in rows for piece in segment.catalog.pieces(n)]
        for piece in found:
            extend_pieces(pieces, *piece)
        return pieces

    def chunks(self, place: Place, size: int) -> Iterator[tuple[int, memoryview]]:
        """As `SegmentStore.chunks`."""
        if spooled := self._spooled(place, size):
            yield from ((offset, memoryview(data)) for offset, data in spooled)
            return
        frames = self._store.frames
        before = frames.misses
        yield from self._store.chunks(place, size)
        self._misses += frames.misses > before
        if self._spool or frames.records.input.size is None or frames.records.is_salvage:
            return
        if self._misses > _FREE_MISSES + self._store.segment_count():
            self._spool_originals()

    def _spool_originals(self) -> None:
        store, spool = self._store, FrameSpool()
        self._spool = spool
        # A larger file is most of what has to be decoded for it.
        largest = store.frames.records.header.frame_size // 2
        originals = {
            details.content: catalog.sizes[row]
            for catalog in (store.segment(n).catalog for n in range(store.segment_count()))
            for row, details in catalog.details.items()
            if details.content and catalog.sizes[row] <= largest
        }
        for place, size in sorted(originals.items()):
            pieces = [(offset, bytes(data)) for offset, data in store.chunks(place, size)]
            record = marshal.dumps(pieces)
            spool.offer(_key(place), checksum(record, size).to_bytes(_CHECKSUM_SIZE), record)
            if _key(place) not in spool:
                return  # TMPDIR is full, and the others are fetched one by one

    def _spooled(self, place: Place, size: int) -> list[tuple[int, bytes]]:
        """Returns a file's chunks, or none unless the spool has given them back unchanged."""
        data = memoryview((self._spool and self._spool.get(_key(place))) or b"")
        record = data[_CHECKSUM_SIZE:]
        is_intact = data and int.from_bytes(data[:_CHECKSUM_SIZE]) == checksum(record, size)
        return marshal.loads(record) if is_intact else []


def _key(place: Place) -> int:
    return place.segment * MAX_ROWS + place.row
