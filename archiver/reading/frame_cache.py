"""The decoded frames that repeats are taken from, for the packer and for every reader."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING

from formats.codec.frame import FrameDecoder
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Self

    from archiver.base.buffers import BufferPool
    from formats.container.repeats import Stored

    # Decodes a frame into the buffer, which has just its size.
    Load = Callable[[FrameDecoder, memoryview], object]

# What a frame counts for at least, so that tiny or damaged ones cannot pile up.
_SMALLEST_WEIGHT = 64 << 10


def window_size(frame_size: int) -> int:
    """The stored bytes that stay decoded. With the rest, the default level fits in 300 MB."""
    return max(72 << 20, 3 * frame_size)


class Frame:
    """It stays in memory until each `hold` has been matched by a `release`, or by a `with`."""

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
        """Whoever needs it first decodes it, so no thread waits for one that has not begun."""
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
    """Any thread may use it. It forgets first what was used longest ago."""

    def __init__(self, capacity: int, pool: BufferPool) -> None:
        self.pool = pool
        self._room = capacity
        self._frames: dict[Stored, Frame] = {}
        self._lock = threading.Lock()
        self._local = threading.local()

    def decoder(self) -> FrameDecoder:
        if not hasattr(self._local, "decoder"):
            self._local.decoder = FrameDecoder()
        decoder: FrameDecoder = self._local.decoder
        return decoder

    def hold(self, stored: Stored, load: Load | None = None, *, is_private: bool = False) -> Frame:
        """Without `load`, a frame that is new is the caller's to fill."""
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
        """For a frame that nothing will ask for again, so that its buffer is used anew."""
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
