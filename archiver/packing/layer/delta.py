"""Finds the runs of new bytes that old bytes have too. native/delta/delta.h has the method."""

from __future__ import annotations

from array import array

from formats.codec.frame import NATIVE

if NATIVE:
    from formats.native import _kernels

Match = tuple[int, int, int]  # a start in the new bytes, a size, and the offset in the old ones

_SLOT_SIZE = 4
_MOST_SLOT_BITS = 19
_BLOCK_SIZE = 4096


class OldBytes:
    """Bytes to search in. They are indexed only once some turn out to differ."""

    def __init__(self, data: bytearray) -> None:
        self._data = data
        self._table: bytearray | None = None

    def matches(self, new: memoryview, guess: int, min_size: int) -> list[Match]:
        """Returns them in order. `guess` is the offset where `new` is likely to be found."""
        if self._data.startswith(new, guess):
            return [(0, len(new), guess)]
        if not NATIVE:
            return self._blocks_in_place(new, guess)
        if self._table is None:
            bits = min(max(len(self._data).bit_length() - 2, 1), _MOST_SLOT_BITS)
            self._table = bytearray(_SLOT_SIZE << bits)
            _kernels.index_old_version(self._data, self._table)
        words = array("I", [0, 0, 0]) * (len(new) // min_size)
        count = _kernels.find_delta(self._data, self._table, new, guess, min_size, words)
        return list(zip(*[iter(words[: 3 * count])] * 3, strict=True))

    def _blocks_in_place(self, new: memoryview, guess: int) -> list[Match]:
        """Without the kernels, only what has not shifted is found."""
        found: list[Match] = []
        for start in range(0, len(new), _BLOCK_SIZE):
            block = new[start : start + _BLOCK_SIZE]
            if self._data.startswith(block, guess + start):
                first = found.pop()[0] if found and sum(found[-1][:2]) == start else start
                found.append((first, start + len(block) - first, guess + first))
        return found
