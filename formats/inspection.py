"""What a frame is made of, for `hz stats` and `hz explain`. No content is decoded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from formats.block import MATCH_STREAMS, PLAIN_BLOCK, BlockHeader, Reader, read_filters
from formats.stream import StreamInfo, describe_stream


@dataclass(frozen=True)
class BlockStream:
    """One stream of a block. `decode_stream(frame, position, info.count)` gives its symbols."""

    name: str  # one of MATCH_STREAMS; the only stream of a plain block is "literals"
    position: int
    info: StreamInfo


@dataclass(frozen=True)
class BlockInfo:
    """One block. Its `frame_bytes` are its header, its streams and its `raw_bytes`."""

    kind: str  # "plain" or "match"
    content_offset: int
    content_size: int
    frame_bytes: int
    streams: tuple[BlockStream, ...]
    raw_bytes: int  # the raw bits of offsets, and the escapes of lengths
    differences: bool  # whether the literals are differences


def blocks(frame: bytes | memoryview, content_size: int) -> Iterator[BlockInfo]:
    """Describe each block. They make up all of the frame but the list of filters before them."""
    reader = Reader(frame)
    if content_size:
        read_filters(reader, content_size)
    content_offset = 0
    while content_offset < content_size:
        start = reader.position
        header = BlockHeader(reader, content_size - content_offset)
        streams = []
        for name, count in zip(MATCH_STREAMS, header.counts, strict=False):
            info = describe_stream(frame, reader.position, count)
            streams.append(BlockStream(name, reader.position, info))
            reader.position += info.total_bytes
        raw = reader.take(header.raw_size + header.escapes_size)
        yield BlockInfo(
            kind="plain" if header.kind == PLAIN_BLOCK else "match",
            content_offset=content_offset,
            content_size=header.size,
            frame_bytes=reader.position - start,
            streams=tuple(streams),
            raw_bytes=len(raw),
            differences=header.differences,
        )
        content_offset += header.size
