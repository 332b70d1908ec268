"""Decodes and encodes a zip's names, times and owners, which have each been stored in many ways."""

from __future__ import annotations

import struct
import time
import zlib
from contextlib import suppress

from archiver.base.names import shown
from archiver.sources.foreign.zip_directory import EXTRA_HEAD
from formats.container.catalog import NANOSECONDS, Row
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.sources.foreign.zip_directory import Extras, Member

UTF_8 = 0x800  # a flag of a member
UNIX = 3
UNIX_SYSTEMS = (UNIX, 19)  # the second is macOS
DOS_READ_ONLY, DOS_FOLDER = 1, 0x10  # among a member's attributes
TICK = 100  # the nanoseconds in one step of an NTFS time

_NTFS, _UNIX_TIME, _UNICODE_PATH = 0x000A, 0x5455, 0x7075
_OLD_UNIX, _OLD_OWNER, _OWNER = 0x5855, 0x7855, 0x7875
_NTFS_START = bytes(4) + EXTRA_HEAD.pack(1, 24)  # the times of change, access and creation follow
_TICKS_BEFORE_1970 = 11_644_473_600 * NANOSECONDS // TICK
_FIRST_DATE, _LAST_DATE = (1980, 1, 1, 0, 0, 0), (2107, 12, 31, 23, 59, 58)


def check_encoding(encoding: str) -> None:
    """Refuses what is no encoding of names. Each of those has ASCII's dot and slash."""
    with suppress(LookupError, ValueError):
        if b"a./".decode(encoding) == "a./":
            return
    raise UsageError(
        f"'{shown(encoding)}' is not an encoding that the names in a zip can have",
        "Name one such as cp437, cp866, cp932, gbk, big5 or utf-8.",
    )


def as_utf_8(text: bytes, member: Member, encoding: str | None) -> bytes | None:
    """Recodes a member's name or link target. Returns None if its encoding is not known."""
    is_marked = member.flags & UTF_8 and is_utf_8(text)
    try:
        return text.decode("utf-8" if is_marked else encoding or "utf-8").encode()
    except UnicodeError:
        return None


def known_name(member: Member, encoding: str | None) -> bytes | None:
    """The name in UTF-8, or None if that would take a guess."""
    unicode_path = member.extras.get(_UNICODE_PATH, b"")
    if unicode_path[5:] and unicode_path.startswith(struct.pack("<BI", 1, zlib.crc32(member.name))):
        return unicode_path[5:]
    return as_utf_8(member.name, member, encoding)


def is_utf_8(name: bytes) -> bool:
    return name.decode(errors="ignore").encode() == name


def time_of(member: Member) -> int:
    """The most precise time that the member has. That of DOS is in the reader's time zone."""
    ntfs, unix = member.extras.get(_NTFS, b""), member.extras.get(_UNIX_TIME, b"")
    if ntfs.startswith(_NTFS_START) and (ticks := int.from_bytes(ntfs[8:16], "little")):
        return (ticks - _TICKS_BEFORE_1970) * TICK
    date, clock = member.dos_date, member.dos_time
    year = 1980 + (date >> 9)
    seconds = unix[1:5] if unix and unix[0] & 1 else member.extras.get(_OLD_UNIX, b"")[4:8]
    if len(seconds) == 4:
        return int.from_bytes(seconds, "little", signed=year < 2038) * NANOSECONDS
    local = (year, date >> 5 & 15, date & 31, clock >> 11, clock >> 5 & 63, 2 * (clock & 31))
    return int(time.mktime((*local, 0, 0, -1))) * NANOSECONDS


def owner_of(extras: Extras) -> tuple[int, int] | None:
    """The numbers of the user and the group. The older fields have 16 bits for each."""
    field = extras.get(_OWNER, b"")
    if len(field) >= 2 and field[0] == 1:  # a version, and then each number after its size
        user, group = field[2 : 2 + field[1]], field[3 + field[1] :]
    else:
        field = extras.get(_OLD_OWNER) or extras.get(_OLD_UNIX, b"")[8:]
        user, group = field[:2], field[2:4]
    return (int.from_bytes(user, "little"), int.from_bytes(group, "little")) if group else None


def date_of(row: Row) -> tuple[int, int, int, int, int, int]:
    """The row's time in the local zone, or the nearest that DOS can hold."""
    with suppress(OverflowError, OSError):
        return min(max(time.localtime(row.mtime_ns // NANOSECONDS)[:6], _FIRST_DATE), _LAST_DATE)
    return _LAST_DATE if row.mtime_ns > 0 else _FIRST_DATE


def ticks_of(row: Row) -> int | None:
    """The row's time as NTFS counts it, or None if it is out of range."""
    ticks = row.mtime_ns // TICK + _TICKS_BEFORE_1970
    return ticks if 0 < ticks < 1 << 63 else None


def encode_extras(row: Row) -> bytes:
    """Encodes the owner and the time. unzip reads the time in seconds, and 7-Zip the finer one."""
    extras = {_OWNER: struct.pack("<BBIBI", 1, 4, row.uid, 4, row.gid)}
    if -(1 << 31) <= (seconds := row.mtime_ns // NANOSECONDS) < 1 << 32:
        extras[_UNIX_TIME] = struct.pack("<BI", 1, seconds % (1 << 32))
    if (ticks := ticks_of(row)) and (row.mtime_ns % NANOSECONDS or not 0 <= seconds < 1 << 31):
        extras[_NTFS] = _NTFS_START + struct.pack("<3Q", ticks, ticks, ticks)
    return b"".join(EXTRA_HEAD.pack(key, len(field)) + field for key, field in extras.items())
