"""Describes the blocks and streams of a frame, for `hz stats` and `hz explain`."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, repeat

from formats.codec.block import (
    BLOCK_KINDS,
    MATCH_STREAMS,
    PLAIN_BLOCK,
    BlockHeader,
    Reader,
    part_sizes,
    read_filters,
)
from formats.codec.frame import NATIVE, FrameDecoder
from formats.codec.stream import (
    MAX_STREAM_SYMBOLS,
    StreamInfo,
    decode_stream,
    describe_stream,
    histogram,
)
from formats.codec.transforms import transform_of

if NATIVE:
    from formats.native import _kernels


@dataclass(frozen=True)
class BlockStream:
    """One stream of a block. `symbols_of` gives its symbols."""

    name: str  # unique in its block: the role, or in a transformed block made from the part's name
    position: int
    info: StreamInfo
    role: str  # one of MATCH_STREAMS; the only stream of a plain block is "literals"
    plain: bool  # whether it is that of a plain block
    differences: bool  # whether it is literals, as differences
    part: str = ""  # the name of the part that it belongs to, in a transformed block


@dataclass(frozen=True)
class BlockInfo:
    """One block. Its `frame_bytes` are its headers, its streams and its `raw_bytes`."""

    kind: str  # one of BLOCK_KINDS
    content_offset: int
    content_size: int
    frame_bytes: int
    streams: tuple[BlockStream, ...]  # of a transformed block, those of all its parts
    raw_bytes: int  # the raw bits of offsets, and the escapes of lengths
    differences: bool  # whether the literals of a match block are differences


def blocks(frame: bytes | memoryview, content_size: int) -> Iterator[BlockInfo]:
    """Describe each block. They make up all of the frame but the list of filters before them."""
    reader = Reader(frame)
    if content_size:
        read_filters(reader, content_size)
    return _blocks(reader, content_size, None)


def _blocks(reader: Reader, size: int, within: int | None) -> Iterator[BlockInfo]:
    content_offset = 0
    while content_offset < size:
        start = reader.position
        header = BlockHeader(reader, size - content_offset)
        if header.transformed:
            streams, raw_bytes = _parts(reader, header, within)
        else:
            streams = _streams(reader, header)
            raw_bytes = len(reader.take(header.raw_size + header.escapes_size))
        yield BlockInfo(
            kind=BLOCK_KINDS[header.kind],
            content_offset=content_offset,
            content_size=header.size,
            frame_bytes=reader.position - start,
            streams=tuple(streams),
            raw_bytes=raw_bytes,
            differences=not header.transformed and header.differences,
        )
        content_offset += header.size


def _streams(reader: Reader, header: BlockHeader) -> list[BlockStream]:
    streams = []
    for role, count in zip(MATCH_STREAMS, header.counts, strict=False):
        frame, position = reader.data, reader.position
        info = describe_stream(frame, position, count, _size(frame, position, count))
        differences = role == "literals" and header.differences
        plain = header.kind == PLAIN_BLOCK
        streams.append(BlockStream(role, position, info, role, plain, differences))
        reader.position += info.total_bytes
    return streams


def _parts(
    reader: Reader, header: BlockHeader, within: int | None
) -> tuple[list[BlockStream], int]:
    """Return the streams and the raw bytes of all the parts of a transformed block."""
    transform = transform_of(header)
    parts: list[list[BlockInfo]] = []
    first = bytearray()
    for size in part_sizes(reader, header, within):
        start = reader.position
        parts.append(list(_blocks(reader, size, header.kind)))
        if size and len(parts) == 1:
            first = bytearray(size)
            as_frame = b"\0" + reader.data[start : reader.position]
            FrameDecoder().decode(memoryview(as_frame), memoryview(first))
    names = chain(transform.name_parts(bytes(first), len(parts)), repeat("surplus part"))
    streams = []
    seen: Counter[str] = Counter()
    for part, part_blocks in zip(names, parts, strict=False):
        for block in part_blocks:
            for stream in block.streams:
                name = part if block.kind == "plain" else f"{part} {stream.name}"
                seen[name] += 1
                name += f".{seen[name]}" if seen[name] > 1 else ""
                streams.append(replace(stream, name=name, part=part))
    return streams, sum(block.raw_bytes for part_blocks in parts for block in part_blocks)


def symbols_of(frame: bytes, stream: BlockStream) -> bytes:
    """Decode one stream of a block."""
    count, start = stream.info.count, stream.position
    if NATIVE:
        symbols, size = _kernels.decode_stream(
            frame[start : start + stream.info.total_bytes], count
        )
        if size >= 0:
            return symbols
    return decode_stream(frame, start, count)[0]  # it also says what is wrong


def count_bytes(content: bytes) -> list[int]:
    """Count each of the 256 byte values. `content` is less than 4 GiB."""
    if not NATIVE:
        return histogram(content)
    return memoryview(_kernels.histogram(content)).cast("I").tolist()


def _size(frame: bytes | memoryview, position: int, count: int) -> int | None:
    """Return the size of a stream, if the kernels can tell it. They are a hundred times as fast."""
    if not NATIVE or count > MAX_STREAM_SYMBOLS:
        return None
    # Enough for the longest table and codes. Where it is not enough, the plain way finds the end.
    size = _kernels.decode_stream(bytes(frame[position : position + 2 * count + 1024]), count)[1]
    return size if size > 0 else None
