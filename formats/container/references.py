"""References: the runs of a file that a layer lacks, since a file of its base has those bytes.

docs/format-bases.md has the format.
"""

from __future__ import annotations

import struct
from array import array
from itertools import compress, count, islice

from formats.container import limits
from formats.container.columns import encode_column, parse_column
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from formats.container.catalog import Catalog, Renaming, RowReferences

SAME_PATH = (0, b"")

_COUNTS = struct.Struct("<II")  # of references, and of renamings
_RENAMING = struct.Struct("<BHH")  # kind, the bytes to strip, and the size of the prefix
_FILE_BYTES = 0  # the only kind so far. Another could name the bytes that a stream inflates to.
_MALFORMED = "a reference to its base is malformed"


def renaming_between(path: bytes, source: bytes) -> Renaming:
    """Returns how `path` becomes `source`. All files of a moved folder have the same answer."""
    if path == source:
        return SAME_PATH
    kept = common_suffix_size(path, source)
    return len(path) - kept, source[: len(source) - kept]


def renamed(path: bytes, renaming: Renaming) -> bytes:
    return renaming[1] + path[renaming[0] :]


def common_suffix_size(one: bytes, other: bytes) -> int:
    size = min(len(one), len(other))
    different = int.from_bytes(one[len(one) - size :], "little")
    different ^= int.from_bytes(other[len(other) - size :], "little")
    return size - (different.bit_length() + 7) // 8


def encode_references(catalog: Catalog) -> bytes:
    assert catalog.references is not None
    counts = array("q", [0]) * len(catalog)
    columns = checksums, gaps, sizes, sources, shifts = [array("Q") for _ in range(5)]
    numbers, row_sizes = {SAME_PATH: 0}, _sizes_of_pieces(catalog)
    for row, (checksum, _, references) in sorted(catalog.references.items()):
        counts[row], row_size = len(references), row_sizes[row]
        checksums.append(checksum)
        position = expected = 0
        for start, size, renaming, offset in references:
            gaps.append(start - position)
            position, shift, expected = start + size, offset - expected, offset + size
            sizes.append(0 if position == row_size else size)
            sources.append(numbers.setdefault(renaming, len(numbers)))
            shifts.append(~shift * 2 + 1 if shift < 0 else shift * 2)
    parts = [_COUNTS.pack(len(gaps), len(numbers) - 1)]
    for strip, prefix in islice(numbers, 1, None):
        parts.append(_RENAMING.pack(_FILE_BYTES, strip, len(prefix)) + prefix)
    for column in (counts, *columns) if gaps else ():
        planes = encode_column(column)
        parts.append(bytes([len(planes) // len(column)]) + planes)
    return b"".join(parts)


def parse_references(data: bytes, catalog: Catalog) -> dict[int, RowReferences]:
    """Checks that each lies within its row. Only the base can tell if it lies within its source."""
    reader = _SectionReader(data)
    total, renaming_count = _COUNTS.unpack(reader.take(_COUNTS.size))
    if not renaming_count <= total <= limits.MAX_REFERENCES:
        raise DamagedArchive("it claims too many references to its base")
    renamings = [SAME_PATH, *(reader.renaming() for _ in range(renaming_count))]
    found = _parse_rows(reader, total, renamings, _sizes_of_pieces(catalog)) if total else {}
    if reader.position != len(data):
        raise DamagedArchive(_MALFORMED)
    return found


def _parse_rows(
    reader: _SectionReader, total: int, renamings: list[Renaming], row_sizes: list[int]
) -> dict[int, RowReferences]:
    counts = reader.column(len(row_sizes))
    if sum(counts) != total:
        raise DamagedArchive(_MALFORMED)
    rows = list(compress(count(), counts))
    checksums = reader.column(len(rows))
    gaps, sizes, sources, shifts = [reader.column(total) for _ in range(4)]
    if max(sources) >= len(renamings) or min(map(row_sizes.__getitem__, rows)) <= 0:
        raise DamagedArchive(_MALFORMED)
    found, first = {}, 0
    for row, checksum in zip(rows, checksums, strict=True):
        row_size, stop = row_sizes[row], first + counts[row]
        if stop == first + 1 and not (gaps[first] or sizes[first] or shifts[first]):  # a whole copy
            found[row] = checksum, row_size, [(0, row_size, renamings[sources[first]], 0)]
        else:
            references = []
            position = expected = referenced = 0
            for number in range(first, stop):
                start, shift = position + gaps[number], shifts[number]
                size = sizes[number] or row_size - start
                offset = expected + (~(shift >> 1) if shift & 1 else shift >> 1)
                position, expected, referenced = start + size, offset + size, referenced + size
                if size <= 0 or position > row_size or offset < 0:
                    raise DamagedArchive(_MALFORMED)
                references.append((start, size, renamings[sources[number]], offset))
            found[row] = checksum, referenced, references
        first = stop
    return found


def _sizes_of_pieces(catalog: Catalog) -> list[int]:
    sizes = catalog.sizes.tolist()
    for row in {*catalog.details, *compress(count(), catalog.flags)}:
        sizes[row] = sum(piece.size for piece in catalog.pieces(row))
    return sizes


class _SectionReader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    def take(self, size: int) -> bytes:
        self.position += size
        if self.position > len(self._data):
            raise DamagedArchive(_MALFORMED)
        return self._data[self.position - size : self.position]

    def renaming(self) -> Renaming:
        kind, strip, size = _RENAMING.unpack(self.take(_RENAMING.size))
        if kind != _FILE_BYTES:
            raise NeedsNewerHz(f"it holds a reference of kind {kind}")
        return strip, self.take(size)

    def column(self, length: int) -> array[int]:
        column = array("Q")
        parse_column(self.take(self.take(1)[0] * length), length, column)
        return column
