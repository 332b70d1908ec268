"""Reads a tar, in any of its dialects, in one pass.

`tarfile` parses each header. The way from one to the next is here, since `TarFile` takes a cut or
a bad header for the end, reads whatever size an extension claims, and keeps all its members.
"""

from __future__ import annotations

import tarfile
from array import array
from typing import TYPE_CHECKING

from archiver.sources.entries import SourceEntry
from archiver.sources.foreign import pax
from archiver.sources.foreign.compression import StrayData
from formats.container import catalog, limits, rules
from formats.container.catalog import NANOSECONDS, SHARED, Details, Row
from formats.container.rules import require
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.sources.entries import Chunk
    from archiver.sources.foreign.losses import Losses

BLOCK_SIZE = tarfile.BLOCKSIZE
_EMPTY_BLOCK = bytes(BLOCK_SIZE)
_BYTES = "latin-1"  # in this encoding, tarfile's text is the bytes as they stand

_PAX_TYPES = (tarfile.XHDTYPE, tarfile.SOLARIS_XHDTYPE)
_KEY_OF_LONG_TEXT = {tarfile.GNUTYPE_LONGNAME: b"path", tarfile.GNUTYPE_LONGLINK: b"linkpath"}
_LISTED_FOLDER, _LABEL, _CONTINUATION = b"D", b"V", b"M"  # GNU's, which tarfile does not know
# POSIX has any other type taken for a file.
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


def is_tar(block: bytes, *, strictly: bool = False) -> bool:
    """An empty tar is all zeros, and the oldest have no magic number, but only their checksum."""
    may_be_damaged = block.startswith(b"ustar", 257) and not strictly
    return block == _EMPTY_BLOCK or may_be_damaged or bool(_parsed(block))


def _parsed(block: bytes) -> tarfile.TarInfo | None:
    try:
        return tarfile.TarInfo.frombuf(block, _BYTES, "strict")
    except tarfile.HeaderError:
        return None


class NoTar(DamagedArchive):
    """Not even the first header is one."""


class _Stream:
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._ahead = memoryview(b"")
        self.position = 0

    def some(self, most: int) -> memoryview:
        """Empty only at the end."""
        self._ahead = self._ahead or memoryview(next(self._blocks, b""))
        part, self._ahead = self._ahead[:most], self._ahead[most:]
        self.position += len(part)
        return part

    def parts(self, size: int) -> Iterator[memoryview]:
        while size:
            if not (part := self.some(size)):
                raise DamagedArchive(f"it is cut short, at byte {self.position:,} of the tar")
            size -= len(part)
            yield part

    def read(self, size: int) -> bytes:
        return b"".join(self.parts(size))

    def skip_to_block(self, position: int) -> None:
        """Goes to the first block that begins there or later."""
        for _ in self.parts(position + -position % BLOCK_SIZE - self.position):
            pass


class TarReader:
    def __init__(self, blocks: Iterator[bytes], name: bytes, losses: Losses) -> None:
        self._stream = _Stream(blocks)
        self._name = name
        self._losses = losses
        self._global: pax.Records = {}

    def members(self) -> Iterator[SourceEntry]:
        stream = self._stream
        texts: pax.Records = {}
        records: pax.Records = {}
        while (block := self._next_block()) != _EMPTY_BLOCK:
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
        self._check_end()

    def _next_block(self) -> bytes:
        if self._stream.position:
            return self._stream.read(BLOCK_SIZE)
        block = b""
        while len(block) < BLOCK_SIZE and (part := self._stream.some(BLOCK_SIZE - len(block))):
            block += part
        if not is_tar(block):
            raise NoTar("it holds no tar archive")
        return block + self._stream.read(BLOCK_SIZE - len(block))

    def _extension(self, size: int) -> bytes:
        require(size <= _MAX_EXTENSION_SIZE, f"an extended header claims {size:,} bytes")
        data = self._stream.read(size)
        self._stream.skip_to_block(self._stream.position)
        return data

    def _add_global(self, records: pax.Records) -> None:
        if records.pop(b"comment", None):  # `git archive` has the commit there
            self._losses.of_archive("the archive's comment")
        self._global |= records
        size = sum(len(key) + len(value) for key, value in self._global.items())
        require(size <= _MAX_GLOBAL_SIZE, "its global pax records are too large")

    def _member(
        self, block: bytes, info: tarfile.TarInfo, records: pax.Records
    ) -> Iterator[SourceEntry]:
        """Yields it, unless it is no entry, and then passes over what is left of its data."""
        type_flag = block[156:157]
        row = _row(block, info)
        row = pax.applied(records, row, self._losses) if records else row
        target = records.get(b"linkpath") or info.linkname.encode(_BYTES)
        if type_flag == tarfile.LNKTYPE:
            yield SourceEntry(row, link=target)
            return
        if type_flag in _KIND_OF_TYPE:
            yield SourceEntry(
                _without_content(row, _KIND_OF_TYPE[type_flag], target, info, records)
            )
            return
        is_sparse = type_flag == tarfile.GNUTYPE_SPARSE
        sparse_map = self._map_in_headers(block) if is_sparse else None
        size = pax.number(records.get(b"size"), info.size)
        end = self._stream.position + size
        if type_flag == _LABEL:
            self._losses.of_archive("the archive's label")
        elif type_flag == _CONTINUATION:
            self._losses.entry(row.path, "it began in an earlier volume")
        elif type_flag == _LISTED_FOLDER or (row.path.endswith(b"/") and not size):
            if size:
                self._losses.of_archive("the lists of an incremental backup")
            yield SourceEntry(row._replace(kind=catalog.FOLDER, flags=0))
        elif sparse_map is not None:
            yield self._sparse(row, _number(block[483:495]), sparse_map, end)
        elif records and any(key.startswith(pax.SPARSE) for key in records):
            whole = records.get(pax.SPARSE + b"realsize") or records.get(pax.SPARSE + b"size")
            yield self._sparse(row, pax.number(whole), self._map_of_pax(records, end), end)
        else:
            yield SourceEntry(row._replace(size=size), self._chunks([(0, size)]))
        self._stream.skip_to_block(end)

    def _chunks(self, pieces: Iterable[tuple[int, int]]) -> Iterator[Chunk]:
        for offset, size in pieces:
            for part in self._stream.parts(size):
                yield offset, part
                offset += len(part)

    def _sparse(self, row: Row, size: int, numbers: array[int], end: int) -> SourceEntry:
        """`numbers` has an offset and a size for each piece."""
        offsets, sizes = numbers[::2], numbers[1::2]
        is_sound = len(offsets) == len(sizes) and sum(sizes) == end - self._stream.position
        position = 0
        for offset, piece_size in zip(offsets, sizes, strict=False):
            is_sound = is_sound and position <= offset
            position = offset + piece_size
        require(is_sound and position <= size, "the map of a sparse file is malformed")
        return SourceEntry(row._replace(size=size), self._chunks(zip(offsets, sizes, strict=True)))

    def _map_in_headers(self, header: bytes) -> array[int]:
        """Each part of the map is followed by a byte that says whether another part comes."""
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
            require(text.count(b",") < _MAX_SPARSE_NUMBERS // 4, "a sparse file's map is too large")
            _extend(numbers, list(map(pax.number, text.split(b","))) if text else [])
            return numbers
        # The newest form stands before the data: a count of pieces, then one number a line.
        require(records[pax.SPARSE + b"major"] == b"1", "a sparse file is of an unknown form")
        rest = b""
        while not numbers or len(numbers) <= 2 * numbers[0]:
            is_inside = self._stream.position + BLOCK_SIZE <= end and len(rest) < BLOCK_SIZE
            require(is_inside, "the map of a sparse file is malformed")
            *lines, rest = (rest + self._stream.read(BLOCK_SIZE)).split(b"\n")
            _extend(numbers, list(map(pax.number, lines)))
        return numbers[1 : 1 + 2 * numbers[0]]

    def _check_end(self) -> None:
        """Reads all the rest, since a compressor's checksum comes last."""
        stream = self._stream
        start = stream.position - BLOCK_SIZE
        has_more = False
        try:
            # Some programs end with one empty block, where two are due.
            if first := bytes(stream.some(BLOCK_SIZE)):
                is_end = first + stream.read(BLOCK_SIZE - len(first)) == _EMPTY_BLOCK
                require(is_end, f"the header at byte {start:,} of the tar is all zeros")
            while part := stream.some(limits.MAX_FILE_SIZE):
                has_more = has_more or bytes(part).count(0) < len(part)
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
    """Octal, or binary with the highest bit set."""
    if field[0] == 0x80:
        return int.from_bytes(field[1:])
    digits = _text(field).strip()
    require(not digits.strip(b"01234567"), "the map of a sparse file is malformed")
    return int(digits or b"0", 8)


def _extend(numbers: array[int], more: list[int]) -> None:
    require(max(more, default=0) <= limits.MAX_FILE_SIZE, "the map of a sparse file is malformed")
    require(len(numbers) + len(more) <= _MAX_SPARSE_NUMBERS, "a sparse file's map is too large")
    numbers.extend(more)
