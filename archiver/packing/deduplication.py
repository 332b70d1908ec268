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
from typing import TYPE_CHECKING

from archiver.packing.written_frames import WrittenFrames, window_size
from formats.buffers import allocate
from formats.container import limits
from formats.container.checksum import checksum
from formats.container.repeats import REPEAT_SIZE, Repeats, Stored, source_room
from formats.native import _kernels

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.packing.drafts import Draft

# As in native/repeats/repeats.h.
_BYTES_AN_ANCHOR = 256
_ANCHOR_SIZE = 8
_INDEX_SIZE = 32 << 20

# To refer to a frame is to share its fate in a damaged archive, and to decode it for `cat`. That
# takes repeats of at least this share of it.
_SHARE_TO_REFER = 512
# With this share, a frame is worth decoding again. For less, the decoding comes out of a credit,
# so that shuffled blocks cannot have every frame decoded again and again.
_SHARE_TO_DECODE = 8
# Frames this small are chosen for random reads, and each frame that is listed can slow one down.
_SMALL_FRAME_SIZE = 256 << 10
_SOURCES_OF_SMALL_FRAME = 4


class SimilarityIndex:
    """Maps the fingerprints of anchors to the segments that store their bytes."""

    def __init__(self) -> None:
        self.slots = allocate(_INDEX_SIZE)

    def add(self, number: int, anchors: memoryview) -> None:
        _kernels.index_anchors(anchors, self.slots, number)

    def look_up(self, anchors: memoryview) -> tuple[dict[int, int], memoryview]:
        """Returns about how many of the bytes each segment holds, and each anchor's slot."""
        found = memoryview(bytearray(len(anchors)))
        votes = array("I", _kernels.look_up_anchors(anchors, self.slots, found))
        pairs = zip(votes[::2], votes[1::2], strict=True)
        return {number: count * _BYTES_AN_ANCHOR for number, count in pairs}, found

    def similar(self, anchors: memoryview, frame_size: int) -> list[int]:
        """The segments that hold enough of the bytes to be worth referring to."""
        least = frame_size // _SHARE_TO_REFER
        return [number for number, size in self.look_up(anchors)[0].items() if size >= least]


def anchors_of(data: memoryview) -> memoryview:
    anchors = memoryview(bytearray(len(data) // _BYTES_AN_ANCHOR * _ANCHOR_SIZE))
    return anchors[: _kernels.find_anchors(data, anchors)]


class Deduplicator:
    """Runs on the workers, which take turns in the order of the segments."""

    def __init__(self, frame_size: int, frames: WrittenFrames) -> None:
        self._frames = frames
        self._chooser = _SourceChooser(frame_size)
        self._index = SimilarityIndex()
        self._table = allocate(limits.MAX_REPEATS * REPEAT_SIZE, dense_size=0)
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
        listed = tuple((stored.segment, data) for stored, data in sources.items())
        size, count = _kernels.cut_repeats(
            content, anchors, found, self._index.slots, whole.segment, listed, self._table
        )
        if not count:
            return size, None
        table = bytes(self._table[: count * REPEAT_SIZE])
        repeats = Repeats(whole.size, whole.checksum, list(sources), table)
        return size, repeats.without_unused_sources()


class _SourceChooser:
    """Chooses the earlier frames that a segment refers to.

    It weighs what a frame would save against what it costs a reader, whose cache it imitates.
    """

    def __init__(self, frame_size: int) -> None:
        self._window = window_size(frame_size)
        self._limit = self._window - frame_size
        self._credit = self._window
        self._most = limits.MAX_SOURCES
        if frame_size <= _SMALL_FRAME_SIZE:
            self._most = min(self._most, _SOURCES_OF_SMALL_FRAME)
        self._decoded: OrderedDict[int, int] = OrderedDict()  # sizes by segment, the last used last
        self._decoded_size = 0

    def among(self, gains: dict[Stored, int], content_size: int) -> list[Stored]:
        chosen: list[Stored] = []
        room = min(self._limit, source_room(content_size))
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
