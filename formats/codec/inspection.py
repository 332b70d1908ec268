"""What a frame is made of, for `hz stats` and `hz explain`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from formats.codec.block import MATCH_STREAMS, PLAIN_BLOCK, BlockHeader, Reader, read_filters
from formats.codec.frame import NATIVE
from formats.codec.stream import MAX_STREAM_SYMBOLS, StreamInfo, describe_stream, histogram

if NATIVE:
    from formats.native import _kernels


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
            info = describe_stream(
                frame, reader.position, count, _size(frame, reader.position, count)
            )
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


def count_bytes(content: bytes) -> list[int]:
    """How often each of the 256 values occurs, in less than 4 GiB."""
    if not NATIVE:
        return histogram(content)
    return memoryview(_kernels.histogram(content)).cast("I").tolist()


def _size(frame: bytes | memoryview, position: int, count: int) -> int | None:
    """The size of a stream, if the kernels can tell it. They are a hundred times as fast."""
    if not NATIVE or count > MAX_STREAM_SYMBOLS:
        return None
    # Room for the longest table and codes. Where it is not enough, the plain way finds the end.
    size = _kernels.decode_stream(bytes(frame[position : position + 2 * count + 1024]), count)[1]
    return size if size > 0 else None
