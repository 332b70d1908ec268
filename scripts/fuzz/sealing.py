"""Turns any bytes into an archive with valid checksums, so that mutations get past them.

    draft = options | part ...
    part  = kind, front size, body size | front | body

The front of a segment is its catalog, not compressed. Its content is made to fit that catalog.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress

from formats.codec.frame import FrameEncoder, frame_bound
from formats.container import records
from formats.container.catalog_coding import parse_catalog
from formats.container.checksum import checksum
from formats.container.segment import FIELDS
from formats.errors import HzError

PART = struct.Struct("<BHH")
INTACT, BAD_FRAME, BAD_HEAD, OWN_CONTENT = range(4)
# The kinds of part that follow are records of these types, taken as they stand.
_RAW_TYPES = (records.SEGMENT, records.INDEX, records.TRAILER, records.OPTIONAL | 9, 9)
_FIRST_RAW = OWN_CONTENT + 1
_CONTENT = bytes(range(251)) * 300
_encoder = FrameEncoder(0)


def parts(draft: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    position = 1
    while position + PART.size <= len(draft):
        kind, front_size, body_size = PART.unpack_from(draft, position)
        body = position + PART.size + front_size
        position = body + body_size
        kind %= _FIRST_RAW + len(_RAW_TYPES)
        yield kind, draft[body - front_size : body], draft[body:position]


def seal(draft: bytes) -> bytes:
    layout = records.Layout()
    archive = bytearray(records.encode_header(records.Header(level=0)))
    for kind, front, body in parts(draft):
        if kind >= _FIRST_RAW:
            record = records.Record.of(_RAW_TYPES[kind - _FIRST_RAW], front, body)
            archive += layout.place(record) + body
            continue
        content = body if kind == OWN_CONTENT else _content_for(front)
        fields = FIELDS.pack(len(content), checksum(content), len(front), checksum(front))
        record = records.Record.of(records.SEGMENT, fields + frame_of(front), frame_of(content))
        start = len(archive)
        archive += layout.place(record) + record.body
        if kind in (BAD_FRAME, BAD_HEAD):
            archive[start if kind == BAD_HEAD else -1] ^= 1
    return bytes(archive) + layout.finish()


def frame_of(content: bytes, encoder: FrameEncoder = _encoder) -> bytes:
    out = memoryview(bytearray(frame_bound(len(content))))
    return bytes(out[: encoder.encode(memoryview(bytearray(content)), out)])


def _content_for(front: bytes) -> bytes:
    with suppress(HzError):
        catalog = parse_catalog(front)
        size = sum(size for n in range(len(catalog)) for _, size in catalog.pieces(n))
        table = catalog.repeats.table if catalog.repeats else b""
        return _CONTENT[: size - sum(size for _, size, _, _ in struct.iter_unpack("<4I", table))]
    return b""
