"""A column of integers as bytes, in planes. Catalogs and their references are made of them."""

from __future__ import annotations

import sys
from array import array

from formats.errors import DamagedArchive

_CELL_SIZE = 8


def encode_column(column: array[int]) -> bytes:
    """All lowest bytes first, then all second bytes, and so on: like bytes compress together."""
    if sys.byteorder == "big":
        column = column[:]
        column.byteswap()
    cells = column.tobytes()
    planes = [cells[byte::_CELL_SIZE] for byte in range(_CELL_SIZE)]
    zeros = bytes(len(column))
    while planes and planes[-1] == zeros:
        planes.pop()
    return b"".join(planes)


def parse_column(planes: bytes, rows: int, column: array[int]) -> None:
    width, rest = divmod(len(planes), rows)
    if rest or width > _CELL_SIZE:
        raise DamagedArchive("a column of its catalog has the wrong size")
    cells = bytearray(rows * _CELL_SIZE)
    for byte in range(width):
        cells[byte::_CELL_SIZE] = planes[byte * rows : (byte + 1) * rows]
    column.frombytes(cells)
    if sys.byteorder == "big":
        column.byteswap()
