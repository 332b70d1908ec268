"""The order-0 entropy of any amount of content."""

from __future__ import annotations

from math import log2
from operator import add

from formats.codec.huffman import SYMBOLS
from formats.codec.inspection import count_bytes

# Adding up 256 counts costs more than counting a small file, so small files wait for each other.
_BATCH_SIZE = 256 << 10


class ByteCounts:
    def __init__(self) -> None:
        self._counts = [0] * SYMBOLS
        self._waiting = bytearray()

    def add(self, data: bytes | memoryview) -> None:
        self._waiting += data
        if len(self._waiting) >= _BATCH_SIZE:
            self._count_waiting()

    def add_zeros(self, count: int) -> None:
        self._counts[0] += count

    def bits_per_byte(self) -> float:
        self._count_waiting()
        total = sum(self._counts)
        return sum((count / total * log2(total / count) for count in self._counts if count), 0.0)

    def _count_waiting(self) -> None:
        self._counts = list(map(add, self._counts, count_bytes(bytes(self._waiting))))
        self._waiting.clear()
