"""Deduplication: cuts out of each draft the runs of bytes that the archive has already.

    on any worker    pick an anchor in each 256 bytes, and take its fingerprint
    one at a time    look the anchors up in the index, choose the earlier frames worth referring to,
                     compare bytes around each hit, cut out what is equal, and index the rest

Every decision follows from the content and its order alone, so the archive is the same for any
number of threads.
"""

from __future__ import annotations

import threading
from array import array
from collections import OrderedDict
from contextlib import contextmanager

from archiver.packing.written_frames import WrittenFrames, window_size
from formats.buffers import allocate
from formats.container import limits
from formats.container.checksum import checksum
from formats.container.repeats import REPEAT_SIZE, Repeats, Stored, source_room
from formats.lean_typing import TYPE_CHECKING
from formats.native import _kernels

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.packing.drafts import Draft

# As in native/repeats/repeats.h.
_BYTES_AN_ANCHOR = 256
_ANCHOR_SIZE = 8

# The index has tables for every anchor, for one in 32, and for one in 1,024. Until they have their
# full size, they get a slot of 8 bytes for this many stored bytes. That is eight slots an anchor in
# the first and four in the others: with fewer, anchors would push each other out.
_SLOT_SIZE = 8
_BYTES_A_SLOT = (32, 2 << 10, 64 << 10)
_LARGEST_TABLES = (16 << 20, 8 << 20, 8 << 20)
_SMALLEST_TABLE = 4096

# To refer to a frame is to share its fate in a damaged archive, and to decode it for `cat`. That
# takes repeats of at least this share of it.
_SHARE_TO_REFER = 512
# With this share, a frame is worth decoding again. For less, the decoding comes out of a credit,
# so that shuffled blocks cannot have every frame decoded again and again.
_SHARE_TO_DECODE = 8
# Listed frames take memory, here and in a reader. A segment lists two frames' worth, and more only
# in proportion to its repeats.
_LEAST_ROOM = 4 << 20
_LISTED_BYTES_A_BYTE = 4
# Frames this small are chosen for random reads, and each frame that is listed can slow one down.
_SMALL_FRAME_SIZE = 256 << 10
_SOURCES_OF_SMALL_FRAME = 4


class SimilarityIndex:
    """Maps the fingerprints of anchors to the segments that store their bytes.

    It grows with what is stored, up to a fixed size. From there new anchors push out old ones.
    """

    def __init__(self) -> None:
        self.tables = tuple(allocate(_SMALLEST_TABLE) for _ in _LARGEST_TABLES)
        self._stored_size = 0
        self._repeats = allocate(limits.MAX_REPEATS * REPEAT_SIZE, dense_size=0)

    def add(self, number: int, anchors: memoryview) -> None:
        """Indexes the anchors of bytes that are stored as they are."""
        size = len(anchors) // _ANCHOR_SIZE * _BYTES_AN_ANCHOR
        self._grow_for(size)
        self._stored_size += size
        _kernels.index_anchors(anchors, self.tables, number)

    def cut(
        self,
        number: int,
        content: memoryview,
        anchors: memoryview,
        found: memoryview,
        sources: dict[Stored, memoryview],
    ) -> tuple[int, bytes]:
        """Cuts out the repeats, and indexes the rest. Returns its size, and their table."""
        self._grow_for(len(content))
        listed = tuple((stored.segment, data) for stored, data in sources.items())
        size, count = _kernels.cut_repeats(
            content, anchors, found, self.tables, number, listed, self._repeats
        )
        self._stored_size += size
        return size, bytes(self._repeats[: count * REPEAT_SIZE])

    def look_up(self, anchors: memoryview) -> tuple[dict[int, int], memoryview]:
        """Returns about how many of the bytes each segment holds, and each anchor's slot."""
        found = memoryview(bytearray(len(anchors)))
        votes = array("I", _kernels.look_up_anchors(anchors, self.tables, found))
        pairs = zip(votes[::2], votes[1::2], strict=True)
        return {number: count * _BYTES_AN_ANCHOR for number, count in pairs}, found

    def similar(self, anchors: memoryview, frame_size: int) -> list[int]:
        """The segments that hold enough of the bytes to be worth referring to."""
        least = frame_size // _SHARE_TO_REFER
        return [number for number, size in self.look_up(anchors)[0].items() if size >= least]

    def _grow_for(self, more: int) -> None:
        needed = ((self._stored_size + more) // size * _SLOT_SIZE for size in _BYTES_A_SLOT)
        self.tables = tuple(map(_grown, self.tables, map(min, needed, _LARGEST_TABLES)))


def _grown(table: memoryview, size: int) -> memoryview:
    """Returns a table of at least that size, in which each anchor finds the slot that it had."""
    if size <= len(table):
        return table
    larger = allocate(1 << (size - 1).bit_length())
    for start in range(0, len(larger), len(table)):
        larger[start : start + len(table)] = table
    return larger


def anchors_of(data: memoryview) -> memoryview:
    anchors = memoryview(bytearray(len(data) // _BYTES_AN_ANCHOR * _ANCHOR_SIZE))
    return anchors[: _kernels.find_anchors(data, anchors)]


class Deduplicator:
    """Runs on the workers, which take turns in the order of the segments."""

    def __init__(self, frame_size: int, frames: WrittenFrames) -> None:
        self._frames = frames
        self._chooser = _SourceChooser(frame_size)
        self._index = SimilarityIndex()
        self._stored: list[Stored] = []
        self._turns = threading.Condition()
        self._next_turn = 0
        self._is_closed = False

    def close(self) -> None:
        with self._turns:
            self._is_closed = True
            self._turns.notify_all()

    def cut(self, draft: Draft) -> tuple[Stored, memoryview]:
        """Cuts the repeats out of a draft, and adds them to its catalog. Takes over its buffer.

        Returns the bytes that remain, which are good until the segment is written.
        """
        content = draft.content
        whole = Stored(draft.number, len(content), checksum(content))
        anchors = anchors_of(content)
        with self._turn(draft.number):
            size, draft.catalog.repeats = self._cut(whole, content, anchors)
            is_whole = size == whole.size
            stored = whole if is_whole else Stored(draft.number, size, checksum(content[:size]))
            self._chooser.add(stored, whole.size)
            self._stored.append(stored)
            return stored, self._frames.add(stored, draft.buffer)

    def add_copied(self, stored: Stored, content_size: int, data: memoryview | None) -> None:
        """Takes the turn of a segment that is copied from another archive.

        Later drafts can repeat its bytes only if they are given, in a buffer of the drafts' pool.
        """
        anchors = anchors_of(memoryview(b"") if data is None else data[: stored.size])
        with self._turn(stored.segment):
            self._index.add(stored.segment, anchors)
            if data is not None:
                self._frames.fetch(())  # evicts what has grown old
                self._frames.add(stored, data)
            self._chooser.add(stored._replace(size=0) if data is None else stored, content_size)
            self._stored.append(stored)

    @contextmanager
    def _turn(self, number: int) -> Iterator[None]:
        """Waits until all earlier segments have had their turn.

        After a failure no later one gets its turn: the calling thread meets the error, and closes.
        """
        with self._turns:
            self._turns.wait_for(lambda: self._is_closed or self._next_turn == number)
            if self._is_closed:
                raise InterruptedError
        yield
        with self._turns:
            self._next_turn += 1
            self._turns.notify_all()

    def _cut(
        self, whole: Stored, content: memoryview, anchors: memoryview
    ) -> tuple[int, Repeats | None]:
        hits, found = self._index.look_up(anchors)
        gains = {self._stored[number]: size for number, size in hits.items()}
        sources = self._frames.fetch(self._chooser.among(gains, whole.size))
        size, table = self._index.cut(whole.segment, content, anchors, found, sources)
        if not table:
            return size, None
        repeats = Repeats(whole.size, whole.checksum, list(sources), table)
        return size, repeats.without_unused_sources()


class _SourceChooser:
    """Chooses the earlier frames that a segment refers to.

    It weighs what a frame would save against what it costs a reader, whose cache it imitates.
    """

    def __init__(self, frame_size: int) -> None:
        self._window = window_size(frame_size)
        self._limit = self._window - frame_size
        self._least_room = max(2 * frame_size, _LEAST_ROOM)
        self._credit = self._window
        self._most = limits.MAX_SOURCES
        if frame_size <= _SMALL_FRAME_SIZE:
            self._most = min(self._most, _SOURCES_OF_SMALL_FRAME)
        self._decoded: OrderedDict[int, int] = OrderedDict()  # sizes by segment, the last used last
        self._decoded_size = 0

    def among(self, gains: dict[Stored, int], content_size: int) -> list[Stored]:
        chosen: list[Stored] = []
        affordable = self._least_room + _LISTED_BYTES_A_BYTE * sum(gains.values())
        room = min(self._limit, source_room(content_size), affordable)
        for stored, gain in sorted(gains.items(), key=lambda item: (-item[1], item[0])):
            is_free = stored.segment in self._decoded or gain * _SHARE_TO_DECODE >= stored.size
            cost = 0 if is_free else stored.size
            is_worthy = gain * _SHARE_TO_REFER >= stored.size and cost <= self._credit
            if is_worthy and stored.size <= room and len(chosen) < self._most:
                chosen.append(stored)
                room -= stored.size
                self._credit -= cost
        for stored in chosen:
            self._use(stored)
        return chosen

    def add(self, stored: Stored, content_size: int) -> None:
        earned = content_size // 2 + content_size - stored.size
        self._credit = min(self._credit + earned, self._window)
        self._use(stored)
        while self._decoded_size > self._window:
            self._decoded_size -= self._decoded.popitem(last=False)[1]

    def _use(self, stored: Stored) -> None:
        self._decoded_size += stored.size - self._decoded.pop(stored.segment, 0)
        self._decoded[stored.segment] = stored.size
