"""Transformed blocks, written from the pages of the format and not by the kernels."""

import struct

from formats.codec.block import NUMBERS_BLOCK, to_varint
from formats.codec.stream import encode_stream


def part(content, blocks=None):
    plain = b"\0" + to_varint(len(content)) + encode_stream(content) if content else b""
    return to_varint(len(content)) + (plain if blocks is None else blocks)


def transformed(kind, size, parts):
    return bytes([kind]) + to_varint(size) + to_varint(len(parts)) + b"".join(parts)


def numbers_header(width=1, channels=1, mode=0, lead=0, distances=(0, 0), odd=b""):
    return struct.pack("<4B2H", width, channels, mode, lead, *distances) + odd


def numbers_block(content, width=1, channels=1, mode=0, lead=0, distances=(0, 0)):
    record, bits = width * channels, 8 * width
    end = len(content) - (len(content) - lead) % record
    order = "big" if mode & 4 else "little"
    numbers = [int.from_bytes(content[at : at + width], order) for at in range(lead, end, width)]
    for distance in filter(None, distances):
        earlier = [0] * distance + numbers
        numbers = [(n - before) % 2**bits for n, before in zip(numbers, earlier, strict=False)]
    if mode & 3 == 1:
        numbers = [2 * n if n < 2 ** (bits - 1) else 2 * (2**bits - n) - 1 for n in numbers]
    if mode & 3 == 2:
        numbers = [2 * n % 2**bits + n // 2 ** (bits - 1) for n in numbers]
    records = b"".join(n.to_bytes(width, "little") for n in numbers)
    header = numbers_header(width, channels, mode, lead, distances, content[:lead] + content[end:])
    parts = [header, *(records[plane::record] for plane in range(record))]
    return transformed(NUMBERS_BLOCK, len(content), [part(each) for each in parts])


def _halves(integers):
    """The heads and the tails of a list. A tail of eight bytes holds any integer."""
    heads = bytes(value if value < 160 else 255 for value in integers)
    return [heads, b"".join(value.to_bytes(8, "little") for value in integers if value >= 160)]


def columns_parts(modes, lists, layout, text, lines=()):
    return [bytes(modes), *(h for each in (lines, *lists, layout) for h in _halves(each)), text]


def one_column(mode, lists, text, dictionary=()):
    """The parts of a columns block in which each line is one cell."""
    return columns_parts([mode], lists, [2, 1, 0, *dictionary, len(text)], b"\n\n" + text)
