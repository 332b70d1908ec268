"""Reads what is intact in a damaged archive. It needs neither the header nor the index."""

from __future__ import annotations

from contextlib import closing, suppress

from archiver.base.names import shown
from archiver.base.protection import NO_KEYS, Keys
from archiver.reading.reader import Reader
from archiver.reading.records import RecordReader
from archiver.reading.searching import find_heads
from archiver.storage.input import Input
from archiver.storage.raw import may_name_volumes
from archiver.storage.streams import Readable
from formats import FORMAT_VERSION
from formats.container import records
from formats.container.catalog import CONTINUED, Row
from formats.container.checksum import checksum
from formats.container.records import UNKNOWN_BASE, Head
from formats.container.segment import Segment
from formats.container.sequence import Sequence
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.reading.chain.store import ChainStore
    from archiver.reading.records import SegmentAt

# Each names two paths, which a hostile archive can make huge.
_MAX_LOSS_TEXT = 4 << 20
_MAY_BE_OLDER = ". If one of them replaced an earlier entry, that older version stands in its place"


def own_volume_count(
    source: bytes | Readable, keys: Keys, *, needs_key: bool = False
) -> int | None:
    """If the records of some volumes are whole, later ones are left from an earlier archive.

    The recovery data in those would take this archive for damage, and might mend it away.
    """
    if isinstance(source, bytes) and may_name_volumes(source):
        try:
            with closing(Input(source, keys)) as plain:
                return RecordReader(plain).protection().volumes
        except HzError as error:  # damage, a bad sector, or a key that a repair may make fit
            if needs_key and not isinstance(error, DamagedArchive):
                raise
    return None


class SalvageReader(Reader):
    """Yields every segment whose catalog is intact. Its frame may still fail to decode."""

    records: SalvagedRecords

    def __init__(self, source: bytes | Readable, keys: Keys = NO_KEYS) -> None:
        super().__init__(_input_for_salvage(source, keys), keys)

    def _open_records(self) -> RecordReader:
        return SalvagedRecords(self.input)

    def _open_chain(self, keys: Keys) -> ChainStore:
        from archiver.reading.chain.bases import BaseFinder
        from archiver.reading.chain.store import ChainStore

        finder = BaseFinder(self.input, keys, _input_for_salvage, SalvagedRecords)
        return ChainStore(self.store, finder)

    @property
    def losses(self) -> list[str]:
        """Describes the stretches of entries whose names are gone too."""
        return self.chain.losses if self.chain else self.records.losses

    def first_damage(self) -> DamagedArchive | None:
        """Returns what an ordinary reader would stop at, apart from damaged frames."""
        return self.chain.first_damage() if self.chain else self.records.first_damage()


def _input_for_salvage(source: bytes | Readable, keys: Keys) -> Input:
    return Input(source, keys, salvage=True, volume_count=own_volume_count(source, keys))


class SalvagedRecords(RecordReader):
    """Searches for the records, in place of following them from the header or the index."""

    is_salvage = True

    def __init__(self, source: Input) -> None:
        self._loss_text = 0
        self._any_order = False
        self._heads: dict[int, Head] = {}
        self._header_error: DamagedArchive | None = None
        super().__init__(source)
        with self.blaming("a record", 0):
            self._found = find_heads(self.input, None if self._header_error else self.header)
        if self.header.base or self._header_error:
            self._find_base()

    def identity(self) -> int:
        """Takes it from whichever is intact: the record of it, the index, or all the catalogs."""
        for head in self._found:
            if head.type == records.INDEX or self.header.identity is not None:
                return records.identity_of(self.header, head.body_checksum)
        index = bytearray()
        for head in self._found:
            with self.checking(head):
                if head.type == records.SEGMENT:
                    size = self.segment_at(head).stored.size
                    index += records.INDEX_ROW.pack(head.offset, size, head.checksum)
        return records.identity_of(self.header, checksum(index))

    def read_leading_records(self) -> None:
        """Passes over those that are damaged. A base that is not named counts as missing."""
        with suppress(DamagedArchive):
            super().read_leading_records()

    def _find_base(self) -> None:
        """Finds out whether it is a layer, and of what, even if its beginning is destroyed."""
        for head in self._found:
            with suppress(DamagedArchive):
                is_segment = head.type == records.SEGMENT
                if head.type == records.BASE or (
                    is_segment and self.segment_at(head).catalog.references is not None
                ):
                    self.header = self.header._replace(base=self.header.base or UNKNOWN_BASE)
                if is_segment:
                    return
                self._read_other_record(head)

    def first_damage(self) -> DamagedArchive | None:
        if damage := self.input.damage or self._header_error:
            return damage
        try:
            super().read_leading_records()
            for _ in super().walk(super().segment_at):
                pass
        except DamagedArchive as error:
            return error
        return None

    def walk(self, segment_at: SegmentAt) -> Iterator[Segment]:
        self.losses, self._loss_text = [], 0
        sequence = Sequence()
        count = end = None
        for head in self._found:
            if head.type in (records.INDEX, records.TRAILER):
                count = head.number
                end = head.end + (records.TRAILER_SIZE if head.type == records.INDEX else 0)
            if head.type != records.SEGMENT:
                continue
            expected, last = sequence.next_number, sequence.last_row
            try:
                with self.checking(head):
                    segment = segment_at(head)
                    self._require_same_base(segment)
                    sequence.add(segment)
            except DamagedArchive:
                continue
            if head.number != expected:
                self._lose(last, segment.catalog.row(0))
            self._heads[head.number] = head
            self._any_order = segment.catalog.any_order
            yield segment
        if not self._heads and count is None and self._header_error:
            message = self._header_error.message
            raise DamagedArchive(f"{message}; no intact segment was found")
        self.has_lost_end = count != sequence.next_number
        if self.has_lost_end:
            self._lose(sequence.last_row, None)
        self.size = self.input.size or 0
        self.last_uses = sequence.last_uses
        if end is not None and end < self.size and not self.input.ends_at(end):
            self.losses.append(
                "not restored: whatever follows the archive's end. If that is another archive, "
                f"`tail -c +{end + 1}` cuts it out"
            )

    def segment(self, number: int) -> Segment:
        head = self.head_of(number)
        with self.checking(head):
            return self.segment_at(head)

    def head_of(self, number: int) -> Head:
        if number not in self._heads:
            raise DamagedArchive(f"segment {number} of {self.name} is lost")
        return self._heads[number]

    def segment_at(self, head: Head) -> Segment:
        """Parses a segment's catalog, even if the archive ends inside its frame."""
        return Segment(head, self._read(head.front_offset, head.front_size))

    def _lose(self, before: Row | None, after: Row | None) -> None:
        if before and after and before.path == after.path and after.flags & CONTINUED:
            return  # only part of one file, which is named where it is restored
        if self._loss_text > _MAX_LOSS_TEXT:
            return
        start = f"after {shown(before.path)}" if before else "from the start"
        end = f"before {shown(after.path)}" if after else "to the end"
        caution = _MAY_BE_OLDER if before and self._any_order else ""
        self.losses.append(f"lost with their names: any entries {start}, {end}{caution}")
        self._loss_text += len(self.losses[-1])
        if self._loss_text > _MAX_LOSS_TEXT:
            self.losses.append("further losses are not listed")

    def _read_header(self) -> records.Header:
        try:
            return super()._read_header()
        except DamagedArchive as error:
            self._header_error = error
            return records.Header(level=0, version=FORMAT_VERSION)
