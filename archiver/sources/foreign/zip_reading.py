"""Reads a zip, in the order of its paths.

`zipfile` parses the directory. The members' data is read here, since `zipfile` lets members
overlap or fall short of their size, and expands bzip2 and LZMA without a bound.
"""

from __future__ import annotations

import io
import os
import stat
import struct
import zipfile
import zlib
from itertools import chain, pairwise
from typing import TYPE_CHECKING

from archiver.base.names import shown, tidy
from archiver.sources.entries import SourceEntry
from archiver.sources.foreign import zip_fields
from archiver.sources.foreign.compression import BZIP2, STEP, XZ, decoded, decoder_for
from formats.container import limits
from formats.container.catalog import FILE, FOLDER, SYMLINK, Details, Row, path_key
from formats.container.paths import BENEATH_NO_FOLDER
from formats.container.rules import require
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.sources.entries import Chunk
    from archiver.sources.foreign.losses import Losses
    from archiver.storage.raw import RawInput

# Signature, flags, method, and the sizes of the name and of the extra fields.
_LOCAL_HEADER = struct.Struct("<4s2xHH16xHH")
# A record of the directory: flags, and the sizes of the name, the extra fields and the comment.
_RECORD = struct.Struct("<8xH18xHHH12x")
_LOCAL_SIGNATURE, _RECORD_SIGNATURE, _END_SIGNATURE = b"PK\3\4", b"PK\1\2", b"PK\5\6"
_END = struct.Struct("<10xH8xH")  # the count of members, and the size of the comment
_LONGEST_COMMENT = 0xFFFF
_ENCRYPTED, _LZMA_HAS_END = 1, 2  # flags of a member
_DOS_READ_ONLY, _DOS_FOLDER = 1, 0x10
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_OTHER_METHODS = {9: "Deflate64", 93: "zstd", 95: "xz", 98: "PPMd"}


class _File(io.RawIOBase):
    """The input as `zipfile` takes it."""

    def __init__(self, raw: RawInput) -> None:
        self._raw = raw
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        position = (0, self._position, self._raw.size or 0)[whence] + offset
        if position < 0:
            raise OSError("before the start")
        self._position = position
        return position

    def read(self, size: int = -1, /) -> bytes:
        data = self._raw.read(self._position, size if size >= 0 else self._raw.size or 0)
        self._position += len(data)
        return data


class _MislabelledFile(_File):
    """bsdtar calls every name UTF-8, and `zipfile` gives up at the first that is not."""

    def read(self, size: int = -1, /) -> bytes:
        data, start = bytearray(super().read(size)), 0
        while data.startswith(_RECORD_SIGNATURE, start) and start + _RECORD.size <= len(data):
            flags, name_size, *other_sizes = _RECORD.unpack_from(data, start)
            name_start = start + _RECORD.size
            if not zip_fields.is_utf_8(bytes(data[name_start : name_start + name_size])):
                struct.pack_into("<H", data, start + 8, flags & ~zip_fields.UTF_8)
            start = name_start + name_size + sum(other_sizes)
        return bytes(data)


def _open_directory(raw: RawInput) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(_File(raw))
    except UnicodeDecodeError:
        return zipfile.ZipFile(_MislabelledFile(raw))


def ends_as_zip(raw: RawInput) -> bool:
    return zipfile.is_zipfile(_File(raw))


class ZipReader:
    """`raw` must be able to seek."""

    def __init__(self, raw: RawInput, losses: Losses) -> None:
        self._raw = raw
        self._losses = losses
        self._owner = (os.geteuid(), os.getegid())  # of the members that name none
        try:
            with _open_directory(raw) as directory:
                self._infos, end = directory.infolist(), directory.start_dir
        except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError, struct.error):
            raise DamagedArchive(
                "it is cut short, or the directory at its end is corrupt"
            ) from None
        starts = [*sorted(info.header_offset for info in self._infos), end]
        self._ends = dict(pairwise(starts))
        is_apart = len(self._ends) == len(self._infos) and 0 <= starts[0] <= max(starts) == end
        require(is_apart, "its members overlap, or lie outside it")
        if starts[0]:
            # What is left of a cut zip may end with another that it holds.
            require(raw.read(0, 2) != b"PK", "it is cut short, or is one part of a split zip")
            losses.of_archive("the program before the zip")
        self._check_end()
        self.content_size = sum(info.file_size for info in self._infos)

    def _check_end(self) -> None:
        size = self._raw.size or 0
        start = max(size - _END.size - _LONGEST_COMMENT - 1, 0)
        tail = self._raw.read(start, size - start)
        position = tail.rindex(_END_SIGNATURE, 0, len(tail) - _END.size + len(_END_SIGNATURE))
        count, comment_size = _END.unpack_from(tail, position)
        is_right = count in (len(self._infos) & 0xFFFF, 0xFFFF)
        require(is_right, "its directory does not have as many members as it says")
        end = position + _END.size + comment_size
        require(end <= len(tail), "it is cut short, inside its comment")
        if comment_size:
            self._losses.of_archive("the archive's comment")
        if tail[end:].strip(b"\0"):
            self._losses.entry(self._raw.name, f"the data after its end, at byte {start + end:,}")

    def members(self) -> Iterator[SourceEntry]:
        """Of several with one name only the last, and none that lies beneath a file."""
        last = {}
        for info in self._infos:
            path = zip_fields.path_of(info, zip_fields.extras_of(info))
            last[path_key(tidy(path)), tidy(path)] = path, info
        leaf = b""
        for (_, tidied), (path, info) in sorted(last.items()):
            start = self._start_of_data(info, path)
            if tidied.startswith(leaf + b"/"):
                self._losses.entry(path, BENEATH_NO_FOLDER)
            elif info.flag_bits & _ENCRYPTED:
                self._losses.entry(path, "it is encrypted, and hz does not decrypt zip")
            elif info.compress_type not in _METHODS:
                method = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
                self._losses.entry(path, f"it is compressed with {method}, which hz does not read")
            else:
                member = self._member(info, path, self._chunks(info, path, start))
                leaf = leaf if member.row.kind == FOLDER or 0 in path else tidied
                yield member

    def _member(self, info: zipfile.ZipInfo, path: bytes, chunks: Iterator[Chunk]) -> SourceEntry:
        extras = zip_fields.extras_of(info)
        kind, mode = _kind_and_mode(info, path)
        uid, gid = zip_fields.owner_of(extras) or self._owner
        row = Row(path, kind, 0, mode, zip_fields.time_of(info, extras), uid, gid)
        if info.comment:
            self._losses.of_entry("comments")
        if kind == FILE:
            return SourceEntry(row._replace(size=info.file_size), chunks)
        details = Details()
        if kind == SYMLINK and info.file_size <= limits.MAX_PATH_SIZE:
            details.target = b"".join(data for _, data in chunks)
        return SourceEntry(row._replace(details=details))

    def _start_of_data(self, info: zipfile.ZipInfo, path: bytes) -> int:
        """The directory has no checksum, so it must agree with the member's own header."""
        name = zip_fields.stored_name(info)
        size = _LOCAL_HEADER.size + len(name)
        header = self._raw.read(info.header_offset, size).ljust(size, b"\0")
        signature, flags, method, name_size, extra_size = _LOCAL_HEADER.unpack_from(header)
        own_name = header[_LOCAL_HEADER.size :]
        if (
            (signature, method, name_size) != (_LOCAL_SIGNATURE, info.compress_type, len(name))
            or (flags ^ info.flag_bits) & _ENCRYPTED
            or own_name.replace(b"\\", b"/") != name.replace(b"\\", b"/")
        ):
            raise DamagedArchive(f"the header of {shown(path)} differs from the directory")
        start: int = info.header_offset + size + extra_size
        if start + info.compress_size > self._ends[info.header_offset]:
            raise DamagedArchive(f"{shown(path)} overlaps what follows it")
        return start

    def _chunks(self, info: zipfile.ZipInfo, path: bytes, start: int) -> Iterator[Chunk]:
        end = start + info.compress_size
        stored = (self._raw.read(at, min(STEP, end - at)) for at in range(start, end, STEP))
        size = checksum = 0
        try:
            for data in _expanded(info, stored) if info.compress_size else ():
                require(size + len(data) <= info.file_size, "it is larger than the directory says")
                yield size, data
                size, checksum = size + len(data), zlib.crc32(data, checksum)
            require(size == info.file_size, "it is smaller than the directory says")
            require(checksum == info.CRC, "its checksum is wrong")
        except DamagedArchive as error:
            raise DamagedArchive(f"{shown(path)}: {error.message}") from None


def _expanded(info: zipfile.ZipInfo, stored: Iterator[bytes]) -> Iterator[bytes]:
    if info.compress_type == zipfile.ZIP_DEFLATED:
        return decoded(zlib.decompressobj(-zlib.MAX_WBITS), stored)
    if info.compress_type == zipfile.ZIP_BZIP2:
        return decoded(decoder_for(BZIP2), stored)
    if info.compress_type == zipfile.ZIP_LZMA:
        # Four bytes of zip's own and five of properties. An .lzma file has the size after those.
        first = next(stored)
        size = (
            b"\xff" * 8 if info.flag_bits & _LZMA_HAS_END else info.file_size.to_bytes(8, "little")
        )
        return decoded(decoder_for(XZ), chain([first[4:9] + size + first[9:]], stored))
    return stored


def _kind_and_mode(info: zipfile.ZipInfo, path: bytes) -> tuple[int, int]:
    mode = info.external_attr >> 16 if info.create_system in zip_fields.UNIX_SYSTEMS else 0
    is_marked = stat.S_ISDIR(mode) or info.external_attr & _DOS_FOLDER
    if not info.file_size and (is_marked or path.endswith(b"/")):
        return FOLDER, stat.S_IMODE(mode) if mode else 0o755
    if not mode:
        return FILE, 0o444 if info.external_attr & _DOS_READ_ONLY else 0o644
    return SYMLINK if stat.S_ISLNK(mode) else FILE, stat.S_IMODE(mode)
