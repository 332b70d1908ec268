"""Parses an archive's records, and verifies everything in them but the frames."""

from __future__ import annotations

from contextlib import suppress

from archiver.base.names import quoted, shown
from formats.container import records
from formats.container.checksum import RunningChecksum, checksum
from formats.container.records import HEAD_SIZE, HEADER_SIZE, INDEX_ROW, TRAILER_FRONT, Head
from formats.container.rules import require
from formats.container.segment import Segment
from formats.container.sequence import Sequence
from formats.errors import CutShort, DamagedArchive, NeedsNewerHz, NotAnArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.base.protection import Protection
    from archiver.storage.input import Input

    # Gives the segment that has this head, from a cache or else from `RecordReader.segment_at`.
    SegmentAt = Callable[[Head], Segment]

_PART_NAMES = {records.INDEX: "the index", records.TRAILER: "the trailer"}


class _EndsEarly(CutShort):
    def __init__(self, end: int) -> None:
        super().__init__("it is cut short")
        self.end = end


class RecordReader:
    """Reads records in order with `walk`, which is all that a pipe allows, or by the index."""

    is_salvage = False  # whether damage costs only the files that it touches

    def __init__(self, source: Input) -> None:
        self.input = source
        self.name = shown(source.name)
        # These two are known once `walk` has reached the end.
        self.size = 0  # `input.stored_size` counts the protection too
        self.last_uses: dict[int, int] | None = None  # by frame, the last segment that repeats it
        # Only salvage has these: the stretches of entries that are lost, and if the last is one.
        self.losses: list[str] = []
        self.has_lost_end = False
        self._recipients = b""
        self._index: bytes | None = None
        self.header = self._read_header()
        if source.size is not None:
            with suppress(DamagedArchive):  # it does not keep `cat` from the other segments
                self.read_leading_records()

    def protection(self) -> Protection:
        """Says how the archive is protected. Of a pipe, that is known only after `walk`."""
        if self.input.size is not None and not self.size:
            self._load_index()  # of volumes, that finds the last
            self.read_leading_records()
        return self.input.protection(self._recipients)

    def walk(self, segment_at: SegmentAt) -> Iterator[Segment]:
        """Yields each segment once it has been checked against those before it."""
        sequence = Sequence()
        index_checksum = RunningChecksum()
        offset = HEADER_SIZE
        while True:
            with self.blaming(_after(sequence.next_number), offset):
                head = self._head(offset)
            with self.checking(head):
                require(head.number == sequence.next_number, "it is out of order")
                require(head.type != records.TRAILER, "the index before it is missing")
                if head.type == records.SEGMENT:
                    segment = segment_at(head)
                    sequence.add(segment)
                    index_checksum.update(_index_row(segment))
                else:
                    self._read_other_record(head)
                if head.type == records.INDEX:
                    is_same = head.body_checksum == index_checksum.intdigest()
                    require(is_same, "it does not describe the segments before it")
                    sequence.end()
                    break
            if head.type == records.SEGMENT:
                yield segment
            offset = head.end
        self._read_end(head)
        self.last_uses = sequence.last_uses

    def segment_at(self, head: Head) -> Segment:
        """Parses a segment's catalog. From a pipe it reads the frame too, as it cannot return."""
        segment = Segment(head, self._read(head.front_offset, head.front_size))
        self._require_same_base(segment)
        if self.input.size is None:
            segment.body = self._read(head.body_offset, head.body_size)
        elif head.end > self.input.size:
            raise _EndsEarly(self.input.size)
        return segment

    def segment_count(self) -> int:
        return len(self._load_index()) // INDEX_ROW.size

    def fingerprint(self) -> int:
        """Returns a checksum that covers every catalog and frame, and the tree of any base."""
        return records.fingerprint_of(self.header, checksum(self._load_index()))

    def identity(self) -> int:
        """Returns what a layer knows this archive by. The input must be able to seek."""
        self.read_leading_records()
        return records.identity_of(self.header, checksum(self._load_index()))

    def head_of(self, number: int) -> Head:
        """Finds a segment's head through the index."""
        count = self.segment_count()
        with self.blaming("the index", self.input.size or 0):
            require(number < count, f"it has no segment {number}")
        offset = INDEX_ROW.unpack(self._row_in_index(number))[0]
        with self.blaming(f"segment {number}", offset):
            head = self._head(offset)
            require((head.type, head.number) == (records.SEGMENT, number), "it is out of order")
        return head

    def segment(self, number: int) -> Segment:
        """Finds a segment through the index, and parses its catalog."""
        head = self.head_of(number)
        with self.checking(head):
            segment = self.segment_at(head)
            is_same = _index_row(segment) == self._row_in_index(number)
            require(is_same, "it is not the one that the index describes")
        return segment

    def frame(self, head: Head) -> bytes:
        """Reads a frame as it is coded, and does not verify it. The input must be able to seek."""
        with self.checking(head):
            return self._read(head.body_offset, head.body_size)

    def frame_into(self, head: Head, buffer: memoryview) -> memoryview:
        """As `frame`, into a buffer that is used again. The input must suit worker threads."""
        coded = buffer[: head.body_size]
        if (size := self.input.read_into(head.body_offset, coded)) < len(coded):
            with self.checking(head):
                raise _EndsEarly(head.body_offset + size)
        return coded

    def checking(self, head: Head) -> _Blame:
        """Returns a context that adds the archive's name and the record's place to any damage."""
        if head.type == records.SEGMENT:
            return self.blaming(f"segment {head.number}", head.offset)
        return self.blaming(_PART_NAMES.get(head.type, "a record"), head.offset)

    def blaming(self, part: str, offset: int) -> _Blame:
        return _Blame(self, part, offset)

    def first_damage(self) -> DamagedArchive | None:
        """Returns what salvage has passed over. Any other reader has raised it."""
        return None

    def _require_same_base(self, segment: Segment) -> None:
        is_in_layer = segment.catalog.references is not None
        require(is_in_layer == bool(self.header.base), "it and the header differ about a base")

    def _read(self, offset: int, size: int) -> bytes:
        data = self.input.read(offset, size)
        if len(data) < size:
            raise _EndsEarly(offset + len(data))
        return data

    def _head(self, offset: int) -> Head:
        return records.parse_head(self._read(offset, HEAD_SIZE), offset, self.header.version)

    def _parts(self, head: Head) -> tuple[bytes, bytes]:
        front = self._read(head.front_offset, head.front_size)
        body = self._read(head.body_offset, head.body_size)
        records.verify(front, head.front_checksum, "front")
        records.verify(body, head.body_checksum, "body")
        return front, body

    def _read_header(self) -> records.Header:
        with self.blaming("the header", 0):
            data = self.input.read(0, HEADER_SIZE)
        if not data:
            raise NotAnArchive(f"{self.name} is not an hz archive: it is empty")
        if not data.startswith(records.MAGIC):
            self._refuse_other_format(data)
        with self.blaming("the header", 0):
            if len(data) < HEADER_SIZE:
                raise _EndsEarly(len(data))
            return records.parse_header(data)

    def _refuse_other_format(self, start: bytes) -> None:
        from formats.container import foreign

        if foreign.may_be_hz(start):
            return
        if other := foreign.identify(start + self.input.read(len(start), foreign.SAMPLE_SIZE)):
            message = f"{self.name} is not an hz archive: it seems to be {other[0]}"
            name = "-" if self.input.name == b"standard input" else quoted(self.input.name)
            is_encrypted = self.input.protection(b"").encrypted
            raise NotAnArchive(message, foreign.hint(name, other[1], is_encrypted=is_encrypted))
        damage = self.input.damaged("is not an hz archive, or its beginning is destroyed")
        raise NotAnArchive(damage.message, damage.hint)

    def read_leading_records(self) -> None:
        """Reads the records between the header and the first segment, each kind at most once."""
        offset = HEADER_SIZE
        for _ in records.LEADING_TYPES:
            with self.blaming(_after(0), offset):
                if (head := self._head(offset)).type not in records.LEADING_TYPES:
                    break
                self._read_other_record(head)
            offset = head.end
        with self.blaming(_after(0), offset):
            require(not self.header.base or self.header.base.name, "it does not name its base")

    def _read_other_record(self, head: Head) -> None:
        front = self._parts(head)[0]
        if head.type == records.RECIPIENTS and head.offset == HEADER_SIZE:
            self._recipients = front
        elif head.type in (records.FRAME_SIZE, records.BASE) or not head.number:
            self.header = records.with_leading_record(self.header, head.type, front)

    def _read_end(self, index: Head) -> None:
        with self.blaming("the trailer", index.end):
            head = self._head(index.end)
            require((head.type, head.number) == (records.TRAILER, index.number), "it is missing")
            front = self._parts(head)[0]
            require(front == TRAILER_FRONT.pack(index.offset), "it does not point at the index")
        if not self.input.ends_at(head.end):
            raise self.input.damaged(f"is damaged: it should end at byte {head.end:,}, but goes on")
        self.size = head.end

    def _row_in_index(self, number: int) -> bytes:
        return self._load_index()[number * INDEX_ROW.size : (number + 1) * INDEX_ROW.size]

    def _load_index(self) -> bytes:
        if self._index is None and not self.input.has_volumes:
            with suppress(DamagedArchive):
                self._index = self._index_from_trailer()
        if self._index is None:
            # Going through from the start finds what is wrong, and where.
            self._index = b"".join(map(_index_row, self.walk(self.segment_at)))
        return self._index

    def _index_from_trailer(self) -> bytes:
        offset = max((self.input.size or 0) - records.TRAILER_SIZE, 0)
        with self.blaming("the trailer", offset):
            trailer = self._head(offset)
            require(trailer.type == records.TRAILER, "it is missing")
            index = self._head(TRAILER_FRONT.unpack(self._parts(trailer)[0])[0])
            require((index.type, index.end) == (records.INDEX, offset), "it has no index")
            return self._parts(index)[1]


class _Blame:
    """A context that says in which archive, and where in it, something was found wrong."""

    def __init__(self, reader: RecordReader, part: str, offset: int) -> None:
        self._reader, self._part, self._offset = reader, part, offset

    def __enter__(self) -> None:
        pass

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if not error:
            return
        if isinstance(error, _EndsEarly):
            where = "too early" if error.end == self._offset else f"inside {self._part}"
            message = f"is cut short: it ends {where}, at byte {error.end:,}"
            raise self._reader.input.damaged(message, is_cut_short=True) from None
        if isinstance(error, DamagedArchive):
            message = f"is damaged in {self._part}, from byte {self._offset:,}: {error.message}"
            raise self._reader.input.damaged(message) from None
        if isinstance(error, NeedsNewerHz):
            message = f"{self._reader.name} needs a newer hz: {error.message}"
            raise NeedsNewerHz(message, "Upgrade hz, and try again.") from None


def _index_row(segment: Segment) -> bytes:
    return INDEX_ROW.pack(segment.head.offset, segment.stored.size, segment.head.checksum)


def _after(segments: int) -> str:
    return f"the record after segment {segments - 1}" if segments else "the first record"
