"""Rebuilds arrays of numbers from their byte planes: docs/format-numbers.md as a program."""

import struct
from typing import Literal

from formats.codec.block import require, unknown

MAX_BLOCK_SIZE = 1 << 20

_FIELDS = struct.Struct("<4B2H")  # width, channels, mode, lead, and two distances
_WIDTHS = (1, 2, 3, 4, 8)
_MAX_RECORD = 64
_MODE_FOLD = 3
_MODE_BIG_ENDIAN = 4
_ZIGZAG = 1
_ROTATED = 2


def decode(parts: list[bytes], size: int) -> bytes:
    """Return the content of a block of numbers."""
    header, *planes = parts
    require(len(header) >= _FIELDS.size)
    width, channels, mode, lead, *distances = _FIELDS.unpack_from(header)
    odd = header[_FIELDS.size :]
    if mode & ~_MODE_BIG_ENDIAN > _ROTATED:
        raise unknown(f"numbers of mode {mode}")
    require(width in _WIDTHS and 0 < width * channels <= _MAX_RECORD and lead <= len(odd))
    require(len(planes) == width * channels and len({len(plane) for plane in planes}) == 1)
    require(len(odd) + len(planes) * len(planes[0]) == size)

    records = bytearray(size - len(odd))
    for index, plane in enumerate(planes):
        records[index :: len(planes)] = plane
    numbers = [
        _unfold(int.from_bytes(records[at : at + width], "little"), mode & _MODE_FOLD, 8 * width)
        for at in range(0, len(records), width)
    ]
    for distance in filter(None, distances):
        for index in range(distance, len(numbers)):
            numbers[index] = (numbers[index] + numbers[index - distance]) % (1 << 8 * width)
    order: Literal["big", "little"] = "big" if mode & _MODE_BIG_ENDIAN else "little"
    return odd[:lead] + b"".join(number.to_bytes(width, order) for number in numbers) + odd[lead:]


def _unfold(number: int, fold: int, bits: int) -> int:
    half, low_bit = divmod(number, 2)
    if fold == _ZIGZAG:
        return (1 << bits) - 1 - half if low_bit else half
    if fold == _ROTATED:
        return low_bit << (bits - 1) | half
    return number


def name_parts(header: bytes, count: int) -> list[str]:
    """Name the parts. The planes count from 0, in the order of a record's bytes."""
    return ["header", *(f"plane {index}" for index in range(count - 1))]
