"""A descriptor that waits until it is ready, even if it is non-blocking.

That flag is shared with every process that has the descriptor, so hz must not clear it, and any
of them may set it at any time.
"""

from __future__ import annotations

import io

TYPE_CHECKING = False
if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer


class BlockingFile(io.FileIO):
    # These two go through `readinto`. Those of `FileIO` take a pause for the end.
    read = io.RawIOBase.read  # type: ignore[assignment]
    readall = io.RawIOBase.readall

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        while (size := super().readinto(buffer)) is None:
            wait_until_ready(self.fileno(), writing=False)
        return size

    def write(self, data: ReadableBuffer, /) -> int:
        while (size := super().write(data)) is None:
            wait_until_ready(self.fileno(), writing=True)
        return size


def wait_until_ready(fd: int, *, writing: bool) -> None:
    import selectors  # `select.select` cannot take a descriptor above 1023

    with selectors.DefaultSelector() as selector:
        selector.register(fd, selectors.EVENT_WRITE if writing else selectors.EVENT_READ)
        selector.select()
