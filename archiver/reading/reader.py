"""The one archive reader: every command gets its verified segments from here."""

from __future__ import annotations

from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain, starmap
from typing import TYPE_CHECKING

from archiver.base.buffers import BufferPool
from archiver.base.names import quoted, shown
from archiver.base.options import LEVELS
from archiver.base.protection import NO_KEYS, Keys, Protection
from archiver.reading.frame_cache import Frame, FrameCache, window_size
from archiver.reading.outlook import Outlook
from archiver.storage.frame_spool import FrameSpool
from archiver.storage.input import Input
from archiver.storage.streams import Readable
from formats.container import foreign, records
from formats.container.checksum import RunningChecksum
from formats.container.records import HEAD_SIZE, HEADER_SIZE, INDEX_ROW, TRAILER_FRONT, Head
from formats.container.rules import require
from formats.container.segment import Segment, decode_body
from formats.container.sequence import Sequence
from formats.errors import DamagedArchive, NeedsNewerHz

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from contextlib import AbstractContextManager
    from typing import Self

    from formats.codec.frame import FrameDecoder
    from formats.container.catalog import Place
    from formats.container.repeats import Stored

# A file is gone through twice, so the first catalogs are kept parsed. In memory they take a few
# times these bytes, and thirty times at the very worst.
_REMEMBERED_CATALOG_BYTES = 2 << 20
_SEGMENT_OVERHEAD = 256


class _CutShort(DamagedArchive):
    def __init__(self, end: int) -> None:
        super().__init__("it is cut short")
        self.end = end


class NotKept(Exception):
    """A stream cannot go back to a segment that nobody asked it to keep, or found room for."""


class Reader:
    """`segments` goes through the archive in order, and is all that a stream allows.

    `segment` goes to any one of them: by the index, or on a stream to one that was `keep`t.
    """

    def __init__(
        self, source: bytes | Readable | Input, keys: Keys = NO_KEYS, *, seekable: bool = False
    ) -> None:
        self.input = source if isinstance(source, Input) else self._open(source, keys, seekable)
        self.name = shown(self.input.name)
        # Known once `segments` has reached the end. `input.stored_size` counts the protection too.
        self.size = 0
        self._recipients = b""
        self.outlook: Outlook | None = None  # of an archive in any order, once `segments` has begun
        self._index: bytes | None = None
        self._parsed: dict[Head, Segment] = {}
        self._room_for_parsed = _REMEMBERED_CATALOG_BYTES
        self._rooms = BufferPool()  # for frames as they are coded
        self._spool = FrameSpool()
        self._kept: dict[int, Head] = {}
        # For each frame, the last segment with repeats of it. Known once `segments` has ended.
        self._last_uses: dict[int, int] | None = None
        # A stream's last resort: fills the buffer with a frame's bytes, or raises NotKept.
        self.recover: Callable[[Stored, memoryview], None] | None = None
        try:
            self.header = self._read_header()
        except BaseException:
            self.close()
            raise
        self._may_repeat = self.header.version > 1
        window = window_size(
            self.header._replace(level=min(self.header.level, LEVELS[-1])).frame_size
        )
        self.cache = FrameCache(window, BufferPool())

    def _open(self, source: bytes | Readable, keys: Keys, seekable: bool) -> Input:
        return Input(source, keys, seekable=seekable)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.input.close()
        self._spool.close()

    @property
    def is_seekable(self) -> bool:
        return self.input.size is not None

    def protection(self) -> Protection:
        """Of a stream, it is known only once `segments` has reached the end."""
        if self.is_seekable and not self.size:
            self._load_index()  # of volumes, that finds the last
            with self._checking(_after(0), HEADER_SIZE):
                if (head := self._head(HEADER_SIZE)).type == records.RECIPIENTS:
                    self._recipients = self._parts(head)[0]
        return self.input.protection(self._recipients)

    def segments(self, *, with_frames: bool = True) -> Iterator[Segment]:
        """Verifies everything but the frames, and marks the rows that are superseded.

        Without `with_frames`, those of a stream may be passed over for good.
        """
        walk = self._walk()
        for segment in walk:
            if segment.catalog.any_order and not self.outlook:
                outlook = Outlook(self.name)
                seen = self._look_ahead(outlook, chain([segment], walk), with_frames)
                self.outlook = outlook
                yield from map(outlook.mark, chain(seen, walk))
            else:
                yield self.outlook.mark(segment) if self.outlook else segment

    def _look_ahead(
        self, outlook: Outlook, walk: Iterator[Segment], with_frames: bool
    ) -> Iterator[Segment]:
        """Returns the segments that it has gone through. A stream's wait on the shelf."""
        shelved: list[tuple[Head, Place | None]] = []
        for segment in walk:
            outlook.learn(segment)
            if segment.body is not None:
                frame = segment.body if with_frames else b""
                self._spool.offer(segment.number, segment.front, frame)
                if segment.number not in self._spool:
                    return chain(starmap(self._from_shelf, shelved), [segment])
                self.keep(segment)
                shelved.append((segment.head, segment.resumed))
        outlook.is_complete = True
        return self._walk() if self.is_seekable else starmap(self._from_shelf, shelved)

    def _from_shelf(self, head: Head, resumed: Place | None) -> Segment:
        record = self._shelved(head)
        segment = Segment(head, record[: head.front_size])
        segment.body, segment.resumed = record[head.front_size :], resumed
        return segment

    def _walk(self) -> Iterator[Segment]:
        sequence = Sequence()
        index_checksum = RunningChecksum()
        offset = HEADER_SIZE
        while True:
            with self._checking(_after(sequence.next_number), offset):
                head = self._head(offset)
            with self.checking(head):
                require(head.number == sequence.next_number, "it is out of order")
                require(head.type != records.TRAILER, "the index before it is missing")
                if head.type == records.SEGMENT:
                    segment = self._segment(head)
                    sequence.add(segment)
                    index_checksum.update(_index_row(segment))
                elif head.type == records.RECIPIENTS and offset == HEADER_SIZE:
                    self._recipients = self._parts(head)[0]
                elif head.type == records.FRAME_SIZE:
                    size = int.from_bytes(self._parts(head)[0], "little")
                    self.header = self.header._replace(chosen_frame_size=size)
                else:
                    self._parts(head)
                if head.type == records.INDEX:
                    is_same = head.body_checksum == index_checksum.intdigest()
                    require(is_same, "it does not describe the segments before it")
                    sequence.end()
                    break
            if head.type == records.SEGMENT:
                yield segment
            offset = head.end
        self._read_end(head)
        self._last_uses = sequence.last_uses

    def frame(self, segment: Segment) -> bytes:
        """The frame as it is coded, not yet verified."""
        return self._body(segment.head) if segment.body is None else segment.body

    def read_frame(self, head: Head, room: memoryview) -> memoryview:
        """As `frame`, into a buffer that is used again. The input must be able to seek."""
        coded = room[: head.body_size]
        with self.checking(head):
            if (size := self.input.read_into(head.body_offset, coded)) < len(coded):
                raise _CutShort(head.body_offset + size)
        return coded

    def hold_own(self, segment: Segment) -> Frame:
        """Any thread may then have the frame decoded."""
        if frame := self.cache.hold_if_present(segment.stored):
            return frame
        coded = None if self.input.suits_workers else self.frame(segment)
        load = partial(self._decode, segment.head, coded, segment.stored)
        return self.cache.hold(segment.stored, load)

    def hold(self, stored: Stored) -> Frame:
        """For the calling thread, or for any if the input `suits_workers`."""
        load = partial(self._decode, None, None, stored)
        return self.cache.hold(stored, load, is_private=not self.input.suits_workers)

    def is_done_with(self, segment: Segment) -> None:
        """Frees the frames that no later segment needs, if that is known."""
        last_uses = self._last_uses if self._may_repeat else {}
        for stored in (segment.stored, *segment.listed):
            if last_uses is not None and last_uses.get(stored.segment, 0) <= segment.number:
                self.cache.forget(stored)

    def keep(self, segment: Segment) -> None:
        """Lets `segment` return to one that `segments` has yielded, if TMPDIR can hold it."""
        if segment.body is not None:
            self._kept[segment.number] = segment.head
            self._spool.keep(segment.number, segment.front, segment.body)

    def keep_for_repeats(self, segment: Segment) -> None:
        """A stream does not say which frames will be needed, so all that there is room for stay."""
        if segment.body is not None:
            self._kept[segment.number] = segment.head
            if self._may_repeat:
                self._spool.offer(segment.number, segment.front, segment.body)

    def segment_count(self) -> int:
        return len(self._load_index()) // INDEX_ROW.size

    def segment(self, number: int) -> Segment:
        head = self._head_of(number)
        if not self.is_seekable:
            return Segment(head, self._shelved(head)[: head.front_size])
        with self.checking(head):
            segment = Segment(head, self._read(head.front_offset, head.front_size))
            is_same = _index_row(segment) == self._row_in_index(number)
            require(is_same, "it is not the one that the index describes")
        return segment

    def _head_of(self, number: int) -> Head:
        if not self.is_seekable:
            if number not in self._kept:
                raise NotKept
            return self._kept[number]
        count = self.segment_count()
        with self._checking("the index", self.input.size or 0):
            require(number < count, f"it has no segment {number}")
        offset = INDEX_ROW.unpack(self._row_in_index(number))[0]
        with self._checking(f"segment {number}", offset):
            head = self._head(offset)
            require((head.type, head.number) == (records.SEGMENT, number), "it is out of order")
        return head

    def _row_in_index(self, number: int) -> bytes:
        return self._load_index()[number * INDEX_ROW.size : (number + 1) * INDEX_ROW.size]

    def _shelved(self, head: Head) -> bytes:
        if (record := self._spool.get(head.number)) is None:
            raise NotKept
        return record

    def _body(self, head: Head) -> bytes:
        if not self.is_seekable:
            return self._shelved(head)[head.front_size :]
        with self.checking(head):
            return self._read(head.body_offset, head.body_size)

    def _decode(
        self,
        head: Head | None,
        coded: bytes | memoryview | None,
        stored: Stored,
        decoder: FrameDecoder,
        out: memoryview,
    ) -> None:
        if self.recover and coded is None and stored.segment not in self._spool:
            self.recover(stored, out)
            return
        head = head or self._head_of(stored.segment)
        room = None
        if coded is None and self.input.suits_workers:
            # Frames differ in size far more than their bytes do, and a buffer should suit the next.
            room = self._rooms.take(max(head.body_size, stored.size))
            coded = self.read_frame(head, room)
        elif coded is None:
            coded = self._body(head)
        with self.checking(head):
            decode_body(head, coded, stored, decoder, out)
        if room is not None:
            self._rooms.give_back(room)

    def checking(self, head: Head) -> AbstractContextManager[None]:
        """A context that adds the archive's name and the record's place to what is found wrong."""
        names = {
            records.SEGMENT: f"segment {head.number}",
            records.INDEX: "the index",
            records.TRAILER: "the trailer",
        }
        return self._checking(names.get(head.type, "a record"), head.offset)

    @contextmanager
    def _checking(self, part: str, offset: int) -> Iterator[None]:
        try:
            yield
        except _CutShort as error:
            where = "too early" if error.end == offset else f"inside {part}"
            message = f"is cut short: it ends {where}, at byte {error.end:,}"
            raise self.input.damaged(message, is_cut_short=True) from None
        except DamagedArchive as error:
            message = f"is damaged in {part}, from byte {offset:,}: {error.message}"
            raise self.input.damaged(message) from None
        except NeedsNewerHz as error:
            message = f"{self.name} needs a newer hz: {error.message}"
            raise NeedsNewerHz(message, "Upgrade hz, and try again.") from None

    def _read(self, offset: int, size: int) -> bytes:
        data = self.input.read(offset, size)
        if len(data) < size:
            raise _CutShort(offset + len(data))
        return data

    def _head(self, offset: int) -> Head:
        return records.parse_head(self._read(offset, HEAD_SIZE), offset, self.header.version)

    def _segment(self, head: Head) -> Segment:
        if head in self._parsed:
            return self._parsed[head]
        segment = Segment(head, self._read(head.front_offset, head.front_size))
        if self.input.size is None:
            segment.body = self._read(head.body_offset, head.body_size)
        elif head.end > self.input.size:
            raise _CutShort(self.input.size)
        elif segment.catalog_size + _SEGMENT_OVERHEAD <= self._room_for_parsed:
            self._room_for_parsed -= segment.catalog_size + _SEGMENT_OVERHEAD
            self._parsed[head] = segment
        return segment

    def _parts(self, head: Head) -> tuple[bytes, bytes]:
        front = self._read(head.front_offset, head.front_size)
        body = self._read(head.body_offset, head.body_size)
        records.verify(front, head.front_checksum, "front")
        records.verify(body, head.body_checksum, "body")
        return front, body

    def _read_header(self) -> records.Header:
        with self._checking("the header", 0):
            data = self.input.read(0, HEADER_SIZE)
        if not data:
            raise DamagedArchive(f"{self.name} is not an hz archive: it is empty")
        # A magic number with one or two wrong bytes is damage, not another format.
        wrong_bytes = sum(map(int.__ne__, data, records.MAGIC))
        if wrong_bytes > min(2, len(data) // 4):
            raise self._not_an_archive(data + self.input.read(len(data), foreign.SAMPLE_SIZE))
        with self._checking("the header", 0):
            if len(data) < HEADER_SIZE:
                raise _CutShort(len(data))
            return records.parse_header(data)

    def _not_an_archive(self, sample: bytes) -> DamagedArchive:
        if other := foreign.identify(sample):
            message = f"{self.name} is not an hz archive: it seems to be {other[0]}"
            name = "-" if self.input.name == b"standard input" else quoted(self.input.name)
            return DamagedArchive(message, foreign.hint(name, other[1]))
        return self.input.damaged("is not an hz archive, or its beginning is destroyed")

    def _read_end(self, index: Head) -> None:
        with self._checking("the trailer", index.end):
            head = self._head(index.end)
            require((head.type, head.number) == (records.TRAILER, index.number), "it is missing")
            front = self._parts(head)[0]
            require(front == TRAILER_FRONT.pack(index.offset), "it does not point at the index")
        if not self.input.ends_at(head.end):
            raise self.input.damaged(f"is damaged: it should end at byte {head.end:,}, but goes on")
        self.size = head.end

    def _load_index(self) -> bytes:
        if self._index is None and not self.input.has_volumes:
            with suppress(DamagedArchive):
                self._index = self._index_from_trailer()
        if self._index is None:
            # Going through from the start finds what is wrong, and where.
            self._index = b"".join(map(_index_row, self._walk()))
        return self._index

    def _index_from_trailer(self) -> bytes:
        offset = max((self.input.size or 0) - records.TRAILER_SIZE, 0)
        with self._checking("the trailer", offset):
            trailer = self._head(offset)
            require(trailer.type == records.TRAILER, "it is missing")
            index = self._head(TRAILER_FRONT.unpack(self._parts(trailer)[0])[0])
            require((index.type, index.end) == (records.INDEX, offset), "it has no index")
            return self._parts(index)[1]


def _index_row(segment: Segment) -> bytes:
    return INDEX_ROW.pack(segment.head.offset, segment.stored.size, segment.head.checksum)


def _after(segments: int) -> str:
    return f"the record after segment {segments - 1}" if segments else "the first record"
