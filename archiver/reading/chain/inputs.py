"""Keeps a chain of any length within a few file descriptors, by opening bases again on demand."""

from __future__ import annotations

import os
import threading

from archiver.base.names import shown
from archiver.base.protection import Keys
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from archiver.storage.input import Input

# An archive in volumes takes two descriptors, and `diff` has two chains.
_MOST_OPEN = 16


class InputPool:
    """Closes the input that was used longest ago. Threads and forked processes may share it."""

    def __init__(self, open_input: Callable[[bytes, Keys], Input]) -> None:
        self._open_input = open_input
        self._open: dict[PooledInput, None] = {}  # the last used last
        self._is_closed = False
        # One for each process: a fork may happen while another thread holds the parent's.
        self._locks: dict[int, threading.Lock] = {}

    def add(self, path: bytes, source: Input) -> PooledInput:
        pooled = PooledInput(self, os.path.join(os.getcwdb(), path) if path[:1] != b"/" else path)
        pooled.current = source
        self._make_room()
        self._open[pooled] = None
        return pooled

    def close(self) -> None:
        with self._lock():
            self._is_closed = True
            while self._open:
                self._open.popitem()[0].current.close()

    def call(self, pooled: PooledInput, method: str, *arguments: object) -> Any:
        """Calls a method of the input, which stays open meanwhile."""
        with self._lock():
            if pooled in self._open:
                del self._open[pooled]
            else:
                self._reopen(pooled)
            self._open[pooled] = None
            return getattr(pooled.current, method)(*arguments)

    def _lock(self) -> threading.Lock:
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def _make_room(self) -> None:
        if len(self._open) >= _MOST_OPEN:
            oldest = next(iter(self._open))
            del self._open[oldest]
            oldest.current.close()

    def _reopen(self, pooled: PooledInput) -> None:
        """The inode tells a replaced file in plain words. The known index proves every read."""
        old = pooled.current
        if self._is_closed:
            raise UsageError(f"{shown(old.name)} is already closed")
        self._make_room()
        message = f"{shown(old.name)} was replaced or removed while it was read"
        gone = HzError(message, "Run the command again.")
        if not os.path.isfile(pooled.path) and not old.has_volumes:
            raise gone
        new = self._open_input(pooled.path, Keys(file_key=old.file_key))
        if (new.identities, new.size) != (old.identities, old.size):
            new.close()
            raise gone
        pooled.current = new


class PooledInput:
    """Stands in for an `Input`. What does not read is answered by the last one, open or not."""

    current: Input

    def __init__(self, pool: InputPool, path: bytes) -> None:
        self._pool, self.path = pool, path

    def __getattr__(self, name: str) -> Any:
        if name in ("read", "read_into", "ends_at", "verify_recovery"):
            return lambda *arguments: self._pool.call(self, name, *arguments)
        return getattr(self.current, name)
