"""Decodes frames in plain Python: docs/format-frames.md as a program.

It decodes every frame that the kernels decode and refuses the rest. It encodes level 0 alone.
"""

from __future__ import annotations

from formats.codec.block import (
    PLAIN_BLOCK,
    BlockHeader,
    Reader,
    part_sizes,
    read_filters,
    require,
    to_varint,
)
from formats.codec.filters import FILTERS
from formats.codec.limits import MAX_FRAME_SIZE
from formats.codec.split import split_into_streams
from formats.codec.stream import MAX_STREAM_SYMBOLS, decode_stream, encode_stream
from formats.codec.transforms import transform_of
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

_RECENT_AT_START = (1, 4, 8)
_NEW_OFFSET = 3
_LONG_LITERAL_CODE = 3
_LONG_MATCH_CODE = 15
_MIN_MATCH = 2
_ESCAPE = 255
_OFFSET_BIAS = 7
_STORED_OVERHEAD = 6  # a block's kind and size, and the kind of its stream, at most


def encode_frame(content: bytes) -> bytes:
    """Write the frame that the kernels write at level 0."""
    frame = _plain_frame(split_into_streams(content)) if content else b""
    if len(frame) <= 1 + len(content) + (len(content) // MAX_STREAM_SYMBOLS + 1) * _STORED_OVERHEAD:
        return frame
    # The fewest blocks bound how much any content can grow.
    starts = range(0, len(content), MAX_STREAM_SYMBOLS)
    chunks = (content[start : start + MAX_STREAM_SYMBOLS] for start in starts)
    return _plain_frame((len(chunk), encode_stream(chunk)) for chunk in chunks)


def _plain_frame(streams: Iterable[tuple[int, bytes]]) -> bytes:
    parts = [b"\0"]  # no filters
    for size, stream in streams:
        parts += [bytes([PLAIN_BLOCK]), to_varint(size), stream]
    return b"".join(parts)


def decode_frame(frame: bytes, content_size: int) -> bytearray:
    """Return the content of a frame, or raise DamagedArchive or NeedsNewerHz."""
    require(content_size <= MAX_FRAME_SIZE)
    reader = Reader(frame)
    filters = read_filters(reader, content_size) if content_size else []
    content = _decode_blocks(reader, content_size, None)
    require(reader.at_end())
    for kind, start, end in filters:
        FILTERS[kind](content, start, end)
    return content


def _decode_blocks(reader: Reader, size: int, within: int | None) -> bytearray:
    """Return the content of a frame, or a part of a block of the kind `within`."""
    content = bytearray()
    recent = list(_RECENT_AT_START)
    while len(content) < size:
        header = BlockHeader(reader, size - len(content))
        if header.transformed:
            transform = transform_of(header)
            parts = [
                bytes(_decode_blocks(reader, part_size, header.kind))
                for part_size in part_sizes(reader, header, within)
            ]
            content += transform.decode(parts, header.size)
        elif header.kind == PLAIN_BLOCK:
            content += _read_stream(reader, header.size)
        else:
            _MatchBlock(reader, header).run(content, recent)
    return content


class _MatchBlock:
    """A match block whose streams are decoded."""

    def __init__(self, reader: Reader, header: BlockHeader) -> None:
        self._header = header
        literals, commands, offsets, runs, lengths = [
            _read_stream(reader, count) for count in header.counts
        ]
        self._literals = Reader(literals)
        self._commands = commands
        self._offsets = _decode_offsets(offsets, reader.take(header.raw_size), header.low_bits)
        self._runs = Reader(runs)
        self._lengths = Reader(lengths)
        self._escapes = Reader(reader.take(header.escapes_size))

    def run(self, content: bytearray, recent: list[int]) -> None:
        """Append the block's content, and keep the recent offsets up to date."""
        end = len(content) + self._header.size
        require(not self._header.differences or recent[0] <= len(content))
        require(
            sum(command >> 6 == _NEW_OFFSET for command in self._commands) == len(self._offsets)
        )
        new_offsets = iter(self._offsets)
        for command in self._commands:
            run = self._length(command & 3, _LONG_LITERAL_CODE, self._runs)
            length = _MIN_MATCH + self._length(command >> 2 & 15, _LONG_MATCH_CODE, self._lengths)
            require(len(content) + run + length <= end)
            self._copy_literals(content, run, recent[0])
            choice = command >> 6
            recent.insert(0, next(new_offsets) if choice == _NEW_OFFSET else recent.pop(choice))
            del recent[_NEW_OFFSET:]
            _copy_match(content, length, recent[0])
        self._copy_literals(content, end - len(content), recent[0])
        parts = (self._literals, self._runs, self._lengths, self._escapes)
        require(all(part.at_end() for part in parts))

    def _length(self, code: int, long_code: int, rests: Reader) -> int:
        if code < long_code:
            return code
        rest = rests.byte()
        return code + rest + (self._escapes.varint() if rest == _ESCAPE else 0)

    def _copy_literals(self, content: bytearray, run: int, last_offset: int) -> None:
        literals = self._literals.take(run)
        if self._header.differences:
            for difference in literals:
                content.append((content[-last_offset] + difference) % 256)
        else:
            content += literals


def _decode_offsets(symbols: bytes, raw: bytes, low_bits: int) -> list[int]:
    offsets = []
    bit = 0
    for symbol in symbols:
        raw_bits = symbol >> 3
        window = int.from_bytes(raw[bit // 8 : bit // 8 + 5], "little")
        middle = (window >> bit % 8) % (1 << raw_bits)
        top, low = divmod(8 | symbol & 7, 1 << low_bits)
        offsets.append(((top << raw_bits | middle) << low_bits | low) - _OFFSET_BIAS)
        bit += raw_bits
    require((bit + 7) // 8 == len(raw))
    return offsets


def _copy_match(content: bytearray, length: int, offset: int) -> None:
    start = len(content) - offset
    require(start >= 0)
    period = content[start : start + length]  # shorter than the match where the two overlap
    content += period * (length // len(period)) + period[: length % len(period)]


def _read_stream(reader: Reader, count: int) -> bytes:
    symbols, reader.position = decode_stream(reader.data, reader.position, count)
    return symbols
