"""The cache of decoded frames and parsed catalogs, for every reader and for deduplication."""

from __future__ import annotations

import os
import threading
from weakref import WeakSet

from archiver.base.buffers import BufferPool
from formats.codec.frame import FrameDecoder
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Hashable
    from typing import Self

    from formats.container.repeats import Stored
    from formats.container.segment import Segment

    # Decodes a frame into the buffer, which has just its size.
    Load = Callable[[FrameDecoder, memoryview], object]

# What a frame counts for at least, so that tiny or damaged ones cannot pile up.
_SMALLEST_WEIGHT = 64 << 10
# Up to this size, keeping a frame for random reads costs about as much as decoding it again.
SMALL_FRAME = 32 << 10


def window_size(frame_size: int) -> int:
    """Returns the cache's memory budget. With the rest, the default level fits in 300 MB."""
    return max(72 << 20, 3 * frame_size)


class Frame:
    """A frame in the cache. It stays until each `hold` is matched by a `release`, or a `with`."""

    def __init__(self, cache: FrameCache, size: int, load: Load | None) -> None:
        self.holders = 0
        self.is_private = False  # if set, only the thread that asked for it may load it
        self.weight = max(size, _SMALLEST_WEIGHT)
        self.buffer: memoryview | None = None
        self._cache = cache
        self._size = size
        self._load = load
        self._damage: DamagedArchive | None = None
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        self._cache.release(self)

    def stored(self) -> memoryview:
        """Returns the stored bytes. The first thread that asks decodes them, and others wait."""
        with self._lock:
            if self.buffer is None:
                self.buffer = self._cache.pool.take(self._size)
            if self._load:
                try:
                    self._load(self._cache.decoder(), self.buffer[: self._size])
                except DamagedArchive as error:
                    self._damage = error.with_traceback(None)
                self._load, self.is_private = None, False
        if self._damage:
            raise DamagedArchive(self._damage.message, self._damage.hint)
        return self.buffer[: self._size]


class FrameCache:
    """Keeps frames and catalogs within one budget, and evicts the least recently used.

    Catalogs take at most half of it. Any thread may use the cache, and a forked child too.
    """

    def __init__(self, capacity: int, pool: BufferPool) -> None:
        self._capacity = capacity
        self._start_empty(pool)
        _caches.add(self)

    def _start_empty(self, pool: BufferPool) -> None:
        self.pool = pool
        self._room = self._capacity
        self._room_for_catalogs = self._capacity // 2
        self._frames: dict[Stored, Frame] = {}
        self._catalogs: dict[Hashable, Segment] = {}
        self._lock = threading.Lock()
        self._local = threading.local()

    def catalog(self, key: Hashable) -> Segment | None:
        with self._lock:
            if segment := self._catalogs.pop(key, None):
                self._catalogs[key] = segment
            return segment

    def add_catalog(self, key: Hashable, segment: Segment, *, may_evict: bool) -> None:
        """Caches a segment's catalog. With `may_evict`, it stays even if it alone is too large."""
        with self._lock:
            if key in self._catalogs or not (
                may_evict or segment.memory <= self._room_for_catalogs
            ):
                return
            size = segment.memory
            while self._catalogs and size > self._room_for_catalogs:
                size -= self._catalogs.pop(next(iter(self._catalogs))).memory
            self._catalogs[key] = segment
            self._room_for_catalogs -= size
            self._room -= size
            self._make_room()

    def decoder(self) -> FrameDecoder:
        if not hasattr(self._local, "decoder"):
            self._local.decoder = FrameDecoder()
        decoder: FrameDecoder = self._local.decoder
        return decoder

    def decode_uncached(self, stored: Stored, load: Load) -> memoryview:
        """Returns a small frame from this thread's own buffer. It is good until the next call."""
        local = self._local
        if not hasattr(local, "buffer"):
            local.buffer, local.stored = memoryview(bytearray(SMALL_FRAME)), None
        out: memoryview = local.buffer[: stored.size]
        if local.stored != stored:
            local.stored = None  # in case the frame is damaged
            load(self.decoder(), out)
            local.stored = stored
        return out

    def hold(self, stored: Stored, load: Load | None = None, *, is_private: bool = False) -> Frame:
        """Holds a frame, and adds it if it is new. Without `load`, the caller then fills it."""
        with self._lock:
            if stored not in self._frames:
                frame = self._frames[stored] = Frame(self, stored.size, load)
                frame.is_private = is_private
                self._room -= frame.weight
            return self._hold(stored)

    def hold_if_present(self, stored: Stored) -> Frame | None:
        with self._lock:
            frame = self._frames.get(stored)
            return self._hold(stored) if frame and not frame.is_private else None

    def release(self, frame: Frame) -> None:
        with self._lock:
            frame.holders -= 1
            self._make_room()

    def forget(self, stored: Stored) -> None:
        """Drops a frame that nothing will ask for again, so that its buffer is used anew."""
        with self._lock:
            if stored in self._frames and not self._frames[stored].holders:
                self._drop(stored)

    def _hold(self, stored: Stored) -> Frame:
        frame = self._frames[stored] = self._frames.pop(stored)
        frame.holders += 1
        self._make_room()
        return frame

    def _make_room(self) -> None:
        while self._room < 0:
            unused = (stored for stored, frame in self._frames.items() if not frame.holders)
            if not (oldest := next(unused, None)):
                return
            self._drop(oldest)

    def _drop(self, stored: Stored) -> None:
        frame = self._frames.pop(stored)
        self._room += frame.weight
        if frame.buffer is not None:
            self.pool.give_back(frame.buffer)


def _reset_after_fork() -> None:
    """Empties every cache in a child, where the threads that hold its locks do not exist."""
    for cache in _caches:
        cache._start_empty(BufferPool())


_caches: WeakSet[FrameCache] = WeakSet()
os.register_at_fork(after_in_child=_reset_after_fork)
