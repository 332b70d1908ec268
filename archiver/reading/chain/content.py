"""Fetches the bytes that extents stand for, from the segments of the layers that store them."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from contextlib import suppress

from archiver.reading.chain.extents import ZEROS
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from archiver.reading.chain.extents import Extents
    from archiver.reading.chain.rows import Rows, StoredSegment

# To put this much of a segment together takes about as long as to ask for one run by itself.
_BYTES_A_REQUEST = 256 << 10

_Run = tuple[int, int, int]  # its start in a segment's content, its size, and where it goes


class Failure(NamedTuple):
    start: int
    size: int
    damage: DamagedArchive


def fetch(rows: Rows, extents: Extents, out: memoryview) -> list[Failure]:
    """Fills `out`, and returns the parts of it that damage has cost. Any thread may call it."""
    failures = []
    by_segment: dict[int, list[_Run]] = defaultdict(list)
    bounds, position = rows.segment_addresses, 0
    for size, address in zip(extents.sizes, extents.addresses, strict=True):
        if address < ZEROS:
            failures.append(Failure(position, size, DamagedArchive("a base lacks its bytes")))
        elif address < 0:
            out[position : position + size] = bytes(size)
        while address >= 0 and size:  # the segments' addresses adjoin, so a run may span several
            number = bisect_right(bounds, address) - 1
            part = min(size, bounds[number + 1] - address)
            by_segment[number].append((address - bounds[number], part, position))
            address, position, size = address + part, position + part, size - part
        position += size
    for number, runs in by_segment.items():
        stored = rows.segments[number]
        with suppress(DamagedArchive):
            _copy(stored, runs, out)
            continue
        for run in runs:  # the damage may be in a frame that only some of them need
            try:
                _copy(stored, [run], out)
            except DamagedArchive as error:
                failures.append(Failure(run[2], run[1], error))
    return failures


def _copy(stored: StoredSegment, runs: list[_Run], out: memoryview) -> None:
    store = stored.layer.store
    segment = store.segment(stored.number)
    if not segment.runs:
        with store.frames.hold_own(segment) as frame:
            _copy_from(frame.stored(), 0, runs, out)
        return
    first, end = min(runs)[0], max(start + size for start, size, _ in runs)
    if (len(runs) - 1) * _BYTES_A_REQUEST < end - first:
        for start, size, position in runs:
            store.read_into(segment, start, out[position : position + size])
        return
    pool = store.frames.cache.pool
    buffer = pool.take(max(end - first, segment.stored.size))  # such a one will serve again
    try:
        store.read_into(segment, first, buffer[: end - first])
        _copy_from(buffer, first, runs, out)
    finally:
        pool.give_back(buffer)


def _copy_from(content: memoryview, first: int, runs: list[_Run], out: memoryview) -> None:
    for start, size, position in runs:
        out[position : position + size] = content[start - first : start - first + size]
