"""The archive's outer layer: a header, then typed and sized records under checksums.

    header | segment ... | index | trailer
    record = head | front | body

A record's front can be read and verified without its body: that is how `list` skips frames.
"""

from __future__ import annotations

import struct

from formats import FORMAT_VERSION, USUAL_VERSION
from formats.codec.frame import frame_size as default_frame_size
from formats.container.checksum import checksum
from formats.container.limits import FRAME_SIZES, MAX_BASE_NAME, MAX_RECORD_PART, MAX_SEGMENTS
from formats.container.version1 import is_sealed_as_in_version_1
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.lean_typing import NamedTuple

# The high bit and the line endings show up a transfer that was not binary-safe.
MAGIC = b"\x89HZ\r\n\x1a\n\x00"
# A head begins with these two bytes, and two more that tell its archive from most others.
MARKER = b"\xa7h"
TAGGED_MARKER_SIZE = 4

SEGMENT = 1
INDEX = 2
TRAILER = 3
BASE = 6  # before the first segment of a layer: the archive that it builds on
# In the type of a record, a section or a detail: a reader that does not know it may skip it.
OPTIONAL = 0x8000
# Right after the header of an encrypted archive, since age does not name them.
RECIPIENTS = OPTIONAL | 4
# Before the first segment, if the frame size was chosen, so that an update keeps it.
FRAME_SIZE = OPTIONAL | 5
# Before the first segment: the identity of the archive that this one was converted from.
IDENTITY = OPTIONAL | 7
# Before the first segment of a layer that shares its base's passphrase: the base's key, wrapped.
BASE_KEY = OPTIONAL | 8
LEADING_TYPES = (RECIPIENTS, FRAME_SIZE, BASE, IDENTITY, BASE_KEY)

# Header flags describe how the archive was made. None changes how it is decoded.
REPRODUCIBLE = 1
WHOLE_FOLDER = 2
ZIP_TIMES = 4  # converted from a zip, which rounds times to two seconds or to 100 nanoseconds
_HAS_BASE = 8  # from version 3 on. A `Header` keeps it apart, so that no copy inherits it.

TOP_LEVEL = 10  # a header may claim any

_CHECKSUM = struct.Struct("<Q")
_HEADER = struct.Struct("<8sHBB")
_HEAD = struct.Struct("<4sHIIIQQ")
INDEX_ROW = struct.Struct("<QIQ")  # a segment's offset, stored size and head checksum
TRAILER_FRONT = struct.Struct("<Q")  # the index's offset

HEADER_SIZE = _HEADER.size + _CHECKSUM.size
HEAD_SIZE = _HEAD.size + _CHECKSUM.size
TRAILER_SIZE = HEAD_SIZE + TRAILER_FRONT.size


class Base(NamedTuple):
    """How a layer names the archive that it builds on."""

    name: bytes  # a plain file name
    identity: int
    wrapped_key: bytes = b""  # from the BASE_KEY record


UNKNOWN_BASE = Base(b"", 0)  # the header says that there is one, and its record is not read yet


class Header(NamedTuple):
    """The header, and what the records before the first segment add to it."""

    level: int
    flags: int = 0
    chosen_frame_size: int = 0  # from the FRAME_SIZE record; 0 leaves it to the level
    version: int = USUAL_VERSION
    base: Base | None = None
    identity: int | None = None  # from the IDENTITY record

    @property
    def frame_size(self) -> int:
        """The most content that the writer puts in one segment."""
        return self.chosen_frame_size or default_frame_size(min(self.level, TOP_LEVEL))


class Head(NamedTuple):
    """A record's verified head. `number` counts the segments before the record."""

    offset: int
    type: int
    number: int
    front_size: int
    body_size: int
    front_checksum: int
    body_checksum: int
    checksum: int

    @property
    def front_offset(self) -> int:
        return self.offset + HEAD_SIZE

    @property
    def body_offset(self) -> int:
        return self.front_offset + self.front_size

    @property
    def end(self) -> int:
        return self.body_offset + self.body_size


class Record(NamedTuple):
    """A record that has no place in an archive yet."""

    type: int
    front: bytes
    body: bytes | memoryview
    body_checksum: int

    @classmethod
    def of(cls, record_type: int, front: bytes, body: bytes | memoryview = b"") -> Record:
        return cls(record_type, front, body, checksum(body))


def encode_header(header: Header) -> bytes:
    version, flags = USUAL_VERSION, header.flags
    if header.base:
        version, flags = FORMAT_VERSION, flags | _HAS_BASE
    fields = _HEADER.pack(MAGIC, version, header.level, flags)
    return fields + _CHECKSUM.pack(checksum(fields))


def parse_header(data: bytes) -> Header:
    fields = data[: _HEADER.size]
    if not data.startswith(MAGIC) or data[_HEADER.size :] != _CHECKSUM.pack(checksum(fields)):
        raise DamagedArchive("its checksum does not match")
    _, version, level, flags = _HEADER.unpack(fields)
    if version > FORMAT_VERSION:
        raise NeedsNewerHz(f"it has format version {version}")
    if version == 0:
        raise DamagedArchive("there is no format version 0")
    if version >= 3 and flags & _HAS_BASE:
        return Header(level, flags & ~_HAS_BASE, version=version, base=UNKNOWN_BASE)
    return Header(level, flags, version=version)


def leading_records(header: Header) -> list[Record]:
    """The records that hold the rest of a `Header`."""
    fronts = {}
    if header.chosen_frame_size:
        fronts[FRAME_SIZE] = header.chosen_frame_size.to_bytes(4, "little")
    if header.base:
        fronts[BASE] = _CHECKSUM.pack(header.base.identity) + header.base.name
    if header.identity is not None:
        fronts[IDENTITY] = _CHECKSUM.pack(header.identity)
    if header.base and header.base.wrapped_key:
        fronts[BASE_KEY] = header.base.wrapped_key
    return [Record.of(record_type, front) for record_type, front in fronts.items()]


def with_leading_record(header: Header, record_type: int, front: bytes) -> Header:
    """Returns the header with what that record adds to it."""
    number, rest = int.from_bytes(front[: _CHECKSUM.size], "little"), front[_CHECKSUM.size :]
    if record_type == FRAME_SIZE:
        if int.from_bytes(front, "little") not in FRAME_SIZES:
            raise DamagedArchive("it claims an impossible frame size")
        return header._replace(chosen_frame_size=number)
    if record_type == BASE:
        if not header.base:
            raise DamagedArchive("it names a base, and its header says that there is none")
        if header.base.name and header.base[:2] != (rest, number):
            raise DamagedArchive("it names two bases")
        if not is_plain_name(rest):
            raise DamagedArchive("the name of its base is no plain file name")
        return header._replace(base=header.base._replace(name=rest, identity=number))
    if record_type == IDENTITY and len(front) == _CHECKSUM.size:
        return header._replace(identity=number)
    if record_type == BASE_KEY and header.base:
        return header._replace(base=header.base._replace(wrapped_key=front))
    return header


def is_plain_name(name: bytes) -> bool:
    """Whether it can only name a file of the folder in which it is looked up."""
    is_special = name in (b"", b".", b"..") or b"/" in name or 0 in name
    return len(name) <= MAX_BASE_NAME and not is_special


def fingerprint_of(header: Header, index_checksum: int) -> int:
    """Covers every catalog and frame by its seal, and so do the bases' identities in turn."""
    if header.base:
        return checksum(_CHECKSUM.pack(index_checksum), header.base.identity)
    return index_checksum


def identity_of(header: Header, index_checksum: int) -> int:
    """What a layer knows its base by. Archives with the same identity hold the same tree."""
    return fingerprint_of(header, index_checksum) if header.identity is None else header.identity


def encode_head(record: Record, marker: bytes, number: int, offset: int) -> bytes:
    """The seal ties the record to its place, and tells that place if the record has moved."""
    fields = _HEAD.pack(
        marker,
        record.type,
        number,
        len(record.front),
        len(record.body),
        checksum(record.front),
        record.body_checksum,
    )
    return fields + _CHECKSUM.pack(checksum(fields) ^ offset)


def sealed_for(data: bytes, offset: int, version: int) -> int | None:
    """The offset that the head found at `offset` was written at. For other bytes it is random."""
    fields, seal = data[: _HEAD.size], int.from_bytes(data[_HEAD.size :], "little")
    if len(data) != HEAD_SIZE or not data.startswith(MARKER):
        return None
    if version == 1:
        return offset if is_sealed_as_in_version_1(fields, seal, offset) else None
    return checksum(fields) ^ seal


def parse_head(data: bytes, offset: int, version: int = FORMAT_VERSION) -> Head:
    if sealed_for(data, offset, version) != offset:
        raise DamagedArchive("the checksum of its head does not match")
    fields = _HEAD.unpack_from(data)[1:] + _CHECKSUM.unpack_from(data, _HEAD.size)
    head = Head._make((offset, *fields))
    if head.type not in (SEGMENT, INDEX, TRAILER) and (head.type != BASE or version < 3):
        require_optional(head.type, "record")
    if head.number + (head.type == SEGMENT) > MAX_SEGMENTS:
        raise DamagedArchive(f"it claims more than {MAX_SEGMENTS:,} segments")
    if head.type == INDEX:
        sizes_fit = (head.front_size, head.body_size) == (0, head.number * INDEX_ROW.size)
    elif head.type == TRAILER:
        sizes_fit = (head.front_size, head.body_size) == (TRAILER_FRONT.size, 0)
    else:
        sizes_fit = max(head.front_size, head.body_size) <= MAX_RECORD_PART
    if not sizes_fit:
        raise DamagedArchive("it claims an impossible size")
    return head


def looks_like_trailer(data: bytes) -> bool:
    """Of any version, and wherever it was written."""
    if len(data) != TRAILER_SIZE or not data.startswith(MARKER):
        return False
    _, record_type, _, front_size, body_size, *_ = _HEAD.unpack_from(data)
    return (record_type, front_size, body_size) == (TRAILER, TRAILER_FRONT.size, 0)


def require_optional(unknown_type: int, noun: str) -> None:
    if not unknown_type & OPTIONAL:
        raise NeedsNewerHz(f"it holds a {noun} of type {unknown_type}")


def verify(data: bytes | memoryview, expected: int, noun: str) -> None:
    if checksum(data) != expected:
        raise DamagedArchive(f"the checksum of its {noun} does not match")


class Layout:
    """Gives records their places, and makes the index and the trailer that follow from them."""

    def __init__(self) -> None:
        self.size = HEADER_SIZE
        self.segments = 0
        self._index = bytearray()
        self._marker = b""

    def place(self, record: Record) -> bytes:
        """Returns the record's head and front. The caller writes them, then the body."""
        if not self._marker:  # it follows from the content, as --reproducible needs
            tag = _CHECKSUM.pack(checksum(record.front, record.body_checksum))
            self._marker = (MARKER + tag)[:TAGGED_MARKER_SIZE]
        head = encode_head(record, self._marker, self.segments, self.size)
        if record.type == SEGMENT:
            (head_checksum,) = _CHECKSUM.unpack_from(head, _HEAD.size)
            stored_size = int.from_bytes(record.front[:4], "little")
            self._index += INDEX_ROW.pack(self.size, stored_size, head_checksum)
            self.segments += 1
        self.size += len(head) + len(record.front) + len(record.body)
        return head + record.front

    def finish(self) -> bytes:
        trailer = Record.of(TRAILER, TRAILER_FRONT.pack(self.size))
        index = bytes(self._index)
        return self.place(Record.of(INDEX, b"", index)) + index + self.place(trailer)
