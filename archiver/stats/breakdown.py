"""Where an archive's bytes go: to which types of file, kinds of block and parts of the format."""

from __future__ import annotations

import struct
from bisect import bisect_right
from collections import Counter
from itertools import chain
from typing import TYPE_CHECKING

from archiver.stats.results import REPEATS, Coding, FileType
from formats.codec.inspection import BlockInfo, blocks
from formats.container.catalog import FAILED, FILE, NO_DETAILS, UNFINISHED

if TYPE_CHECKING:
    from collections.abc import Iterator

    from formats.container.segment import Segment

NO_SUFFIX = b"(none)"
OTHER_TYPES = b"(other)"
# Names can hold any number of suffixes, and memory must not follow them.
_MAX_TYPES = 1000
_LONGEST_SUFFIX = 12

# "framing" is the rest: the header, the heads of records and blocks, the index and the trailer.
PARTS = ("literals", "matches", "stored", "tables", "catalogs", "framing")


def type_of(path: bytes) -> bytes:
    """The last suffix that is no number, so that `libc.so.6` is `.so`."""
    _, *suffixes = path.rpartition(b"/")[2].lstrip(b".").split(b".")
    suffix = next((part for part in reversed(suffixes) if not part.isdigit()), b"")
    return b"." + suffix.lower() if 0 < len(suffix) <= _LONGEST_SUFFIX else NO_SUFFIX


class Breakdown:
    def __init__(self) -> None:
        self._parts: Counter[str] = Counter()
        self._files: Counter[bytes] = Counter()
        self._input_bytes: Counter[bytes] = Counter()
        self._packed_bytes: Counter[bytes] = Counter()
        self._block_content: Counter[str] = Counter()
        self._block_bytes: Counter[str] = Counter()

    def add(self, segment: Segment, frame: bytes) -> None:
        self._parts["catalogs"] += segment.head.front_size
        costs = _Costs()
        for block in blocks(frame, segment.stored.size):
            costs.add(block)
            self._add_block(block)
        catalog, starts = segment.catalog, list(_stored_offsets(segment))
        self._add_repeats(segment.content_size - segment.stored.size)
        for number, path in enumerate(catalog.paths):
            if catalog.kinds[number] != FILE:
                continue
            name = type_of(path)
            if len(self._packed_bytes) >= _MAX_TYPES and name not in self._packed_bytes:
                name = OTHER_TYPES
            self._packed_bytes[name] += costs.up_to(starts[number + 1])
            self._packed_bytes[name] -= costs.up_to(starts[number])
            if (
                not catalog.flags[number] & (UNFINISHED | FAILED)
                and number not in catalog.superseded
            ):
                self._files[name] += 1
                self._input_bytes[name] += catalog.sizes[number]
                if catalog.details.get(number, NO_DETAILS).content:
                    self._add_repeats(catalog.sizes[number])

    def _add_repeats(self, size: int) -> None:
        if size:
            self._block_content[REPEATS] += size

    def _add_block(self, block: BlockInfo) -> None:
        self._block_content[block.kind] += block.content_size
        self._block_bytes[block.kind] += block.frame_bytes
        self._parts["matches"] += block.raw_bytes
        for stream in block.streams:
            info = stream.info
            if stream.plain:
                part = "stored" if info.kind == "stored" else "literals"
            else:
                part = "literals" if stream.role == "literals" else "matches"
            self._parts["tables"] += info.table_bytes
            self._parts[part] += info.total_bytes - info.table_bytes

    def types(self) -> list[FileType]:
        return [
            FileType(name, self._files[name], size, self._packed_bytes[name])
            for name, size in self._input_bytes.most_common()
        ]

    def codings(self) -> list[Coding]:
        return [
            Coding(kind, size, self._block_bytes[kind])
            for kind, size in self._block_content.most_common()
        ]

    def parts(self, archive_size: int) -> dict[str, int]:
        sizes = {name: self._parts[name] for name in PARTS}
        return sizes | {"framing": archive_size - sum(sizes.values())}


def _stored_offsets(segment: Segment) -> Iterator[int]:
    """How many stored bytes come before each row, and before the end."""
    table = segment.catalog.repeats.table if segment.catalog.repeats else b""
    repeats = chain(struct.iter_unpack("<II8x", table), [(segment.content_size, 0)])
    position = stored = 0  # where the next repeat's gap starts
    gap, size = next(repeats)
    for start in segment.starts:
        while start > position + gap + size:
            position, stored = position + gap + size, stored + gap
            gap, size = next(repeats)
        yield stored + min(start - position, gap)


class _Costs:
    """Estimates the compressed size of a frame up to any offset, pro rata within each block."""

    def __init__(self) -> None:
        self._offsets = [0]
        self._costs = [0]

    def add(self, block: BlockInfo) -> None:
        self._offsets.append(self._offsets[-1] + block.content_size)
        self._costs.append(self._costs[-1] + block.frame_bytes)

    def up_to(self, offset: int) -> int:
        after = bisect_right(self._offsets, offset)
        if after == len(self._offsets):
            return self._costs[-1]
        start, end = self._offsets[after - 1 : after + 1]
        before, following = self._costs[after - 1 : after + 1]
        return before + (following - before) * (offset - start) // (end - start)
