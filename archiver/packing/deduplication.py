"""Finds the repeats in each draft, and decides which earlier frames are worth referring to.

Every decision follows from the content and its order alone, so the archive is the same for any
number of threads.
"""

from __future__ import annotations

import threading
from array import array
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from archiver.reading.frame_cache import Frame, FrameCache, window_size
from formats.buffers import allocate
from formats.codec.frame import FrameDecoder
from formats.container import limits
from formats.container.checksum import checksum
from formats.container.records import verify
from formats.container.repeats import REPEAT_SIZE, Repeats, Stored, source_room
from formats.errors import DamagedArchive
from formats.native import _kernels

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.base.buffers import BufferPool
    from archiver.packing.drafts import Draft
    from formats.container.records import Header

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


class RepeatFinder:
    """`read_back` gives a segment's frame as it was written, or None if it is gone."""

    def __init__(
        self, header: Header, pool: BufferPool, read_back: Callable[[int], bytes | None]
    ) -> None:
        self._read_back = read_back
        self._cache = FrameCache(window_size(header.frame_size), pool)
        self._choice = _Choice(header.frame_size)
        self._decoder = FrameDecoder()  # one for all workers, since they take turns
        self._index = allocate(_INDEX_SIZE)
        self._found = allocate(_anchor_room(header.frame_size))
        self._table = allocate(limits.MAX_REPEATS * REPEAT_SIZE)
        self._stored: list[Stored] = []
        self._adopted: dict[Stored, Callable[[], Frame]] = {}
        self._turns = threading.Condition()
        self._is_closed = False

    def close(self) -> None:
        with self._turns:
            self._is_closed = True
            self._turns.notify_all()

    def cut(self, draft: Draft) -> tuple[Stored, Frame]:
        """Takes over the draft's buffer, and adds the repeats to its catalog. Runs on a worker.

        The frame has the bytes that remain. Hold it until `read_back` can give it.
        """
        content = draft.content
        whole = Stored(draft.number, len(content), checksum(content))
        anchors = anchors_of(content)
        with self._turn(draft.number):
            size, draft.catalog.repeats = self._cut(whole, content, anchors)
            is_whole = size == whole.size
            stored = whole if is_whole else Stored(draft.number, size, checksum(content[:size]))
            frame = self._keep(stored, draft.buffer)
            self._choice.add(stored, whole.size)
            self._stored.append(stored)
        return stored, frame

    def adopt(
        self, stored: Stored, content_size: int, hold: Callable[[], Frame], is_searched: bool
    ) -> None:
        """In place of `cut`, for a frame that is copied from another archive, where `hold` has it.

        Later drafts find their repeats in it only if it `is_searched`, which takes decoding it.
        """
        anchors = memoryview(b"")
        if is_searched:
            with hold() as frame:
                anchors = anchors_of(frame.stored())
        with self._turn(stored.segment):
            _kernels.index_anchors(anchors, self._index, stored.segment)
            self._adopted[stored] = hold
            self._choice.add(stored if is_searched else stored._replace(size=0), content_size)
            self._stored.append(stored)

    @contextmanager
    def _turn(self, number: int) -> Iterator[None]:
        """After a failure no later draft gets its turn: the calling thread meets it, and closes."""
        with self._turns:
            self._turns.wait_for(lambda: self._is_closed or len(self._stored) == number)
            if self._is_closed:
                raise InterruptedError
        yield
        with self._turns:
            self._turns.notify_all()

    def _cut(
        self, whole: Stored, content: memoryview, anchors: memoryview
    ) -> tuple[int, Repeats | None]:
        hits = _look_up(anchors, self._index, self._found)
        gains = {self._stored[number]: size for number, size in hits.items()}
        with ExitStack() as held:
            sources = self._sources(self._choice.among(gains, whole.size), held)
            size, count = _kernels.cut_repeats(
                content,
                anchors,
                self._found,
                self._index,
                whole.segment,
                tuple((stored.segment, data) for stored, data in sources.items()),
                self._table,
            )
        if not count:
            return size, None
        table = bytes(self._table[: count * REPEAT_SIZE])
        repeats = Repeats(whole.size, whole.checksum, list(sources), table)
        return size, repeats.without_unused_sources()

    def _sources(self, chosen: list[Stored], held: ExitStack) -> dict[Stored, memoryview]:
        # Those at hand are held first, or decoding the others might push them out.
        frames = {stored: self._cache.hold_if_present(stored) for stored in chosen}
        for frame in filter(None, frames.values()):
            held.enter_context(frame)
        sources = {}
        for stored, at_hand in frames.items():
            if at_hand:
                sources[stored] = at_hand.stored()
            elif stored in self._adopted:
                sources[stored] = held.enter_context(self._adopted[stored]()).stored()
            elif (again := self._decode_again(stored, held)) is not None:
                sources[stored] = again
        return sources

    def _decode_again(self, stored: Stored, held: ExitStack) -> memoryview | None:
        if (coded := self._read_back(stored.segment)) is None:
            return None
        buffer = held.enter_context(self._cache.hold(stored)).stored()
        try:
            self._decoder.decode(memoryview(coded), buffer)
            verify(buffer, stored.checksum, "content")
        except DamagedArchive:
            raise DamagedArchive(
                f"segment {stored.segment} did not read back as it was written",
                "The disk or the memory may be failing. Pack again, to another place.",
            ) from None
        return buffer

    def _keep(self, stored: Stored, buffer: memoryview) -> Frame:
        frame = self._cache.hold(stored)
        if 8 * stored.size >= 7 * len(buffer):
            frame.buffer = buffer
        else:
            frame.stored()[:] = buffer[: stored.size]
            self._cache.pool.give_back(buffer)
        return frame


class Likeness:
    """Tells which of some frames another one has enough in common with to refer to them."""

    def __init__(self, frame_size: int) -> None:
        self._index = allocate(_INDEX_SIZE)
        self._least = frame_size // _SHARE_TO_REFER

    def add(self, number: int, anchors: memoryview) -> None:
        _kernels.index_anchors(anchors, self._index, number)

    def alike(self, anchors: memoryview) -> list[int]:
        hits = _look_up(anchors, self._index, memoryview(bytearray(len(anchors))))
        return [number for number, size in hits.items() if size >= self._least]


def anchors_of(data: memoryview) -> memoryview:
    anchors = memoryview(bytearray(_anchor_room(len(data))))
    return anchors[: _kernels.find_anchors(data, anchors)]


def _look_up(anchors: memoryview, index: memoryview, found: memoryview) -> dict[int, int]:
    """About how many of the bytes each segment of the index seems to hold."""
    votes = array("I", _kernels.look_up_anchors(anchors, index, found))
    pairs = zip(votes[::2], votes[1::2], strict=True)
    return {number: count * _BYTES_AN_ANCHOR for number, count in pairs}


def _anchor_room(content_size: int) -> int:
    return content_size // _BYTES_AN_ANCHOR * _ANCHOR_SIZE


class _Choice:
    """Weighs what a frame would save against what it costs a reader, whose cache it imitates."""

    def __init__(self, frame_size: int) -> None:
        self._window = window_size(frame_size)
        self._limit = self._window - frame_size
        self._credit = self._window
        self._decoded: dict[int, int] = {}  # sizes by segment, the last used last
        self._decoded_size = 0

    def among(self, gains: dict[Stored, int], content_size: int) -> list[Stored]:
        chosen: list[Stored] = []
        room = min(self._limit, source_room(content_size))
        for stored, gain in sorted(gains.items(), key=lambda item: (-item[1], item[0])):
            is_free = stored.segment in self._decoded or gain * _SHARE_TO_DECODE >= stored.size
            cost = 0 if is_free else stored.size
            is_worthy = gain * _SHARE_TO_REFER >= stored.size and cost <= self._credit
            if is_worthy and stored.size <= room and len(chosen) < limits.MAX_SOURCES:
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
            self._decoded_size -= self._decoded.pop(next(iter(self._decoded)))

    def _use(self, stored: Stored) -> None:
        self._decoded_size += stored.size - self._decoded.pop(stored.segment, 0)
        self._decoded[stored.segment] = stored.size
