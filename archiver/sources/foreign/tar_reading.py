"""Reads a tar, in any of its dialects, in one pass.

`tarfile` only parses single headers. Its `TarFile` will not do: it takes a cut or a bad header for
the end, reads whatever size an extended header claims, and keeps all members in memory.
"""

from __future__ import annotations

import struct
import tarfile
from array import array
from contextlib import closing
from itertools import count, takewhile

from archiver.sources.entries import SourceEntry
from archiver.sources.foreign import pax
from archiver.sources.foreign.byte_stream import ByteStream
from archiver.sources.foreign.compression import STEP, ZSTD, StrayData, decompressed, read_ahead
from formats.container import catalog, limits, rules
from formats.container.catalog import NANOSECONDS, SHARED, Details, Row
from formats.container.rules import require
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

    from archiver.sources.entries import Chunk
    from archiver.sources.foreign.losses import Losses
    from archiver.storage.raw import RawInput

BLOCK_SIZE = tarfile.BLOCKSIZE
EMPTY_BLOCK = bytes(BLOCK_SIZE)
_BYTES = "latin-1"  # in this encoding, tarfile's text is the bytes as they stand
# Mode, uid, gid, size, time and checksum; link target, user and group; the device's two numbers.
_HEADER = struct.Struct("100x8s8s8s12s12s8sx100s8x32s32s8s8s167x")
_BLANK_CHECKSUM = sum(b" " * 8)  # what that field counts for in the checksum

_PAX_TYPES = (tarfile.XHDTYPE, tarfile.SOLARIS_XHDTYPE)
_KEY_OF_LONG_TEXT = {tarfile.GNUTYPE_LONGNAME: b"path", tarfile.GNUTYPE_LONGLINK: b"linkpath"}
_LISTED_FOLDER, _LABEL, _CONTINUATION = b"D", b"V", b"M"  # GNU's, which tarfile does not know
# POSIX says to take any other type for a file.
_KIND_OF_TYPE = {
    tarfile.DIRTYPE: catalog.FOLDER,
    tarfile.SYMTYPE: catalog.SYMLINK,
    tarfile.FIFOTYPE: catalog.FIFO,
    tarfile.CHRTYPE: catalog.CHAR_DEVICE,
    tarfile.BLKTYPE: catalog.BLOCK_DEVICE,
}

# These bound what a header can make hz keep in memory.
_MAX_EXTENSION_SIZE = limits.MAX_ATTRIBUTE_BYTES
_MAX_GLOBAL_SIZE = 16 << 10  # these records are gone through for each member
_MAX_SPARSE_NUMBERS = 1 << 23

_BAD_MAP, _LARGE_MAP = "the map of a sparse file is malformed", "a sparse file's map is too large"


def is_tar(block: bytes, *, strictly: bool = False) -> bool:
    """Whether the block is a header or an end marker. `strictly` refuses a wrong checksum."""
    # The oldest tars have no magic number, but only their checksum.
    may_be_damaged = block.startswith(b"ustar", 257) and not strictly
    return block == EMPTY_BLOCK or may_be_damaged or bool(_parsed(block))


def _parsed(block: bytes) -> tarfile.TarInfo | None:
    try:
        return _parsed_if_ordinary(block) or tarfile.TarInfo.frombuf(block, _BYTES, "strict")
    except tarfile.HeaderError:
        return None


def _parsed_if_ordinary(block: bytes) -> tarfile.TarInfo | None:
    """The fast path, for a header with octal numbers. It fills only the fields that hz reads."""
    try:
        *numbers, target, user, group, major, minor = _HEADER.unpack(block)
        values = [int(field.rstrip(b" \0") or b"0", 8) for field in (*numbers, major, minor)]
    except (ValueError, struct.error):
        return None
    info = tarfile.TarInfo()
    info.mode, info.uid, info.gid, info.size, info.mtime, checksum = values[:6]
    info.devmajor, info.devminor = values[6:]
    info.linkname = _text(target).decode(_BYTES)
    info.uname, info.gname = _text(user).decode(_BYTES), _text(group).decode(_BYTES)
    is_intact = checksum == sum(block) - sum(numbers[-1]) + _BLANK_CHECKSUM
    return info if is_intact and block[156:157] != tarfile.GNUTYPE_SPARSE else None


class NoTar(DamagedArchive):
    """Not even the first block is a tar's header."""


class NoEndMarker(DamagedArchive):
    """The tar ends after a whole member, and nothing tells whether others have been cut off."""


def tar_members(
    raw: RawInput, compression: str | None, losses: Losses, *, reads_ahead: bool = False
) -> Generator[SourceEntry, None, None]:
    stored = takewhile(bool, (raw.read(offset, STEP) for offset in count(0, STEP)))
    # zstd runs as a program, and so is ahead anyway.
    is_ahead = reads_ahead and compression not in (None, ZSTD) and raw.suits_workers
    with (
        closing(decompressed(stored, compression)) as plain,
        closing(read_ahead(plain) if is_ahead else plain) as blocks,
    ):
        try:
            yield from _TarReader(ByteStream(blocks, "the tar"), raw.name, losses).members()
        except NoEndMarker:
            if not compression:
                raise
            # The compressed stream is whole, so the file is as it was written.
            reason = "it has no end marker, so the program that wrote it may have stopped early"
            losses.report.problem(raw.name, reason)


class _TarReader:
    def __init__(self, stream: ByteStream, name: bytes, losses: Losses) -> None:
        self._stream = stream
        self._name = name
        self._losses = losses
        self._global: pax.Records = {}
        self._continued: bytes | None = None  # the name of a file that an earlier volume began

    def members(self) -> Iterator[SourceEntry]:
        stream = self._stream
        texts: pax.Records = {}
        records: pax.Records = {}
        if not is_tar(stream.peek(BLOCK_SIZE)):
            raise NoTar("it holds no tar archive")
        while stream.peek(1) and (block := stream.read(BLOCK_SIZE)) != EMPTY_BLOCK:
            info, type_flag = _parsed(block), block[156:157]
            if not info or not 0 <= info.size <= limits.MAX_FILE_SIZE:
                start = stream.position - BLOCK_SIZE
                raise DamagedArchive(f"the header at byte {start:,} of the tar is corrupt")
            if type_flag in _KEY_OF_LONG_TEXT:
                texts[_KEY_OF_LONG_TEXT[type_flag]] = _text(self._extension(info.size))
            elif type_flag in _PAX_TYPES:
                records = pax.parse(self._extension(info.size))
            elif type_flag == tarfile.XGLTYPE:
                self._add_global(pax.parse(self._extension(info.size)))
            else:
                yield from self._member(block, info, self._global | texts | records)
                texts, records = {}, {}
        require(not (texts or records), "a member is missing after its extended header")
        if block != EMPTY_BLOCK:
            place = f"after a whole member, at byte {stream.position:,}"
            raise NoEndMarker(f"it has no end marker, so it may be cut short {place}")
        self._check_end()

    def _skip_to(self, position: int) -> None:
        """Goes to the first block that begins there or later."""
        for _ in self._stream.parts(position + -position % BLOCK_SIZE - self._stream.position):
            pass

    def _data_follows(self, size: int) -> bool:
        """Tells whether a folder or a hard link has data. Some tars give them a size, but none."""
        return bool(size) and not is_tar(self._stream.peek(BLOCK_SIZE), strictly=True)

    def _extension(self, size: int) -> bytes:
        require(size <= _MAX_EXTENSION_SIZE, f"an extended header claims {size:,} bytes")
        data = self._stream.read(size)
        self._skip_to(self._stream.position)
        return data

    def _add_global(self, records: pax.Records) -> None:
        if records.pop(b"comment", None):  # `git archive` has the commit there
            self._losses.of_archive("the archive's comment")
        if records.pop(b"GNU.volume.label", None):
            self._losses.of_archive("the archive's label")
        self._continued = records.pop(b"GNU.volume.filename", self._continued)
        if records.pop(b"path", None):  # each member would supersede the one before it
            self._losses.of_archive("a pax record that gives all members one name")
        self._global |= {k: v for k, v in records.items() if not k.startswith(b"GNU.volume.")}
        size = sum(len(key) + len(value) for key, value in self._global.items())
        require(size <= _MAX_GLOBAL_SIZE, "its global pax records are too large")

    def _member(
        self, block: bytes, info: tarfile.TarInfo, records: pax.Records
    ) -> Iterator[SourceEntry]:
        """Yields the member if it is an entry, and then skips what was not read of its data."""
        type_flag = block[156:157]
        row = _row(block, info)
        row = pax.applied(records, row, self._losses) if records else row
        target = records.get(b"linkpath") or info.linkname.encode(_BYTES)
        size = pax.number(records.get(b"size"), info.size)
        continued, self._continued = self._continued, None
        if type_flag == tarfile.LNKTYPE:
            if not self._data_follows(size):
                yield SourceEntry(row, link=target)
                return
            self._losses.of_entry("hard links with content of their own, which became files")
        if type_flag in _KIND_OF_TYPE:
            yield SourceEntry(
                _without_content(row, _KIND_OF_TYPE[type_flag], target, info, records)
            )
            return
        is_sparse = type_flag == tarfile.GNUTYPE_SPARSE
        sparse_map = self._map_in_headers(block) if is_sparse else None
        end = self._stream.position + size
        if type_flag == _LABEL:
            self._losses.of_archive("the archive's label")
        elif type_flag == _CONTINUATION or continued is not None:
            self._losses.entry(continued or row.path, "it began in an earlier volume")
        elif type_flag == _LISTED_FOLDER:
            if size:
                self._losses.of_archive("the lists of an incremental backup")
            yield SourceEntry(row._replace(kind=catalog.FOLDER, flags=0))
        elif row.path.endswith(b"/") and not self._data_follows(size):  # a folder of an old tar
            yield SourceEntry(row._replace(kind=catalog.FOLDER, flags=0))
            return
        elif sparse_map is not None:
            yield self._sparse(row, _number(block[483:495]), sparse_map, end)
        elif records and any(key.startswith(pax.SPARSE) for key in records):
            whole = records.get(pax.SPARSE + b"realsize") or records.get(pax.SPARSE + b"size")
            yield self._sparse(row, pax.number(whole), self._map_of_pax(records, end), end)
        else:
            yield SourceEntry(row._replace(size=size), self._chunks([(0, size)]))
        self._skip_to(end)

    def _chunks(self, pieces: Iterable[tuple[int, int]]) -> Iterator[Chunk]:
        for offset, size in pieces:
            for part in self._stream.parts(size):
                yield offset, part
                offset += len(part)

    def _sparse(self, row: Row, size: int, numbers: array[int], end: int) -> SourceEntry:
        """Makes the entry of a sparse file. `numbers` has an offset and a size for each piece."""
        offsets, sizes = numbers[::2], numbers[1::2]
        is_sound = len(offsets) == len(sizes) and sum(sizes) == end - self._stream.position
        position = 0
        for offset, piece_size in zip(offsets, sizes, strict=False):
            is_sound = is_sound and position <= offset
            position = offset + piece_size
        require(is_sound and position <= size, _BAD_MAP)
        return SourceEntry(row._replace(size=size), self._chunks(zip(offsets, sizes, strict=True)))

    def _map_in_headers(self, header: bytes) -> array[int]:
        """Reads GNU's old sparse map. A byte after each part says whether another follows."""
        numbers = array("q")
        part, goes_on = header[386:482], header[482]
        while True:
            fields = (part[start : start + 12] for start in range(0, len(part), 12))
            _extend(numbers, [_number(field) for field in fields if field[0]])
            if not goes_on:
                return numbers
            block = self._stream.read(BLOCK_SIZE)
            part, goes_on = block[:504], block[504]

    def _map_of_pax(self, records: pax.Records, end: int) -> array[int]:
        numbers = array("q")
        if pax.SPARSE + b"map" in records or pax.SPARSE + b"major" not in records:
            text = records.get(pax.SPARSE + b"map", b"")
            require(text.count(b",") < _MAX_SPARSE_NUMBERS // 4, _LARGE_MAP)
            _extend(numbers, list(map(pax.number, text.split(b","))) if text else [])
            return numbers
        # The newest form stands before the data: a count of pieces, then one number a line.
        require(records[pax.SPARSE + b"major"] == b"1", "a sparse file is of an unknown form")
        rest = b""
        while not numbers or len(numbers) <= 2 * numbers[0]:
            is_inside = self._stream.position + BLOCK_SIZE <= end and len(rest) < BLOCK_SIZE
            require(is_inside, _BAD_MAP)
            *lines, rest = (rest + self._stream.read(BLOCK_SIZE)).split(b"\n")
            _extend(numbers, list(map(pax.number, lines)))
        return numbers[1 : 1 + 2 * numbers[0]]

    def _check_end(self) -> None:
        """Reads all that follows the end marker, since a compressor's checksum comes last."""
        stream = self._stream
        start = stream.position - BLOCK_SIZE
        try:
            # Some programs end with one empty block, where two are due.
            if stream.peek(1):
                is_end = stream.read(BLOCK_SIZE) == EMPTY_BLOCK
                require(is_end, f"the header at byte {start:,} of the tar is all zeros")
            has_more = stream.skip_zeros()
            while stream.read_some(STEP):
                pass
        except StrayData:
            has_more = True
        if has_more and not start:
            raise NoTar("it begins with zeros, and not with a tar's header")
        if has_more:
            reason = f"the data after its end marker, at byte {start:,} of the tar"
            self._losses.entry(self._name, f"{reason}. If tars were joined, `tar -i` reads them")


def _row(block: bytes, info: tarfile.TarInfo) -> Row:
    # GNU's headers have times where POSIX has the start of the name, and tarfile joins those too.
    prefix = _text(block[345:500]) if block.startswith(b"ustar\0", 257) else b""
    return Row(
        prefix + b"/" + _text(block[:100]) if prefix else _text(block[:100]),
        flags=SHARED,  # a tar does not say which members will be linked to
        mode=info.mode & rules.MAX_MODE,
        mtime_ns=int(info.mtime) * NANOSECONDS,
        uid=info.uid,
        gid=info.gid,
        user=info.uname.encode(_BYTES),
        group=info.gname.encode(_BYTES),
        details=Details(),
    )


def _without_content(
    row: Row, kind: int, target: bytes, info: tarfile.TarInfo, records: pax.Records
) -> Row:
    if kind == catalog.SYMLINK:
        row.details.target = target
    elif kind in (catalog.CHAR_DEVICE, catalog.BLOCK_DEVICE):
        row.details.device = (
            pax.number(records.get(b"SCHILY.devmajor"), info.devmajor),
            pax.number(records.get(b"SCHILY.devminor"), info.devminor),
        )
    return row._replace(kind=kind, flags=0 if kind == catalog.FOLDER else row.flags)


def _text(field: bytes) -> bytes:
    return field.partition(b"\0")[0]


def _number(field: bytes) -> int:
    """Parses a number of a sparse map: octal, or binary if the highest bit is set."""
    if field[0] == 0x80:
        return int.from_bytes(field[1:])
    digits = _text(field).strip()
    require(not digits.strip(b"01234567"), _BAD_MAP)
    return int(digits or b"0", 8)


def _extend(numbers: array[int], more: list[int]) -> None:
    require(max(more, default=0) <= limits.MAX_FILE_SIZE, _BAD_MAP)
    require(len(numbers) + len(more) <= _MAX_SPARSE_NUMBERS, _LARGE_MAP)
    numbers.extend(more)
