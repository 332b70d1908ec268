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
