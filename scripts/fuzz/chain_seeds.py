"""The inputs of the target `chains`: their layout, how they become archives, and the seeds.

    input = part ...
    part  = kind, size | catalog, not compressed

Kind 1 begins a new layer with that catalog, kind 2 damages its head, and any other only adds it.
All checksums are made to fit, but for those of rows with references.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress

from formats.container import catalog, records
from formats.container.catalog import Catalog, Details, Piece, Place, Reference, Row
from formats.container.catalog_coding import encode_catalog, parse_catalog
from formats.container.checksum import checksum
from formats.container.segment import FIELDS
from formats.errors import HzError
from scripts.fuzz.sealing import frame_of

_PART = struct.Struct("<BH")
_SAME_LAYER, _NEW_LAYER, _BAD_HEAD = range(3)
_CONTENT = bytes(range(251)) * 300


def archives_of(data: bytes) -> list[bytes]:
    """Returns the chain, the oldest first. Archive N expects its base under the name N - 1."""
    layers: list[list[tuple[int, bytes]]] = [[]]
    position = 0
    while position + _PART.size <= len(data):
        kind, size = _PART.unpack_from(data, position)
        position += _PART.size + size
        if kind == _NEW_LAYER:
            layers.append([])
        layers[-1].append((kind, data[position - size : position]))
    return [_seal(number, parts) for number, parts in enumerate(layers)]


def _seal(number: int, parts: list[tuple[int, bytes]]) -> bytes:
    base = records.Base(b"%d" % (number - 1), number - 1) if number else None
    header, layout = records.Header(level=0, base=base, identity=number), records.Layout()
    archive = bytearray(records.encode_header(header))
    for record in records.leading_records(header):
        archive += layout.place(record)
    for kind, front in parts:
        content, start = b"", len(archive)
        with suppress(HzError):
            rows = parse_catalog(front)
            size = sum(size for row in range(len(rows)) for _, size in rows.pieces(row))
            content = _CONTENT[: size - rows.referenced_size]
        fields = FIELDS.pack(len(content), checksum(content), len(front), checksum(front))
        record = records.Record.of(records.SEGMENT, fields + frame_of(front), frame_of(content))
        archive += layout.place(record) + record.body
        archive[start] ^= kind == _BAD_HEAD
    return bytes(archive) + layout.finish()


def chains() -> Iterator[bytes]:
    long = catalog.SHARED | catalog.PIECED
    base = [
        _part([Row(b"a", flags=catalog.SHARED, size=9), Row(b"d", catalog.FOLDER)]),
        _part([_row(b"d/f", long | catalog.UNFINISHED, 6, pieces=[Piece(2, 4)])]),
        _part(
            [
                _row(b"d/f", long | catalog.CONTINUED, 12, pieces=[Piece(8, 3)]),
                _row(b"l", 0, 9, content=Place(0, 0), link=Place(0, 0), link_path=b"a"),
                _row(b"m", 0, 12, content=Place(1, 0)),
                _row(b"s", 0, 0, target=b"d")._replace(kind=catalog.SYMLINK),
            ]
        ),
    ]
    moved = [Row(b"a", catalog.REMOVED_TREE), Row(b"b", size=9), Row(b"d", catalog.REMOVED_ENTRY)]
    first = _part(moved, _NEW_LAYER, {1: (_CONTENT[:9], [(0, 9, (1, b"a"), 0)])})
    edited = _CONTENT[:1] + bytes(2) + _CONTENT[:4] + _CONTENT[3:5] + _CONTENT[1:2]
    references = [(1, 6, (1, b"m"), 0), (7, 2, (1, b"b"), 3)]
    rows = [Row(b"d", size=10), Row(b"m", flags=catalog.FAILED), Row(b"s/x", size=2)]
    second = _part(rows, _NEW_LAYER, {0: (edited, references)})
    yield b"".join([*base, first])
    yield b"".join([*base, first, second])
    for lost in range(len(base)):
        damaged = [bytes([_BAD_HEAD * (n == lost)]) + part[1:] for n, part in enumerate(base)]
        yield b"".join([*damaged, first, second])


def _row(path: bytes, flags: int, size: int, **values: object) -> Row:
    details = Details()
    for name, value in values.items():
        setattr(details, name, value)
    return Row(path, flags=flags, size=size, details=details)


def _part(
    rows: list[Row],
    kind: int = _SAME_LAYER,
    references: dict[int, tuple[bytes, list[Reference]]] | None = None,
) -> bytes:
    """`references` has all the bytes of a row, and which of them the base has."""
    made = Catalog()
    for row in rows:
        made.append(row)
    if references:
        made.references = {
            row: (checksum(data), sum(reference[1] for reference in found), found)
            for row, (data, found) in references.items()
        }
    front = encode_catalog(made)
    return _PART.pack(kind, len(front)) + front
