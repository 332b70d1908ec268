"""Reads one file of an archive at any offset."""

from __future__ import annotations

from bisect import bisect_right

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.store import SegmentStore
    from formats.container.catalog import Place


class StoredFile:
    """Maps offsets in a file to segments. It keeps no position, so threads may share it."""

    def __init__(self, store: SegmentStore, place: Place, size: int) -> None:
        self.size = size
        self._store = store
        self._offsets: list[int] = []  # of each piece, in the file
        self._pieces: list[tuple[int, int, int]] = []  # its size, its segment, its start there
        for segment, number in store.rows(place, size):
            start = segment.starts[number]
            for offset, piece_size in segment.catalog.pieces(number):
                self._offsets.append(offset)
                self._pieces.append((piece_size, segment.number, start))
                start += piece_size

    def read_into(self, position: int, out: memoryview) -> int:
        """Reads from `position` to the end of its piece or hole at most. Returns the bytes read."""
        following = bisect_right(self._offsets, position)
        if following:
            size, number, start = self._pieces[following - 1]
            if (skipped := position - self._offsets[following - 1]) < size:
                out = out[: size - skipped]
                self._store.read_into(self._store.segment(number), start + skipped, out)
                return len(out)
        end = self._offsets[following] if following < len(self._offsets) else self.size
        size = min(len(out), max(end - position, 0))
        out[:size] = bytes(size)
        return size

    def read(self, position: int, size: int) -> bytes:
        """Returns `size` bytes from `position`, or fewer at the end of the file."""
        data = bytearray(max(min(size, self.size - position), 0))
        rest = memoryview(data)
        while rest:
            rest = rest[self.read_into(position + len(data) - len(rest), rest) :]
        return bytes(data)

    def next_data(self, position: int) -> int:
        """Returns the first position from this one on that is in no hole, or else the size."""
        following = bisect_right(self._offsets, position)
        if following and position < self._end(following - 1):
            return position
        return self._offsets[following] if following < len(self._offsets) else self.size

    def next_hole(self, position: int) -> int:
        """Returns the first position from this one on that is in a hole, or else the size."""
        for piece in range(max(bisect_right(self._offsets, position) - 1, 0), len(self._offsets)):
            if self._offsets[piece] > position:
                break
            position = max(position, self._end(piece))
        return position

    def _end(self, piece: int) -> int:
        return self._offsets[piece] + self._pieces[piece][0]
