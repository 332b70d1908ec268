"""The stream that `tar --format=gnu --sort=name --sparse` makes of some entries."""

from __future__ import annotations

import struct
from typing import TYPE_CHECKING

from formats.container.catalog import FOLDER, NANOSECONDS, Piece, Row

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.reading.entries import WholeEntry

_BLOCK_SIZE = 512
_RECORD_SIZE = 20 * _BLOCK_SIZE
_NAME_SIZE = 100
_ZEROS = memoryview(bytes(1 << 20))

# Name, mode, uid, gid, size, time, checksum, type, link, magic, user, group, device, two more
# times and three unused fields, and the start of a sparse file's map.
_HEADER = struct.Struct("100s8s8s8s12s12s8sc100s8s32s32s16s41x126s")
_CHECKSUM = slice(148, 156)
_MAGIC = b"ustar  \0"

_TYPE_OF_KIND = (b"0", b"5", b"2", b"6", b"3", b"4")  # in the order of the catalog's kinds
_HARD_LINK, _SPARSE, _LONG_LINK, _LONG_NAME = b"1", b"S", b"K", b"L"
_LONG_TEXT = Row(b"././@LongLink", mode=0o644, user=b"root", group=b"root")

# A sparse file's map has an offset and a size for each piece.
_MAP_IN_HEADER = 4 * 24
_MAP_IN_BLOCK = 21 * 24


def tar_stream(entries: Iterable[WholeEntry]) -> Iterator[bytes | memoryview]:
    """Each chunk is good until the next is taken."""
    size = 0
    for entry in entries:
        for chunk in _member(entry):
            size += len(chunk)
            yield chunk
    end_size = 2 * _BLOCK_SIZE
    yield bytes(end_size + -(size + end_size) % _RECORD_SIZE)


def _member(entry: WholeEntry) -> Iterator[bytes | memoryview]:
    row = entry.row
    if row.kind == FOLDER:
        row = row._replace(path=row.path + b"/")
    link = row.details.link_path or row.details.target or b""
    for type_flag, text in ((_LONG_LINK, link), (_LONG_NAME, row.path)):
        if len(text) > _NAME_SIZE:
            yield _header(_LONG_TEXT, type_flag, len(text) + 1)
            yield text + bytes(_BLOCK_SIZE - len(text) % _BLOCK_SIZE)
    if row.details.link_path:
        yield _header(row, _HARD_LINK, 0, link)
        return
    size = sum(piece.size for piece in entry.pieces)
    if size < row.size:
        yield from _sparse_headers(row, entry.pieces, size)
    else:
        yield _header(row, _TYPE_OF_KIND[row.kind], size, link)
    missing = size + -size % _BLOCK_SIZE
    for _, data in entry.chunks:
        missing -= len(data)
        yield data
    for done in range(0, missing, len(_ZEROS)):
        yield _ZEROS[: missing - done]


def _sparse_headers(row: Row, pieces: list[Piece], size: int) -> Iterator[bytes]:
    """Each part of the map is followed by a byte that says whether another part comes."""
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
        _MAGIC,
        row.user,
        row.group,
        b"".join(_number(part, 8) for part in row.details.device or ()),
        sparse_map,
    )
    return b"%s%06o\0 %s" % (header[: _CHECKSUM.start], sum(header), header[_CHECKSUM.stop :])


def _number(value: int, width: int) -> bytes:
    """Octal where that fits, and otherwise binary with the highest bit set."""
    if 0 <= value < 8 ** (width - 1):
        return b"%0*o\0" % (width - 1, value)
    bits = 8 * width
    return (value % (1 << bits) | 1 << bits - 1).to_bytes(width)
