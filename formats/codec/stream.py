"""Encodes and decodes streams in plain Python: docs/format-streams.md as a program.

The kernels in native/huffman/stream.c write the same bytes, and refuse the same streams.
"""

from __future__ import annotations

from collections import Counter
from itertools import accumulate

from formats.codec.bits import BitReader, to_bits, to_bytes
from formats.codec.huffman import (
    MAX_CODE_LENGTH,
    SYMBOLS,
    code_lengths,
    code_words,
    decoding_slots,
    read_table,
    table_bits,
)
from formats.errors import DamagedArchive, NeedsNewerHz

MAX_STREAM_SYMBOLS = 1 << 20

# The first byte of a stream, unless its highest bit is set: that starts a Huffman stream.
_STORED = 0
_REPEAT = 1
_HUFFMAN = 0x80

_LANE_COUNT_BITS = 5

# Decoding a Huffman stream is far slower than copying, so it has to save count >> this.
_MIN_SAVING_SHIFT = 8

_TRUNCATED = "a stream ends too early"
_BAD_TABLE = "a table is not a complete prefix code"
_MALFORMED = "a stream is malformed"

_PATTERNS = [to_bits(number, MAX_CODE_LENGTH) for number in range(1 << MAX_CODE_LENGTH)]


class StreamInfo:
    """What a stream is made of."""

    def __init__(
        self, kind: str, count: int, table_bytes: int, total_bytes: int, lengths: list[int]
    ) -> None:
        self.kind = kind  # "stored", "repeat" or "huffman"
        self.count = count
        self.table_bytes = table_bytes  # rounded up
        self.total_bytes = total_bytes
        self.lengths = lengths  # of the codes of all 256 symbols; empty without a table


def histogram(symbols: bytes) -> list[int]:
    """Count each of the 256 symbols."""
    counts = Counter(symbols)
    return [counts[symbol] for symbol in range(SYMBOLS)]


def encode_stream(symbols: bytes) -> bytes:
    """Write the smallest kind of stream, but store what a code would barely shrink."""
    count = len(symbols)
    if count == 0:
        return b""
    if symbols.count(symbols[0]) == count:
        return bytes([_REPEAT, symbols[0]])
    lane_count = 1 if count < 256 else 3 if count < 1024 else 5
    coded = encode_huffman(symbols, code_lengths(histogram(symbols)), lane_count)
    return coded if len(coded) <= count - (count >> _MIN_SAVING_SHIFT) else store(symbols)


def store(symbols: bytes) -> bytes:
    """Write a stored stream of one or more symbols."""
    return bytes([_STORED]) + symbols


def encode_huffman(symbols: bytes, lengths: list[int], lane_count: int) -> bytes:
    """Write a Huffman stream with the given code and number of lanes."""
    words = code_words(lengths)
    per_lane, width = _lane_shape(len(symbols), lane_count)
    lanes = [
        "".join([words[symbol] for symbol in symbols[lane * per_lane : (lane + 1) * per_lane]])
        for lane in range(lane_count)
    ]
    head = "1" + to_bits(lane_count - 1, _LANE_COUNT_BITS) + table_bits(lengths)
    sizes = [to_bits(len(lane), width) for lane in lanes[:-1]]
    return to_bytes("".join([head, *sizes, *lanes]))


def decode_stream(data: bytes | memoryview, position: int, count: int) -> tuple[bytes, int]:
    """Return the `count` symbols of the stream at `position`, and the position after it."""
    kind = _read_kind(data, position, count)
    if kind == "huffman":
        return _HuffmanStream(data, position, count).decode()
    end = _plain_end(data, position, count, kind)
    body = bytes(data[position + 1 : end])
    return body * count if kind == "repeat" else body, end


def describe_stream(
    data: bytes | memoryview, position: int, count: int, size: int | None = None
) -> StreamInfo:
    """Measure the stream at `position`. Unless its `size` is known, the last lane tells it."""
    kind = _read_kind(data, position, count)
    if kind != "huffman":
        return StreamInfo(kind, count, 0, _plain_end(data, position, count, kind) - position, [])
    stream = _HuffmanStream(data, position, count)
    return StreamInfo(
        kind, count, stream.table_bytes, size or stream.find_end() - position, stream.lengths
    )


def _read_kind(data: bytes | memoryview, position: int, count: int) -> str:
    if count == 0:
        return "stored"
    if count > MAX_STREAM_SYMBOLS:
        raise DamagedArchive(_MALFORMED)
    if position >= len(data):
        raise DamagedArchive(_TRUNCATED)
    if data[position] & _HUFFMAN:
        return "huffman"
    if data[position] > _REPEAT:
        raise NeedsNewerHz(
            f"a stream is of kind {data[position]}, which this hz does not know",
            "Install a newer hz.",
        )
    return "stored" if data[position] == _STORED else "repeat"


def _plain_end(data: bytes | memoryview, position: int, count: int, kind: str) -> int:
    """Return where a stored or repeat stream ends."""
    if count == 0:
        return position
    end = position + 1 + (count if kind == "stored" else 1)
    if end > len(data):
        raise DamagedArchive(_TRUNCATED)
    return end


def _lane_shape(count: int, lane_count: int) -> tuple[int, int]:
    """Return the symbols in a full lane, and the width of a field that holds its size in bits."""
    per_lane = -(-count // lane_count)
    return per_lane, (per_lane * MAX_CODE_LENGTH).bit_length()


class _HuffmanStream:
    """A Huffman stream whose table and lane sizes have been read."""

    def __init__(self, data: bytes | memoryview, position: int, count: int) -> None:
        self._reader = reader = BitReader(data, 8 * position + 1)
        lane_count = reader.read(_LANE_COUNT_BITS) + 1
        table_start = reader.position
        lengths = read_table(reader)
        if lengths is None:
            raise DamagedArchive(_TRUNCATED if reader.overran() else _BAD_TABLE)
        self.lengths = lengths
        self.table_bytes = (reader.position - table_start + 7) // 8
        self._slots = dict(zip(_PATTERNS, decoding_slots(lengths, MAX_CODE_LENGTH), strict=True))

        per_lane, width = _lane_shape(count, lane_count)
        sizes = [reader.read(width) for _ in range(lane_count - 1)]
        self._starts = list(accumulate(sizes, initial=reader.position))
        self._counts = [min(per_lane, max(0, count - i * per_lane)) for i in range(lane_count)]

    def decode(self) -> tuple[bytes, int]:
        """Return all the symbols, and the position after the stream."""
        lanes, ends = [], []
        for lane in range(len(self._starts)):
            lanes.append(self._decode_lane(lane))
            ends.append(self._reader.position)
        end = self._read_padding()
        if ends[:-1] != self._starts[1:]:
            raise DamagedArchive(_MALFORMED)
        return b"".join(lanes), end

    def find_end(self) -> int:
        """Return the position after the stream."""
        self._decode_lane(len(self._starts) - 1)
        return self._read_padding()

    def _decode_lane(self, lane: int) -> bytearray:
        symbols = bytearray(self._counts[lane])
        self._reader.position = self._starts[lane]
        bits = self._reader.peek(len(symbols) * MAX_CODE_LENGTH)
        slots, lengths, used = self._slots, self.lengths, 0
        for index in range(len(symbols)):
            symbols[index] = symbol = slots[bits[used : used + MAX_CODE_LENGTH]]
            used += lengths[symbol]
        self._reader.position += used
        return symbols

    def _read_padding(self) -> int:
        if self._reader.overran():
            raise DamagedArchive(_TRUNCATED)
        if self._reader.read(-self._reader.position % 8):
            raise DamagedArchive(_MALFORMED)
        return self._reader.position // 8
