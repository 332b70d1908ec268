"""Fetches an archive's catalogs and frames: from the cache, the file, or a pipe's spool."""

from __future__ import annotations

from functools import cached_property, partial

from archiver.reading.jobs import NotKept
from formats.container.segment import Segment, decode_body
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.reading.frame_cache import Frame, FrameCache
    from archiver.reading.records import RecordReader
    from archiver.storage.frame_spool import FrameSpool
    from formats.codec.frame import FrameDecoder
    from formats.container.records import Head
    from formats.container.repeats import Stored

    # Fills the buffer with a frame's stored bytes, or raises NotKept.
    Recover = Callable[[Stored, memoryview], None]


class Frames:
    """The lower half of the segment store. It alone knows whether the archive is a pipe.

    Segments from a pipe are spooled, so that repeats and copies can go back to them.
    """

    def __init__(self, records: RecordReader, cache: FrameCache) -> None:
        self.records = records
        self.cache = cache
        self.misses = 0  # how many catalogs and frames the cache has not had
        self._is_pipe = records.input.size is None
        self._may_repeat = records.header.version > 1
        self._spooled: dict[int, Head] = {}
        self._recover: Recover | None = None
        self._key = object()  # tells this archive's catalogs from others in a shared cache

    @cached_property
    def _spool(self) -> FrameSpool:
        from archiver.storage.frame_spool import FrameSpool

        return FrameSpool()

    def close(self) -> None:
        if self._spooled:
            self._spool.close()

    def segment(self, number: int) -> Segment:
        """Returns any segment, and caches its catalog at the cost of the oldest."""
        if not (segment := self.cache.catalog((self._key, number))):
            segment = self.from_spool(number) if self._is_pipe else self.records.segment(number)
            segment.body = None
            self.misses += 1
            self.cache.add_catalog((self._key, number), segment, may_evict=True)
        return segment

    def segment_at(self, head: Head) -> Segment:
        """Returns the next segment of a walk. A file is walked twice, so the first are cached."""
        segment = self.cache.catalog((self._key, head.number))
        if not segment or segment.head != head:
            segment = self.records.segment_at(head)
            if not self._is_pipe:
                self.cache.add_catalog((self._key, head.number), segment, may_evict=False)
        return segment

    def coded(self, segment: Segment) -> bytes:
        """Returns a segment's frame as it is coded, not yet verified."""
        return self._coded(segment.head) if segment.body is None else segment.body

    def hold_own(self, segment: Segment) -> Frame:
        """Holds a segment's own frame. Any thread may then have it decoded."""
        if frame := self.cache.hold_if_present(segment.stored):
            return frame
        coded = None if self.records.input.suits_workers else self.coded(segment)
        return self.cache.hold(
            segment.stored, partial(self._decode, segment.head, coded, segment.stored)
        )

    def small_own(self, segment: Segment) -> memoryview:
        """Decodes a segment's own small frame past the cache. See `FrameCache.decode_uncached`."""
        load = partial(self._decode, segment.head, segment.body, segment.stored)
        return self.cache.decode_uncached(segment.stored, load)

    def hold(self, stored: Stored) -> Frame:
        """Holds any frame, for the calling thread, or for all if the input suits workers."""
        load = partial(self._decode, None, None, stored)
        return self.cache.hold(stored, load, is_private=not self.records.input.suits_workers)

    def forget_if_unused(self, stored: Stored, after: int = 0) -> None:
        """Frees a frame if it is known that no segment after that one repeats it."""
        last_uses = self.records.last_uses if self._may_repeat else {}
        if last_uses is not None and last_uses.get(stored.segment, 0) <= after:
            self.cache.forget(stored)

    def keep(self, segment: Segment) -> None:
        """Spools a segment from a pipe, with whatever room TMPDIR has. A file needs nothing."""
        if segment.body is not None:
            self._spooled[segment.number] = segment.head
            self._spool.keep(segment.number, segment.front, segment.body)

    def offer(self, segment: Segment) -> None:
        """Spools a segment while TMPDIR has room to spare: a pipe does not say what is repeated."""
        if segment.body is not None and self._may_repeat:
            self._spooled[segment.number] = segment.head
            self._spool.offer(segment.number, segment.front, segment.body)

    def set_aside(self, segment: Segment, *, with_frame: bool) -> bool:
        """Spools a segment for a second pass over a pipe. Returns whether there was room."""
        frame = segment.body if with_frame and segment.body else b""
        self._spooled[segment.number] = segment.head
        self._spool.offer(segment.number, segment.front, frame)
        if has_room := segment.number in self._spool:
            self.keep(segment)
        return has_room

    def from_spool(self, number: int) -> Segment:
        head, record = self._spooled_record(number)
        segment = Segment(head, record[: head.front_size])
        segment.body = record[head.front_size :]
        return segment

    def fall_back_on(self, recover: Recover) -> None:
        """Sets a pipe's last resort for the frames that its spool had no room for."""
        self._recover = recover

    def _spooled_record(self, number: int) -> tuple[Head, bytes]:
        if number not in self._spooled or (record := self._spool.get(number)) is None:
            raise NotKept
        return self._spooled[number], record

    def _coded(self, head: Head) -> bytes:
        if self._is_pipe:
            return self._spooled_record(head.number)[1][head.front_size :]
        return self.records.frame(head)

    def _decode(
        self,
        head: Head | None,
        coded: bytes | memoryview | None,
        stored: Stored,
        decoder: FrameDecoder,
        out: memoryview,
    ) -> None:
        self.misses += 1
        buffer = None
        if coded is None and self._is_pipe:
            if self._recover and stored.segment not in self._spool:
                self._recover(stored, out)
                return
            head, record = self._spooled_record(stored.segment)
            coded = memoryview(record)[head.front_size :]
        head = head or self.records.head_of(stored.segment)
        if coded is None and self.records.input.suits_workers:
            # Frames differ in size far more than their bytes do, and a buffer should suit the next.
            buffer = self.cache.pool.take(max(head.body_size, stored.size))
            coded = self.records.frame_into(head, buffer)
        elif coded is None:
            coded = self.records.frame(head)
        with self.records.checking(head):
            decode_body(head, coded, stored, decoder, out)
        if buffer is not None:
            self.cache.pool.give_back(buffer)
