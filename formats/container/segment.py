"""A segment: a record whose front is a catalog, and whose body is a frame.

The frame holds the stored bytes: the content, less its repeats.
"""

from __future__ import annotations

import struct

from formats.codec.frame import FrameDecoder, FrameEncoder, frame_bound
from formats.codec.limits import MAX_FRAME_SIZE
from formats.container.catalog import CONTINUED, Catalog, Place
from formats.container.catalog_coding import encode_catalog, parse_catalog
from formats.container.checksum import checksum
from formats.container.limits import MAX_CATALOG_SIZE
from formats.container.records import SEGMENT, Head, Record, verify
from formats.container.repeats import FIRST_LISTED, OWN_FRAME, Runs, Stored
from formats.container.rules import check_catalog, require
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

# The decoded size and checksum of the stored bytes, then those of the catalog.
FIELDS = struct.Struct("<IQIQ")

# About what a parsed catalog takes as Python objects.
_CATALOG_MEMORY = 2500
_ROW_MEMORY = 150
_DETAILS_MEMORY = 400
_MEMORY_A_CATALOG_BYTE = 4  # most for repeats, which are also kept as runs


def encode_segment(
    encoder: FrameEncoder,
    catalog: Catalog,
    stored: memoryview,
    stored_checksum: int,
    out: memoryview,
) -> Record:
    """The record's body is a view of `out`."""
    front = encode_front(encoder, catalog, len(stored), stored_checksum)
    return Record.of(SEGMENT, front, out[: encoder.encode(stored, out)])


def encode_front(
    encoder: FrameEncoder, catalog: Catalog, stored_size: int, stored_checksum: int
) -> bytes:
    plain = bytearray(encode_catalog(catalog))
    fields = FIELDS.pack(stored_size, stored_checksum, len(plain), checksum(plain))
    coded = memoryview(bytearray(frame_bound(len(plain))))
    return fields + coded[: encoder.encode(memoryview(plain), coded)]


def decode_body(
    head: Head, frame: bytes | memoryview, stored: Stored, decoder: FrameDecoder, out: memoryview
) -> None:
    """Fills `out`, which has `stored.size` bytes, and verifies it."""
    verify(frame, head.body_checksum, "frame")
    decoder.decode(memoryview(frame), out)
    verify(out, stored.checksum, "content")


class Segment:
    """A verified catalog, and what it takes to decode and verify the frame that follows it."""

    def __init__(self, head: Head, front: bytes) -> None:
        verify(front, head.front_checksum, "catalog")
        require(len(front) > FIELDS.size, "it has no catalog")
        self.head = head
        self.front = front
        self.body: bytes | None = None  # the frame, if it had to be read along with the front
        self.number = head.number
        fields: tuple[int, int, int, int] = FIELDS.unpack_from(front)
        size, stored_checksum, self.catalog_size, catalog_checksum = fields
        self.stored = Stored(self.number, size, stored_checksum)
        require(size <= MAX_FRAME_SIZE, "it claims too much content")
        require(self.catalog_size <= MAX_CATALOG_SIZE, "it claims too large a catalog")
        require(size or not head.body_size, "it has a frame but no content")
        plain = memoryview(bytearray(self.catalog_size))
        FrameDecoder().decode(memoryview(front)[FIELDS.size :], plain)
        verify(plain, catalog_checksum, "decoded catalog")
        self.catalog = parse_catalog(bytes(plain))
        repeats = self.catalog.repeats
        self.runs = Runs(repeats, self.stored) if repeats else None
        self.listed = repeats.listed if repeats else []
        self.content_size = repeats.content_size if repeats else size
        self.starts = check_catalog(self.catalog, self.number, self.content_size)
        # Where the file that row 0 continues began. None if that is not known.
        self.resumed: Place | None = None
        self.memory = _CATALOG_MEMORY + len(front) + _MEMORY_A_CATALOG_BYTE * self.catalog_size
        self.memory += _ROW_MEMORY * len(self.catalog) + _DETAILS_MEMORY * len(self.catalog.details)

    def place(self, number: int) -> Place | None:
        """The place of the entry that a row belongs to."""
        if self.catalog.flags[number] & CONTINUED:
            return self.resumed
        return Place(self.number, number)

    @property
    def repeated_size(self) -> int:
        """The bytes of files that are stored as references, within the archive or to its base."""
        catalog = self.catalog
        copies = (catalog.sizes[row] for row, details in catalog.details.items() if details.content)
        return self.content_size - self.stored.size + sum(copies) + catalog.referenced_size

    def source(self, number: int) -> Stored:
        """What a repeat's source stands for, unless that is zeros."""
        return self.stored if number == OWN_FRAME else self.listed[number - FIRST_LISTED]

    def sources_of(self, number: int) -> set[int]:
        """The sources that a row's bytes come from."""
        if self.runs:
            return self.runs.sources_between(self.starts[number], self.starts[number + 1])
        return {OWN_FRAME} if self.stored_size(number) else set()

    def stored_size(self, number: int) -> int:
        return self.starts[number + 1] - self.starts[number]

    def chunks(self, number: int, content: memoryview) -> Iterator[tuple[int, memoryview]]:
        """A row's pieces, each as its offset in the file and its bytes."""
        start = self.starts[number]
        for offset, size in self.catalog.pieces(number):
            yield offset, content[start : start + size]
            start += size
