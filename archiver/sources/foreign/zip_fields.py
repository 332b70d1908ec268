"""A zip's names, times and owners, which have each been stored in several ways."""

from __future__ import annotations

import struct
import time
import zlib
from contextlib import suppress
from typing import TYPE_CHECKING

from formats.container.catalog import NANOSECONDS, Row

if TYPE_CHECKING:
    from zipfile import ZipInfo

Extras = dict[int, bytes]

UTF_8 = 0x800  # a flag of a member
UNIX = 3
UNIX_SYSTEMS = (UNIX, 19)  # the second is macOS
TICK = 100  # the nanoseconds in one step of an NTFS time

_HEAD = struct.Struct("<HH")  # of an extra field: its type and its size
_NTFS, _UNIX_TIME, _OLD_UNIX, _UNICODE_PATH, _OWNER = 0x000A, 0x5455, 0x5855, 0x7075, 0x7875
_NTFS_START = bytes(4) + _HEAD.pack(1, 24)  # then come the times of change, access and creation
_TICKS_BEFORE_1970 = 11_644_473_600 * NANOSECONDS // TICK
_FIRST_DATE, _LAST_DATE = (1980, 1, 1, 0, 0, 0), (2107, 12, 31, 23, 59, 58)


def extras_of(info: ZipInfo) -> Extras:
    extras, position = {}, 0
    while position + _HEAD.size <= len(info.extra):
        field_type, size = _HEAD.unpack_from(info.extra, position)
        position += _HEAD.size + size
        extras[field_type] = info.extra[position - size : position]
    return extras


def stored_name(info: ZipInfo) -> bytes:
    return info.orig_filename.encode("utf-8" if info.flag_bits & UTF_8 else "cp437")


def path_of(info: ZipInfo, extras: Extras) -> bytes:
    """A name from Unix is its bytes. One from DOS is in code page 437, unless it is UTF-8."""
    name = stored_name(info)
    is_from_unix = info.create_system in UNIX_SYSTEMS
    unicode_path = extras.get(_UNICODE_PATH, b"")
    if unicode_path.startswith(struct.pack("<BI", 1, zlib.crc32(name))):
        name = unicode_path[5:] or name
    elif not (is_from_unix or is_utf_8(name)):
        name = name.decode("cp437").encode()
    return name if is_from_unix else name.replace(b"\\", b"/")


def is_utf_8(name: bytes) -> bool:
    return name.decode(errors="ignore").encode() == name


def time_of(info: ZipInfo, extras: Extras) -> int:
    """The finest that the member has. The oldest form is in the local time of whoever reads it."""
    ntfs, unix = extras.get(_NTFS, b""), extras.get(_UNIX_TIME, b"")
    if ntfs.startswith(_NTFS_START) and (ticks := int.from_bytes(ntfs[8:16], "little")):
        return (ticks - _TICKS_BEFORE_1970) * TICK
    seconds = unix[1:5] if unix and unix[0] & 1 else extras.get(_OLD_UNIX, b"")[4:8]
    if len(seconds) == 4:
        return int.from_bytes(seconds, "little", signed=info.date_time[0] < 2038) * NANOSECONDS
    return int(time.mktime((*info.date_time, 0, 0, -1))) * NANOSECONDS


def owner_of(extras: Extras) -> tuple[int, int] | None:
    """The field has a version, and then each number after its size."""
    field = extras.get(_OWNER, b"")
    if len(field) < 2 or field[0] != 1:
        return None
    user, group = field[2 : 2 + field[1]], field[3 + field[1] :]
    return (int.from_bytes(user, "little"), int.from_bytes(group, "little")) if group else None


def date_of(row: Row) -> tuple[int, int, int, int, int, int]:
    with suppress(OverflowError, OSError):
        return min(max(time.localtime(row.mtime_ns // NANOSECONDS)[:6], _FIRST_DATE), _LAST_DATE)
    return _LAST_DATE if row.mtime_ns > 0 else _FIRST_DATE


def ticks_of(row: Row) -> int | None:
    ticks = row.mtime_ns // TICK + _TICKS_BEFORE_1970
    return ticks if 0 < ticks < 1 << 63 else None


def encode_extras(row: Row) -> bytes:
    """unzip reads the time in seconds, and 7-Zip the finer one."""
    extras = {_OWNER: struct.pack("<BBIBI", 1, 4, row.uid, 4, row.gid)}
    if -(1 << 31) <= (seconds := row.mtime_ns // NANOSECONDS) < 1 << 32:
        extras[_UNIX_TIME] = struct.pack("<BI", 1, seconds % (1 << 32))
    if (ticks := ticks_of(row)) and (row.mtime_ns % NANOSECONDS or not 0 <= seconds < 1 << 31):
        extras[_NTFS] = _NTFS_START + struct.pack("<3Q", ticks, ticks, ticks)
    return b"".join(_HEAD.pack(key, len(field)) + field for key, field in extras.items())
