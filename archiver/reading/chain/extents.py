"""Extents say where each run of some bytes is stored in a chain.

All the content that the layers store themselves is numbered through, so an address is one integer.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from itertools import accumulate

# These two stay far below 0, and apart, whatever offset within a file is added to them.
ZEROS = -1 << 65  # of a hole
LOST = -1 << 67  # in salvage, of bytes whose source is gone


class Extents:
    __slots__ = ("_starts", "addresses", "sizes")

    def __init__(self) -> None:
        self.sizes: list[int] = []
        self.addresses: list[int] = []
        self._starts: list[int] | None = None

    @property
    def starts(self) -> list[int]:
        """Where each run starts, and then the size of all. No run may be added afterwards."""
        if self._starts is None:
            self._starts = list(accumulate(self.sizes, initial=0))
        return self._starts

    @property
    def size(self) -> int:
        return self.sizes[0] if len(self.sizes) == 1 else self.starts[-1]

    def add(self, size: int, address: int) -> None:
        sizes = self.sizes
        if sizes and self.addresses[-1] + sizes[-1] == address:
            sizes[-1] += size
        elif size:
            sizes.append(size)
            self.addresses.append(address)

    def add_part(self, other: Extents, offset: int, size: int) -> None:
        """Adds bytes from within `other`, at least one, with no step of Python for each run."""
        if len(other.sizes) == 1:
            self.add(size, other.addresses[0] + offset)
            return
        starts, end = other.starts, offset + size
        first, stop = bisect_right(starts, offset) - 1, bisect_left(starts, end)
        self.add(starts[first + 1] - offset, other.addresses[first] + offset - starts[first])
        self.sizes += other.sizes[first + 1 : stop]
        self.addresses += other.addresses[first + 1 : stop]
        self.sizes[-1] -= starts[stop] - end
