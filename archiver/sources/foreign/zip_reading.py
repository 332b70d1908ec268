"""Reads the members of a zip, in the order of their paths.

`zipfile` will not do: it lets members overlap or fall short of their size, and expands bzip2 and
LZMA without a bound.
"""

from __future__ import annotations

import os
import re
import stat
import struct
import zlib
from itertools import chain, pairwise

from archiver.base.names import counted, shown, tidy
from archiver.sources.entries import SourceEntry
from archiver.sources.foreign import zip_directory, zip_fields
from archiver.sources.foreign.compression import BZIP2, LZMA, STEP, decoded, decoder_for
from archiver.sources.foreign.zip_directory import LOCAL_SIGNATURE, Extras, Member
from archiver.sources.foreign.zip_fields import DOS_FOLDER, DOS_READ_ONLY, UNIX_SYSTEMS
from formats.container import limits
from formats.container.catalog import FILE, FOLDER, SYMLINK, Details, Row, path_key
from formats.container.paths import BENEATH_NO_FOLDER
from formats.container.rules import require
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING
from formats.recompression import deflate

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from archiver.sources.entries import Chunk
    from archiver.sources.foreign.losses import Losses
    from archiver.storage.raw import RawInput

# Signature, flags, method, and the sizes of the name and of the extra fields.
_LOCAL_HEADER = struct.Struct("<4s2xHH16xHH")
_ENCRYPTED, _LZMA_HAS_END = 1, 2  # flags of a member
_METHODS = _STORED, _DEFLATE, _DEFLATE64, _BZIP2, _LZMA = 0, 8, 9, 12, 14
_OTHER_METHODS = {93: "zstd", 95: "xz", 98: "PPMd"}
_MAX_RATIO = {_DEFLATE: 1032, _DEFLATE64: 29_128}
# From this size, hz's inflater makes up for taking longer to set up than zlib's.
_WORTH_OWN_INFLATER = 16 << 10
# After a byte that is not ASCII, a backslash may be half of a letter in Shift-JIS, GBK or Big5.
_CERTAIN_BACKSLASH = re.compile(rb"(?<![\x80-\xff])\\")


class ZipReader:
    """`raw` must be able to seek."""

    def __init__(self, raw: RawInput, losses: Losses, name_encoding: str | None) -> None:
        self._raw = zip_directory.joined(raw)
        self._losses = losses
        self._encoding = name_encoding
        self._default_owner = (os.geteuid(), os.getegid())
        self._members, end = zip_directory.read_directory(self._raw)
        self.total_size = sum(member.size for member in self._members)
        starts = [*sorted(member.offset for member in self._members), end.directory_start]
        self._next_start = dict(pairwise(starts))
        is_inside = 0 <= starts[0] <= max(starts) == end.directory_start
        is_apart = len(self._next_start) == len(self._members)
        require(is_inside and is_apart, "its members overlap, or lie outside it")
        self._report_surroundings(starts[0], end)

    def _report_surroundings(self, first_offset: int, end: zip_directory.End) -> None:
        raw, losses = self._raw, self._losses
        prefix = raw.read(0, min(first_offset, 8))
        if prefix and prefix not in zip_directory.SPLIT_MARKERS:
            # What is left of a cut zip may end with another that it holds.
            require(not prefix.startswith(zip_directory.STARTS), "it is cut short")
            is_program = prefix.startswith(zip_directory.PROGRAM_STARTS)
            losses.of_archive(f"the {'program' if is_program else 'header'} before the zip")
        if end.comment_size:
            losses.of_archive("the archive's comment")
        if raw.read(end.zip_end, STEP).strip(b"\0"):
            losses.entry(raw.name, f"the data after its end, at byte {end.zip_end:,}")

    def members(self) -> Generator[SourceEntry, None, None]:
        """Yields the last member of each name, unless it lies beneath a file."""
        named = zip(self._paths(), self._members, strict=True)
        last = {(path_key(tidy(path)), tidy(path)): (path, member) for path, member in named}
        last_file = b""
        for (_, tidied), (path, member) in sorted(last.items()):
            start, local_extras = self._read_local_header(member, path)
            if last_file and tidied.startswith(last_file + b"/"):
                self._losses.entry(path, BENEATH_NO_FOLDER)
            elif member.flags & _ENCRYPTED:
                self._losses.entry(path, "it is encrypted, and hz does not decrypt zip")
            elif member.method == _DEFLATE64 and not deflate.NATIVE:
                advice = "install hz again on a machine with a C compiler"
                self._losses.entry(path, f"Deflate64 needs the C kernels; {advice}")
            elif member.method not in _METHODS:
                method = _OTHER_METHODS.get(member.method, f"method {member.method}")
                self._losses.entry(path, f"it is compressed with {method}, which hz does not read")
            else:
                entry = self._entry(member, path, start, local_extras)
                last_file = last_file if entry.row.kind == FOLDER or 0 in path else tidied
                yield entry

    def _paths(self) -> list[bytes]:
        """Decodes the names, and warns if that takes a guess.

        The guess is code page 437 for a name from DOS or Windows. One from Unix keeps its bytes.
        """
        has_backslashes = any(_CERTAIN_BACKSLASH.search(member.name) for member in self._members)
        paths, guesses = [], 0
        for member in self._members:
            is_from_dos = member.system not in UNIX_SYSTEMS
            splits_at_backslash = is_from_dos
            if (path := zip_fields.known_name(member, self._encoding)) is None:
                path = member.name.decode("cp437").encode() if is_from_dos else member.name
                splits_at_backslash = is_from_dos and has_backslashes
                guesses += 1
            paths.append(path.replace(b"\\", b"/") if splits_at_backslash else path)
        if guesses:
            self._losses.report.warn(
                f"{counted(guesses, 'name')} in {shown(self._raw.name)} may be garbled, not being "
                f"in {self._encoding or 'UTF-8'}. Give the right encoding with --name-encoding, "
                "such as cp850, cp866, cp932 or gbk"
            )
        return paths

    def _entry(self, member: Member, path: bytes, start: int, local_extras: Extras) -> SourceEntry:
        kind, mode = _kind_and_mode(member, path)
        owner = zip_fields.owner_of(member.extras) or zip_fields.owner_of(local_extras)
        uid, gid = owner or self._default_owner
        row = Row(path, kind, 0, mode, zip_fields.time_of(member), uid, gid)
        if member.has_comment:
            self._losses.of_entry("comments")
        if kind == FILE:
            chunks = self._chunks(member, path, start, _may_have_wrapped(member))
            return SourceEntry(row._replace(size=member.size), chunks)
        details = Details()
        if kind == SYMLINK and member.size <= limits.MAX_PATH_SIZE:
            target = b"".join(data for _, data in self._chunks(member, path, start))
            details.target = zip_fields.as_utf_8(target, member, self._encoding) or target
        return SourceEntry(row._replace(details=details))

    def _read_local_header(self, member: Member, path: bytes) -> tuple[int, Extras]:
        """Returns where the member's data starts, and the header's extra fields.

        The directory has no checksum, so the header must agree with it.
        """
        size = _LOCAL_HEADER.size + len(member.name)
        header = self._raw.read(member.offset, size).ljust(size, b"\0")
        signature, flags, method, name_size, extra_size = _LOCAL_HEADER.unpack_from(header)
        if (
            (signature, method, name_size) != (LOCAL_SIGNATURE, member.method, len(member.name))
            or (flags ^ member.flags) & _ENCRYPTED
            or header[_LOCAL_HEADER.size :].replace(b"\\", b"/") != member.name.replace(b"\\", b"/")
        ):
            raise DamagedArchive(f"the header of {shown(path)} differs from the directory")
        start = member.offset + size + extra_size
        if start + member.stored_size > self._next_start[member.offset]:
            raise DamagedArchive(f"{shown(path)} overlaps what follows it")
        extras = self._raw.read(start - extra_size, extra_size) if extra_size else b""
        return start, zip_directory.parse_extras(extras)

    def _chunks(
        self, member: Member, path: bytes, start: int, may_be_larger: bool = False
    ) -> Iterator[Chunk]:
        end = start + member.stored_size
        stored = (self._raw.read(at, min(STEP, end - at)) for at in range(start, end, STEP))
        size = checksum = 0
        try:
            for data in _decompressed(member, stored) if member.stored_size else ():
                fits = may_be_larger or size + len(data) <= member.size
                require(fits, "it is larger than the directory says")
                yield size, data
                size, checksum = size + len(data), zlib.crc32(data, checksum)
            require(size >= member.size, "it is smaller than the directory says")
            excess = (size - member.size) % zip_directory.WRAP
            require(not excess, "it is larger than the directory says")
            require(checksum == member.checksum, "its checksum is wrong")
        except DamagedArchive as error:
            raise DamagedArchive(f"{shown(path)}: {error.message}") from None


def _may_have_wrapped(member: Member) -> bool:
    """Whether the member's data could expand to 4 GiB more than its size says."""
    most = member.stored_size * _MAX_RATIO.get(member.method, 1)
    return not member.is_zip_64 and most >= member.size + zip_directory.WRAP


def _decompressed(member: Member, stored: Iterator[bytes]) -> Iterator[bytes]:
    if member.method == _DEFLATE64:
        return decoded(deflate.Inflater(), stored)
    if member.method == _DEFLATE and deflate.NATIVE and member.size >= _WORTH_OWN_INFLATER:
        return decoded(deflate.Inflater(is_deflate64=False), stored)
    if member.method == _DEFLATE:
        return decoded(zlib.decompressobj(-zlib.MAX_WBITS), stored)
    if member.method == _BZIP2:
        return decoded(decoder_for(BZIP2), stored)
    if member.method == _LZMA:
        # After four bytes of zip's own comes the header of an .lzma file, less its size.
        first = next(stored)
        # A dictionary need not be larger than the member, whatever the header asks for.
        dictionary_size = min(int.from_bytes(first[5:9], "little"), member.size)
        size = (1 << 64) - 1 if member.flags & _LZMA_HAS_END else member.size
        header = first[4:5] + struct.pack("<IQ", dictionary_size, size)
        return decoded(decoder_for(LZMA), chain([header + first[9:]], stored))
    return stored


def _kind_and_mode(member: Member, path: bytes) -> tuple[int, int]:
    mode = member.attributes >> 16 if member.system in UNIX_SYSTEMS else 0
    rights = stat.S_IMODE(mode)
    if not member.size and stat.S_ISDIR(mode):
        return FOLDER, rights
    if not member.size and (member.attributes & DOS_FOLDER or path.endswith(b"/")):
        # The mode is that of a file, so whoever may read the folder gets the right to enter it.
        return FOLDER, rights | (rights & 0o444) >> 2 if rights else 0o755
    if not mode:
        return FILE, 0o444 if member.attributes & DOS_READ_ONLY else 0o644
    return SYMLINK if stat.S_ISLNK(mode) else FILE, rights
