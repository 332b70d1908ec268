"""Keeps the few bytes that later segments repeat, so that their frame need not stay decoded."""

from __future__ import annotations

from formats.container.repeats import FIRST_LISTED
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.frames import Frames
    from formats.container.repeats import Excerpt, Stored

# Where repeats are more than this share of a segment, or reach further, the whole frame is cached.
_LARGEST_SHARE = 3
_FURTHEST_SEGMENT = 32


class Excerpts:
    """Serves one pass over the segments, and holds at most two frames' worth. Threads share it."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._by_user: dict[int, dict[int, Excerpt]] = {}  # by segment, and then by its source

    def take_from(self, stored: Stored, data: memoryview) -> bool:
        """Copies out of a frame all that later segments need. Returns False if it has not."""
        records = self._frames.records
        last_use = (records.last_uses or {}).get(stored.segment, 0)
        if not (records.input.suits_workers and 0 < last_use - stored.segment <= _FURTHEST_SEGMENT):
            return False
        later = map(self._frames.segment, range(stored.segment + 1, last_use + 1))
        users = [segment for segment in later if stored in segment.listed]
        if any(_LARGEST_SHARE * (s.content_size - s.stored.size) > s.content_size for s in users):
            return False
        for user in users:
            if not user.runs or self._size() > 2 * records.header.frame_size:
                return False
            source = FIRST_LISTED + user.listed.index(stored)
            excerpt = user.runs.window(0, user.content_size).excerpt(source, data)
            self._by_user.setdefault(user.number, {})[source] = excerpt
        return True

    def pop(self, number: int) -> dict[int, Excerpt]:
        """Gives away those of one segment, by their sources."""
        return self._by_user.pop(number, {})

    def _size(self) -> int:
        kept = (list(by_source.values()) for by_source in list(self._by_user.values()))
        return sum(len(excerpt.data) for excerpts in kept for excerpt in excerpts)
