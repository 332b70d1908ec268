"""Reads the headers within a frame, for the reference decoder and the inspection.

docs/format-frames.md has the format, and native/frame/block.h the same constants for the kernels.
"""

from __future__ import annotations

from formats.codec.filters import FILTERS
from formats.codec.stream import MAX_STREAM_SYMBOLS
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

PLAIN_BLOCK = 0
MATCH_BLOCK = 1
NUMBERS_BLOCK = 2  # this and the rest are transformed
COLUMNS_BLOCK = 3
BWT_BLOCK = 4
RECODED_BLOCK = 5
BLOCK_KINDS = ("plain", "match", "numbers", "columns", "sorted", "recoded")

MAX_PARTS = 4096
_PARTS_ALLOWANCE = 4096  # what the parts of even the smallest block may hold

MATCH_STREAMS = ("literals", "commands", "offsets", "literal lengths", "match lengths")
MAX_COMMANDS = 1 << 16  # also the most symbols in each stream that follows the commands

_MODE_LOW_BITS = 3
_MODE_DIFFERENCES = 4
_VARINT_MAX_BYTES = 4

TRUNCATED = "a frame ends too early"
MALFORMED = "a block is malformed"


class Reader:
    """Reads the fields of a frame in order."""

    def __init__(self, data: bytes | memoryview) -> None:
        self.data = data
        self.position = 0

    def at_end(self) -> bool:
        """Say whether every byte has been read."""
        return self.position == len(self.data)

    def take(self, size: int) -> bytes:
        """Read `size` bytes."""
        if size > len(self.data) - self.position:
            raise DamagedArchive(TRUNCATED)
        self.position += size
        return bytes(self.data[self.position - size : self.position])

    def byte(self) -> int:
        """Read one byte."""
        return self.take(1)[0]

    def varint(self, limit: int = 1 << 7 * _VARINT_MAX_BYTES) -> int:
        """Read a varint, and refuse one above `limit`."""
        value = 0
        for index in range(_VARINT_MAX_BYTES):
            byte = self.byte()
            value |= (byte & 0x7F) << 7 * index
            if byte < 0x80 and value <= limit:
                return value
            if byte < 0x80:
                break
        raise DamagedArchive(MALFORMED)


class BlockHeader:
    """All of a block that comes before its streams, or before its number of parts."""

    def __init__(self, reader: Reader, content_left: int) -> None:
        self.kind = reader.byte()
        if self.kind >= len(BLOCK_KINDS):
            raise unknown(f"a block of kind {self.kind}")
        plain = self.kind == PLAIN_BLOCK
        self.size = reader.varint(min(content_left, MAX_STREAM_SYMBOLS) if plain else content_left)
        require(self.size > 0)
        self.transformed = self.kind > MATCH_BLOCK
        if self.transformed:
            return

        mode = 0 if plain else reader.byte()
        if mode & ~(_MODE_LOW_BITS | _MODE_DIFFERENCES):
            raise unknown(f"a block of mode {mode}")
        self.low_bits = mode & _MODE_LOW_BITS
        self.differences = bool(mode & _MODE_DIFFERENCES)
        self.counts = [self.size if plain else reader.varint(MAX_STREAM_SYMBOLS)]
        self.raw_size = self.escapes_size = 0
        if not plain:
            self.counts += [reader.varint(MAX_COMMANDS) for _ in MATCH_STREAMS[1:]]
            self.raw_size = reader.varint()
            self.escapes_size = reader.varint()


def part_sizes(reader: Reader, header: BlockHeader, within: int | None) -> Iterator[int]:
    """Read the size of each part of a transformed block. The caller reads the part's blocks.

    `within` is the kind of the block in whose part this one lies, if it does.
    """
    require(within is None or header.kind == BWT_BLOCK != within)
    count = reader.varint(MAX_PARTS)
    require(count > 0)
    total_left = 2 * header.size + _PARTS_ALLOWANCE
    for _ in range(count):
        size = reader.varint(min(header.size + _PARTS_ALLOWANCE, total_left))
        total_left -= size
        yield size


def read_filters(reader: Reader, content_size: int) -> list[tuple[int, int, int]]:
    """Read the list that starts a frame. Return the kind, start and end of each filter."""
    filters = []
    end = 0
    for _ in range(reader.byte()):
        kind = reader.byte()
        if kind >= len(FILTERS):
            raise unknown(f"a filter of kind {kind}")
        start = end + reader.varint()
        end = start + reader.varint()
        if end > content_size:
            raise DamagedArchive(MALFORMED)
        filters.append((kind, start, end))
    return filters


def to_varint(value: int) -> bytes:
    """Write a number below 2**28, seven bits a byte, lowest first."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + to_varint(value >> 7)


def require(condition: bool) -> None:
    """Refuse a block that breaks a rule."""
    if not condition:
        raise DamagedArchive(MALFORMED)


def unknown(what: str) -> NeedsNewerHz:
    """Return the error for a reserved kind or mode."""
    return NeedsNewerHz(f"a frame has {what}, which this hz does not know", "Install a newer hz.")
