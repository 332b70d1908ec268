"""Parses the central directory at the end of a zip, which lists its members.

`zipfile` will not do: it gives up at a name that is wrongly marked as UTF-8, and misplaces the
members of a zip that is split, or that is over 4 GiB without zip64.
"""

from __future__ import annotations

import struct
from contextlib import suppress

from archiver.sources.foreign.zip_parts import Parts, is_named_as_part, not_the_last_part
from formats.container.rules import require
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.storage.raw import RawInput

Extras = dict[int, bytes]  # a member's extra fields, by their type

LOCAL_SIGNATURE, _RECORD_SIGNATURE, _END_SIGNATURE = b"PK\3\4", b"PK\1\2", b"PK\5\6"
_END_64_SIGNATURE, _LOCATOR_SIGNATURE = b"PK\6\6", b"PK\6\7"
SPLIT_MARKERS = (b"PK\7\x08", b"PK00")  # `zip -s` begins with one, even if one part was enough
STARTS = (LOCAL_SIGNATURE, _END_SIGNATURE, *SPLIT_MARKERS)
PROGRAM_STARTS = (b"#!", b"MZ", b"\x7fELF")  # of a program that extracts or runs its own zip
# Without zip64, older versions of macOS store sizes and offsets modulo this.
WRAP = 1 << 32

EXTRA_HEAD = struct.Struct("<HH")  # the type and the size of an extra field
# Signature, the fields of `Member` up to `size`, the sizes of the name, the extra fields and the
# comment, the part and the attributes of the member, and the offset of its local header.
_RECORD = struct.Struct("<4sxB2x4H3I4H2xII")
# The number of this part, the count of members, the directory's size and offset, and the size of
# the comment. The record of zip64 has no comment, and ends with its locator.
_END = struct.Struct("<4xH4xHIIH")
_END_64 = struct.Struct("<4s12xI12xQQQ4s16x")
_ZIP_64_FIELD, _SEE_ZIP_64 = 1, 0xFFFF_FFFF
_LONGEST_COMMENT = 0xFFFF
_CORRUPT = "it is cut short, or the directory at its end is corrupt"


class Member(NamedTuple):
    system: int  # on which it was added
    flags: int
    method: int
    dos_time: int
    dos_date: int
    checksum: int
    stored_size: int
    size: int
    part: int  # of a split zip, in which its local header is
    attributes: int
    offset: int
    name: bytes
    extras: Extras
    has_comment: bool

    @property
    def is_zip_64(self) -> bool:
        return _ZIP_64_FIELD in self.extras


class End(NamedTuple):
    """What the record at the end of a zip says."""

    part: int  # of a split zip, from 0
    member_count: int
    directory_start: int
    directory_size: int
    prefix_size: int  # of what stands before the zip, and is not counted in its offsets
    comment_size: int
    zip_end: int


def find_end(raw: RawInput | Parts) -> End | None:
    size = raw.size or 0
    start = max(size - _END_64.size - _END.size - _LONGEST_COMMENT, 0)
    tail = raw.read(start, size - start)
    position = tail.rfind(_END_SIGNATURE, 0, max(len(tail) - _END.size + len(_END_SIGNATURE), 0))
    if position < 0:
        return None
    *fields, comment_size = _END.unpack_from(tail, position)
    zip_end = start + position + _END.size + comment_size
    if position >= _END_64.size:
        signature, *wide_fields, locator = _END_64.unpack_from(tail, position - _END_64.size)
        if (signature, locator) == (_END_64_SIGNATURE, _LOCATOR_SIGNATURE):
            fields, position = wide_fields, position - _END_64.size
    part, count, size, offset = fields
    start += position - size
    return End(part, count, start, size, start - offset, comment_size, zip_end)


def joined(raw: RawInput) -> RawInput | Parts:
    """Returns the whole zip: the input itself, or all the parts of which it is the last."""
    end = find_end(raw)
    if not end and is_named_as_part(raw.name):
        raise not_the_last_part(raw.name)
    if not (end and end.part and end.zip_end == raw.size):
        return raw
    # Some whole zips have a part's number. In a split one, the first member follows the marker.
    with suppress(DamagedArchive, StopIteration):
        if next(_parse(raw, end)).offset == 0:
            return raw
    return Parts(raw, end.part)


def read_directory(raw: RawInput | Parts) -> tuple[list[Member], End]:
    """Returns the members, with offsets that count from the start of `raw`."""
    if not (end := find_end(raw)):
        raise DamagedArchive(_CORRUPT)
    members = list(_parse(raw, end))
    is_complete = end.member_count in (len(members), len(members) & 0xFFFF, 0xFFFF)
    require(is_complete, "its directory does not have as many members as it says")
    require(end.zip_end <= (raw.size or 0), "it is cut short, inside its comment")
    if isinstance(raw, Parts):
        require(all(member.part < len(raw.starts) for member in members), _CORRUPT)
        return [m._replace(offset=raw.starts[m.part] + m.offset) for m in members], end
    members = [member._replace(offset=member.offset + end.prefix_size) for member in members]
    if end.prefix_size >= WRAP and members:  # then it is the offsets that have wrapped around
        members = _unwrapped(raw, members, end.directory_start)
    return members, end


def parse_extras(data: bytes) -> Extras:
    extras, position = {}, 0
    while position + EXTRA_HEAD.size <= len(data):
        field_type, size = EXTRA_HEAD.unpack_from(data, position)
        position += EXTRA_HEAD.size + size
        extras[field_type] = data[position - size : position]
    return extras


def _parse(raw: RawInput | Parts, end: End) -> Iterator[Member]:
    require(end.directory_start >= 0, _CORRUPT)
    data, position = raw.read(end.directory_start, end.directory_size), 0
    while position < len(data):
        require(position + _RECORD.size <= len(data), _CORRUPT)
        signature, *fields, name_size, extra_size, comment_size, part, attributes, offset = (
            _RECORD.unpack_from(data, position)
        )
        name_end = position + _RECORD.size + name_size
        position = name_end + extra_size + comment_size
        require(signature == _RECORD_SIGNATURE and position <= len(data), _CORRUPT)
        name, extras = data[name_end - name_size : name_end], data[name_end : name_end + extra_size]
        fields += (part, attributes, offset, name, parse_extras(extras), comment_size > 0)
        member = Member._make(fields)
        wide = member.extras.get(_ZIP_64_FIELD, b"")
        for field in ("size", "stored_size", "offset") if wide else ():
            if getattr(member, field) == _SEE_ZIP_64:
                require(len(wide) >= 8, _CORRUPT)
                fields[Member._fields.index(field)] = int.from_bytes(wide[:8], "little")
                member, wide = Member._make(fields), wide[8:]
        yield member


def _unwrapped(raw: RawInput, members: list[Member], end: int) -> list[Member]:
    """Puts each member at the first header that fits its offset, after the member before it."""
    starts, position = [], 0
    for member in members:
        position += (member.offset - position) % WRAP
        while position < end and raw.read(position, len(LOCAL_SIGNATURE)) != LOCAL_SIGNATURE:
            position += WRAP
        starts.append(position)
        position += member.stored_size
    placed = []
    for member, start, following in zip(members, starts, [*starts[1:], end], strict=True):
        wraps = max(following - start - member.stored_size, 0) // WRAP
        placed.append(member._replace(offset=start, stored_size=member.stored_size + wraps * WRAP))
    return placed
