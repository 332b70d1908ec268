"""Writes entries as the stream that `tar --format=gnu --sparse` makes of them.

Metadata that this format has no field for goes into pax records before the header. Long names
stay in GNU's form: pax wants them in UTF-8, and tars disagree on how to say that one is not.
"""

from __future__ import annotations

import struct

from archiver.sources.foreign import pax
from formats.container.catalog import FOLDER, NANOSECONDS, Piece, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.reading.entries import WholeEntry

_BLOCK_SIZE = 512
_RECORD_SIZE = 20 * _BLOCK_SIZE
_NAME_SIZE = 100
_OWNER_SIZE = 32
_ZEROS = memoryview(bytes(1 << 20))

# Name, mode, uid, gid, size, time, checksum, type, link, magic, user, group, device, two more
# times and three unused fields, and the start of a sparse file's map.
_HEADER = struct.Struct("100s8s8s8s12s12s8sc100s8s32s32s16s41x126s")
_CHECKSUM = slice(148, 156)
_GNU_MAGIC, _POSIX_MAGIC = b"ustar  \0", b"ustar\x0000"

_TYPE_OF_KIND = (b"0", b"5", b"2", b"6", b"3", b"4")  # in the order of the catalog's kinds
_HARD_LINK, _SPARSE, _LONG_LINK, _LONG_NAME, _PAX = b"1", b"S", b"K", b"L", b"x"
_LONG_TEXT = Row(b"././@LongLink", mode=0o644, user=b"root", group=b"root")
_PAX_RECORDS = Row(b"././@PaxHeader", mode=0o644)

# A sparse file's map has an offset and a size for each piece.
_MAP_IN_HEADER = 4 * 24
_MAP_IN_BLOCK = 21 * 24


def tar_stream(
    entries: Iterable[WholeEntry], *, with_pax: bool = False
) -> Iterator[bytes | memoryview]:
    """Yields the bytes of the tar. Each chunk is valid only until the next is taken."""
    size = 0
    for entry in entries:
        for chunk in _member(entry, with_pax):
            size += len(chunk)
            yield chunk
    end_size = 2 * _BLOCK_SIZE
    yield bytes(end_size + -(size + end_size) % _RECORD_SIZE)


def _member(entry: WholeEntry, with_pax: bool) -> Iterator[bytes | memoryview]:
    row = entry.row
    if row.kind == FOLDER:
        row = row._replace(path=row.path + b"/")
    if records := pax.records_of(row, _OWNER_SIZE) if with_pax else b"":
        yield _header(_PAX_RECORDS, _PAX, len(records))
        yield records + bytes(-len(records) % _BLOCK_SIZE)
    link = row.details.link_path or row.details.target or b""
    for type_flag, text in ((_LONG_LINK, link), (_LONG_NAME, row.path)):
        if len(text) > _NAME_SIZE:
            yield _header(_LONG_TEXT, type_flag, len(text) + 1)
            yield text + bytes(_BLOCK_SIZE - len(text) % _BLOCK_SIZE)
    if row.details.link_path:
        yield _header(row, _HARD_LINK, 0, link)
        return
    pieces = _in_whole_blocks(entry.pieces, row.size)
    size = sum(piece.size for piece in pieces)
    if size < row.size:
        yield from _sparse_headers(row, pieces, size)
    else:
        yield _header(row, _TYPE_OF_KIND[row.kind], size, link)
    written = holes = end = 0
    following = iter(pieces)
    for offset, data in entry.chunks:
        while offset >= end and (piece := next(following, None)):
            holes, end = holes + piece.offset - end, piece.offset + piece.size
        yield from _zeros(offset - holes - written)
        yield data
        written = offset - holes + len(data)
    yield from _zeros(size + -size % _BLOCK_SIZE - written)


def _in_whole_blocks(pieces: list[Piece], file_size: int) -> list[Piece]:
    """Widens a sparse file's pieces to whole blocks, so that all tars read them alike.

    GNU tar looks for each piece at the start of a block, and others right after the piece before.
    """
    widened: list[Piece] = []
    for offset, size in pieces:
        start, end = offset - offset % _BLOCK_SIZE, offset + size + -(offset + size) % _BLOCK_SIZE
        if widened and start <= sum(widened[-1]):
            start = widened.pop().offset
        widened.append(Piece(start, min(end, file_size) - start))
    return widened


def _zeros(count: int) -> Iterator[memoryview]:
    for done in range(0, count, len(_ZEROS)):
        yield _ZEROS[: count - done]


def _sparse_headers(row: Row, pieces: list[Piece], size: int) -> Iterator[bytes]:
    """Yields the header and the map. A byte after each part says whether another follows."""
    whole = b"".join(_number(field, 12) for piece in (*pieces, (row.size, 0)) for field in piece)
    first = whole[:_MAP_IN_HEADER].ljust(_MAP_IN_HEADER, b"\0")
    goes_on = bytes([len(whole) > _MAP_IN_HEADER])
    yield _header(row, _SPARSE, size, sparse_map=first + goes_on + _number(row.size, 12))
    for start in range(_MAP_IN_HEADER, len(whole), _MAP_IN_BLOCK):
        end = start + _MAP_IN_BLOCK
        yield (whole[start:end] + bytes([len(whole) > end])).ljust(_BLOCK_SIZE, b"\0")


def _header(
    row: Row, type_flag: bytes, size: int, link: bytes = b"", sparse_map: bytes = b""
) -> bytes:
    header = _HEADER.pack(
        row.path,
        _number(row.mode, 8),
        _number(row.uid, 8),
        _number(row.gid, 8),
        _number(size, 12),
        _number(row.mtime_ns // NANOSECONDS, 12),
        b" " * 8,
        type_flag,
        link,
        _POSIX_MAGIC if type_flag == _PAX else _GNU_MAGIC,
        row.user,
        row.group,
        b"".join(_number(part, 8) for part in row.details.device or ()),
        sparse_map,
    )
    return b"%s%06o\0 %s" % (header[: _CHECKSUM.start], sum(header), header[_CHECKSUM.stop :])


def _number(value: int, width: int) -> bytes:
    """Encodes a number in octal where that fits, and else in binary with the highest bit set."""
    if 0 <= value < 8 ** (width - 1):
        return b"%0*o\0" % (width - 1, value)
    bits = 8 * width
    return (value % (1 << bits) | 1 << bits - 1).to_bytes(width)
