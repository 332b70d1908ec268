"""The frames of the archive that is being written, decoded, for later segments to repeat."""

from __future__ import annotations

from collections import OrderedDict

from formats.codec.frame import FrameDecoder
from formats.container.records import verify
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Collection

    from archiver.base.buffers import BufferPool
    from formats.container.repeats import Stored

# What a frame counts for at least, so that tiny ones cannot pile up.
_SMALLEST_WEIGHT = 16 << 10


def window_size(frame_size: int) -> int:
    """The most stored bytes that stay decoded while segments keep referring to them."""
    return max(72 << 20, 3 * frame_size)


class WrittenFrames:
    """Keeps the newest frames and those in use, and decodes any other again when it is asked for.

    So data without repeats costs only a frame or two. One thread at a time may use it.
    `read_back` gives a segment's frame as it was written, or None if that is gone.
    """

    def __init__(
        self, frame_size: int, pool: BufferPool, read_back: Callable[[int], bytes | None]
    ) -> None:
        self.written = 0  # how many segments `read_back` knows; any thread may raise it
        self._pool, self._read_back = pool, read_back
        self._decoder = FrameDecoder()
        self._room = window_size(frame_size)
        # Time is counted in the stored bytes that are added. An unused frame stays for this long.
        self._clock, self._lifetime = 0, max(frame_size * 3 // 4, 4 << 20)
        # Each buffer with the time of its last use, the oldest first.
        self._frames: OrderedDict[Stored, tuple[memoryview, int]] = OrderedDict()

    def add(self, stored: Stored, buffer: memoryview) -> memoryview:
        """Takes over a buffer of the pool that starts with the frame's bytes, and returns those."""
        if 3 * stored.size < 2 * len(buffer):
            large, buffer = buffer, self._pool.take(stored.size)
            buffer[: stored.size] = large[: stored.size]
            self._pool.give_back(large)
        self._clock += stored.size
        self._room -= max(stored.size, _SMALLEST_WEIGHT)
        self._frames[stored] = buffer, self._clock
        return buffer[: stored.size]

    def fetch(self, wanted: Collection[Stored]) -> dict[Stored, memoryview]:
        """Returns the bytes of those frames that can be had, which are good until the next call."""
        for stored in filter(self._frames.__contains__, wanted):
            self._frames[stored] = self._frames.pop(stored)[0], self._clock
        missing = [stored for stored in wanted if stored not in self._frames]
        if not missing:
            self._decoder = FrameDecoder()  # frees the workspace, which can take two frames' worth
        self._evict(sum(stored.size for stored in missing), wanted)
        for stored in missing:
            if (coded := self._read_back(stored.segment)) is not None:
                self._room -= max(stored.size, _SMALLEST_WEIGHT)
                self._frames[stored] = self._decode(stored, coded), self._clock
        return {s: self._frames[s][0][: s.size] for s in wanted if s in self._frames}

    def _evict(self, needed: int, wanted: Collection[Stored]) -> None:
        evicted = []
        for stored, (buffer, last_use) in self._frames.items():
            if self._room >= needed and self._clock - last_use < self._lifetime:
                break
            if stored.segment < self.written and stored not in wanted:
                evicted.append(stored)
                self._room += max(stored.size, _SMALLEST_WEIGHT)
                self._pool.give_back(buffer)
        for stored in evicted:
            del self._frames[stored]

    def _decode(self, stored: Stored, coded: bytes) -> memoryview:
        buffer = self._pool.take(stored.size)
        try:
            self._decoder.decode(memoryview(coded), buffer[: stored.size])
            verify(buffer[: stored.size], stored.checksum, "content")
        except DamagedArchive:
            raise DamagedArchive(
                f"segment {stored.segment} did not read back as it was written",
                "The disk or the memory may be failing. Pack again, to another place.",
            ) from None
        return buffer
