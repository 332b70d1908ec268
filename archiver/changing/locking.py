"""Two changes of one archive take turns, and none overwrites what another program has written."""

from __future__ import annotations

import errno
import fcntl
import os
import stat
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.fs.failures import Attempt
from archiver.fs.folders import OPEN_FILE, identity, release
from formats.errors import HzError, UsageError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.base.reporting import Report


@contextmanager
def locked(path: bytes, report: Report) -> Iterator[Callable[[], None]]:
    """Gives the check to make before the rename. It also serves where there are no locks."""
    while True:
        with Attempt("read", path or "''"):
            if not stat.S_ISREG(os.stat(path).st_mode):
                raise UsageError(
                    f"{shown(path)} is not a regular file, so it cannot be changed",
                    "Name the archive's file.",
                )
            fd = _open(path)
        try:
            _lock(fd, path, report)
            with Attempt("read", path):
                version = _version(os.fstat(fd))
                is_current = version == _version(os.stat(path))
            if is_current:  # or else the change that came first has renamed a new one into place
                yield partial(_require_version, path, version)
                return
        finally:
            release(fd)


def _open(path: bytes) -> int:
    """NFS locks only a file that is open for writing. Nothing is ever written through it."""
    fd = os.open(path, OPEN_FILE)
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno == errno.EBADF and os.access(path, os.W_OK):
            release(fd)
            return os.open(path, OPEN_FILE | os.O_RDWR)
    return fd


def _lock(fd: int, path: bytes, report: Report) -> None:
    with suppress(OSError):
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            report.warn(f"waiting for another program that is changing {shown(path)}")
            fcntl.flock(fd, fcntl.LOCK_EX)


def _version(status: os.stat_result) -> tuple[int, ...]:
    return *identity(status), status.st_size, status.st_mtime_ns


def _require_version(path: bytes, version: tuple[int, ...]) -> None:
    with Attempt("read", path), suppress(FileNotFoundError):
        if _version(os.stat(path)) == version:
            return
    raise HzError(
        f"{shown(path)} was changed by another program meanwhile, so this change is not made",
        "Run the command again.",
    )
