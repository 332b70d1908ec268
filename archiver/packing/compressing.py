"""Turns drafts into records: the workers' part of packing."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from archiver.base.buffers import BufferPool
from formats.codec.frame import FrameEncoder, frame_bound
from formats.container.checksum import checksum
from formats.container.repeats import Stored
from formats.container.segment import encode_segment

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.packing.drafts import Draft
    from archiver.reading.frame_cache import Frame
    from formats.container.catalog import Catalog
    from formats.container.records import Header, Record


class Compressed(NamedTuple):
    draft: Draft
    stored: Stored
    record: Record
    room: memoryview  # the buffer that the record's body lies in
    frame: Frame | None


class Compressor:
    """Drafts take their buffers from `pool`.

    `prepare` gives a catalog its last touches, and `read_back` is as for the `RepeatFinder`.
    """

    def __init__(
        self,
        header: Header,
        prepare: Callable[[Catalog], None],
        read_back: Callable[[int], bytes | None],
    ) -> None:
        self._prepare = prepare
        self.pool = BufferPool()
        self._level, self._frame_size = header.level, header.frame_size
        self._rooms = BufferPool()
        self.finder = None
        if header.level:  # level 0 is the textbook method, and runs without the kernels
            from archiver.packing.deduplication import RepeatFinder

            self.finder = RepeatFinder(header, self.pool, read_back)

    def close(self) -> None:
        if self.finder:
            self.finder.close()

    def worker(self) -> Callable[[Draft], Compressed]:
        encoder = FrameEncoder(self._level)

        def compress(draft: Draft) -> Compressed:
            if self.finder:
                stored, frame = self.finder.cut(draft)
                data = frame.stored()
            else:
                frame, data = None, draft.content
                stored = Stored(draft.number, len(data), checksum(data))
            self._prepare(draft.catalog)
            room = self._rooms.take(frame_bound(self._frame_size))
            record = encode_segment(
                encoder, draft.catalog, data.toreadonly(), stored.checksum, room
            )
            return Compressed(draft, stored, record, room, frame)

        return compress

    def release(self, compressed: Compressed) -> None:
        """To be called once the record is written, and `read_back` can give its body."""
        self._rooms.give_back(compressed.room)
        if compressed.frame:
            compressed.frame.release()
        else:
            self.pool.give_back(compressed.draft.buffer)
