"""Reads any number of bytes from an iterator of blocks."""

from __future__ import annotations

from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator


class ByteStream:
    """No block may be empty. `what` names the stream in the error for an early end."""

    def __init__(self, blocks: Iterator[bytes], what: str) -> None:
        self._blocks = blocks
        self._what = what
        self._buffer = memoryview(b"")
        self.position = 0

    def peek(self, size: int) -> bytes:
        """Returns the next bytes without consuming them. There are fewer only at the end."""
        while len(self._buffer) < size and (block := next(self._blocks, b"")):
            self._buffer = memoryview(bytes(self._buffer) + block)
        return bytes(self._buffer[:size])

    def read_some(self, most: int) -> memoryview:
        """Reads without copying. The result is empty only at the end."""
        self._buffer = self._buffer or memoryview(next(self._blocks, b""))
        part, self._buffer = self._buffer[:most], self._buffer[most:]
        self.position += len(part)
        return part

    def parts(self, size: int) -> Iterator[memoryview]:
        """Yields exactly `size` bytes."""
        while size:
            if not (part := self.read_some(size)):
                raise DamagedArchive(f"it is cut short, at byte {self.position:,} of {self._what}")
            size -= len(part)
            yield part

    def read(self, size: int) -> bytes:
        return b"".join(self.parts(size))

    def skip_zeros(self) -> bool:
        """Skips padding. Returns whether anything follows it."""
        while self.peek(1) == b"\0":
            self.read_some(len(self._buffer) - len(bytes(self._buffer).lstrip(b"\0")))
        return bool(self._buffer)
