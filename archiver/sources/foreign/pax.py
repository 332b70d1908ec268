"""Parses and writes pax records, which hold what the header of a tar has no field for."""

from __future__ import annotations

import binascii
import re

from archiver.base.names import shown
from archiver.fs import acl
from archiver.sources.foreign import acl_text
from formats.container import limits
from formats.container.catalog import NANOSECONDS, Row
from formats.container.rules import require
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.sources.foreign.losses import Losses

Records = dict[bytes, bytes]

SPARSE = b"GNU.sparse."
_ATTRIBUTE = b"SCHILY.xattr."
_BASE64_ATTRIBUTE = b"LIBARCHIVE.xattr."  # bsdtar writes each attribute in both ways
_ACCESS_ACL = b"SCHILY.acl.access"
_ACLS = {_ACCESS_ACL: acl.ACCESS, b"SCHILY.acl.default": acl.DEFAULT}
_SELINUX = b"RHT.security.selinux"
# The keys that the tar reader uses, and those that hold nothing that unpacking could restore.
_NO_LOSS = {
    *b"path linkpath size mtime uid gid uname gname SCHILY.devmajor SCHILY.devminor".split(),
    *b"atime ctime charset hdrcharset LIBARCHIVE.creationtime".split(),
    *b"SCHILY.dev SCHILY.ino SCHILY.nlink".split(),
}
_MAX_RECORDS = 16 * limits.MAX_ATTRIBUTES
_RECORD_START = re.compile(rb"(\d{1,10}) ([^=]+)=")
_TIME = re.compile(rb"(-?)(\d{1,20})(?:\.(\d*))?")


def parse(data: bytes) -> Records:
    records: Records = {}
    sparse_map = []  # the oldest form repeats its two keys for each piece
    position, last = 0, len(data.rstrip(b"\0"))
    while position < last:
        match = _RECORD_START.match(data, position)
        end = position + int(match[1]) if match else 0
        if not (match and match.end() < end and data[end - 1 : end] == b"\n"):
            raise DamagedArchive("a pax record is malformed")
        key, value, position = match[2], data[match.end() : end - 1], end
        if key in (SPARSE + b"offset", SPARSE + b"numbytes"):
            sparse_map.append(value)
        else:
            records[key] = value
        require(len(records) <= _MAX_RECORDS, "a member has too many pax records")
    return records | {SPARSE + b"map": b",".join(sparse_map)} if sparse_map else records


def number(text: bytes | None, otherwise: int = 0) -> int:
    if not text:
        return otherwise
    digits = text.lstrip(b"0") or b"0"
    if not (digits.isdigit() and len(digits) <= 20):
        raise DamagedArchive(f"a header has '{shown(text[:40])}' in place of a number")
    return int(digits)


def applied(records: Records, row: Row, losses: Losses) -> Row:
    """The row with the name, time, owners and attributes that the records give."""
    row.details.attributes = _attributes(records, losses)
    if access := dict(row.details.attributes).get(acl.ACCESS):
        mode = acl_text.mode_with(access, row.mode)
    else:
        mode = acl_text.mode_without(records.get(_ACCESS_ACL, b""), row.mode)
    return row._replace(
        mode=mode,
        path=records.get(SPARSE + b"name") or records.get(b"path") or row.path,
        mtime_ns=_time(records[b"mtime"]) if records.get(b"mtime") else row.mtime_ns,
        uid=number(records.get(b"uid"), row.uid),
        gid=number(records.get(b"gid"), row.gid),
        user=records.get(b"uname", row.user),
        group=records.get(b"gname", row.group),
    )


def _time(text: bytes) -> int:
    if not (match := _TIME.fullmatch(text)):
        raise DamagedArchive(f"a header has '{shown(text[:40])}' in place of a time")
    sign, seconds, fraction = match.groups(b"")
    return int(sign + seconds + fraction[:9].ljust(9, b"0"))


def _attributes(records: Records, losses: Losses) -> list[tuple[bytes, bytes]]:
    found: dict[bytes, bytes] = {}
    lost = set()
    is_of_bsdtar = any(key.startswith(_BASE64_ATTRIBUTE) for key in records)
    for key, value in records.items():
        if key in _NO_LOSS or key.startswith(SPARSE):
            continue
        if key.startswith(_ATTRIBUTE):
            name = _unescaped(key.removeprefix(_ATTRIBUTE), is_of_bsdtar)
            found[name] = value
        elif key.startswith(_BASE64_ATTRIBUTE):
            try:
                value = binascii.a2b_base64(value + b"==")
            except binascii.Error:
                raise DamagedArchive("an extended attribute is malformed") from None
            found[_unescaped(key.removeprefix(_BASE64_ATTRIBUTE), True)] = value
        elif key == _SELINUX:
            found.setdefault(b"security.selinux", value + b"\0")
        elif key not in _ACLS:
            lost.add("file flags" if key == b"SCHILY.fflags" else "comments and other pax records")
    for key, name in _ACLS.items():
        if records.get(key) and name not in found:
            if (attribute := acl_text.as_attribute(records[key])) is None:
                lost.add("ACLs that are malformed, or name somebody unknown here")
            # An access ACL without a mask says no more than the mode does.
            elif name == acl.DEFAULT or b"mask:" in records[key]:
                found[name] = attribute
    for what in sorted(lost):
        losses.of_entry(what)
    return list(found.items())


def _unescaped(name: bytes, is_of_bsdtar: bool) -> bytes:
    """Undoes `%XX`. bsdtar escapes all but plain letters, and GNU tar only `%` and `=`."""
    pattern = rb"%([0-9A-Fa-f]{2})" if is_of_bsdtar else rb"%(25|3D)"
    return re.sub(pattern, lambda match: binascii.a2b_hex(match[1]), name)


def records_of(row: Row, owner_size: int) -> bytes:
    """Encodes what a header cannot hold. Its field for an owner's name has `owner_size` bytes."""
    records: Records = {}
    if row.mtime_ns % NANOSECONDS:
        sign = b"-" if row.mtime_ns < 0 else b""
        records[b"mtime"] = sign + b"%d.%09d" % divmod(abs(row.mtime_ns), NANOSECONDS)
    for key, name in ((b"uname", row.user), (b"gname", row.group)):
        if len(name) >= owner_size:
            records[key] = name
    for name, value in row.details.attributes:
        key = next((key for key in _ACLS if _ACLS[key] == name), b"")
        if key and (text := acl_text.as_text(value)):
            records[key] = text
        else:
            records[_ATTRIBUTE + name.replace(b"%", b"%25").replace(b"=", b"%3D")] = value
    return b"".join(_record(b" %s=%s\n" % item) for item in records.items())


def _record(text: bytes) -> bytes:
    """Puts the record's size before it. The size counts its own digits."""
    digits = len(str(len(text) + len(str(len(text)))))
    return b"%d%s" % (len(text) + digits, text)
