"""A pool of large buffers."""

from _thread import allocate_lock

from formats.buffers import allocate

_PAGE = 4096
_LEAST_SPARE = 1 << 20


class BufferPool:
    """Reuses large buffers, since the first touch of each page costs a fault. Threads share it.

    It keeps about `spare` unused bytes, so that the needs of two phases do not add up.
    """

    def __init__(self, spare: int = 1 << 40) -> None:
        self.spare = spare
        self._free: list[memoryview] = []
        self._free_size = 0
        self._lock = allocate_lock()

    def take(self, size: int) -> memoryview:
        """Returns a buffer that is at most half as large again, since it may be kept for long."""
        with self._lock:
            for position in reversed(range(len(self._free))):
                if size <= len(self._free[position]) <= size + size // 2 + _PAGE:
                    self._free_size -= len(self._free[position])
                    return self._free.pop(position)
            # As much is given up for the new one, so those that fit nothing do not pile up.
            self._shrink_to(self._free_size - size, keep=0)
        # There are two sizes for each power of two, so that most frames fit the same buffers.
        power = max(1 << (size - 1).bit_length(), _PAGE)
        return allocate(power if 2 * power <= 3 * size or power == _PAGE else power // 4 * 3)

    def give_back(self, buffer: memoryview) -> None:
        with self._lock:
            self._free.append(buffer)
            self._free_size += len(buffer)
            self._shrink_to(max(self.spare, _LEAST_SPARE), keep=1)

    def _shrink_to(self, size: int, keep: int) -> None:
        while len(self._free) > keep and self._free_size > size:
            self._free_size -= len(self._free.pop(0))
