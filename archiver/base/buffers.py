"""A pool of large buffers."""

import threading

from formats.buffers import allocate

_PAGE = 4096


class BufferPool:
    """Reuses large buffers, since the first touch of each page costs a fault. Threads share it."""

    def __init__(self) -> None:
        self._free: list[memoryview] = []
        self._lock = threading.Lock()

    def take(self, size: int) -> memoryview:
        """At most half as large again as asked for, since it may be kept for long."""
        with self._lock:
            for position in reversed(range(len(self._free))):
                if size <= len(self._free[position]) <= size + size // 2 + _PAGE:
                    return self._free.pop(position)
            # As much is given up for the new one, so those that fit nothing do not pile up.
            given_up = 0
            while self._free and given_up < size:
                given_up += len(self._free.pop(0))
        # Rounded up, so that frames of slightly different sizes fit the same buffer.
        return allocate(size + -size % max((1 << size.bit_length()) // 16, _PAGE))

    def give_back(self, buffer: memoryview) -> None:
        with self._lock:
            self._free.append(buffer)
