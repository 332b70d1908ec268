"""The edge of the public API: what callers pass in, and the one kind of error that comes out."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from contextlib import contextmanager

from archiver.base.options import BEST_LEVEL
from archiver.base.reporting import Progress, Report
from archiver.fs.failures import unforeseen
from formats.container.limits import FRAME_SIZES
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.storage.streams import Readable, Writable

AnyPath = str | bytes | os.PathLike[str] | os.PathLike[bytes]
_PATH_TYPES = (str, bytes, os.PathLike)
_Level = TypeVar("_Level", int, int | None)


def as_level(level: _Level, fast: bool, best: bool) -> _Level:
    if fast and best:
        raise UsageError("`fast` contradicts `best`", "Choose one.")
    return 1 if fast else BEST_LEVEL if best else level


def as_frame_size(size: int | None) -> int | None:
    if size is not None and (type(size) is not int or size not in FRAME_SIZES):
        raise UsageError(f"cannot use frames of {size!r} bytes", "Give a size from 16K to 64M.")
    return size


def as_bytes(path: AnyPath) -> bytes:
    try:
        encoded = os.fsencode(path)
    except (TypeError, UnicodeError):
        encoded = b"\0"
    if b"\0" in encoded:
        raise UsageError(f"{repr(path)[:80]} is not a possible path")
    return encoded


def all_as_bytes(paths: AnyPath | Iterable[AnyPath]) -> tuple[bytes, ...]:
    """One path alone is taken as a list of one, not as a list of its letters."""
    if isinstance(paths, _PATH_TYPES) or not isinstance(paths, Iterable):
        return (as_bytes(paths),)
    return tuple(map(as_bytes, paths))


def as_source(archive: AnyPath | Readable) -> bytes | Readable:
    if isinstance(archive, _PATH_TYPES):
        return as_bytes(archive)
    _require_binary(archive, "read")
    return archive


def as_target(archive: AnyPath | Writable) -> bytes | Writable:
    if isinstance(archive, _PATH_TYPES):
        return as_bytes(archive)
    _require_binary(archive, "write")
    return archive


def _require_binary(stream: object, method: str) -> None:
    is_unfit = isinstance(stream, io.TextIOBase) or getattr(stream, "closed", False)
    if is_unfit or not hasattr(stream, method):
        raise UsageError(f"cannot {method} {stream!r}", "Give a path, or an open binary file.")


@contextmanager
def translated_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError) as error:
        raise unforeseen(error) from error


class _Cancelled(BaseException):
    """Carries the callback's exception past the handlers that would take it for hz's own."""

    def __init__(self, error: Exception) -> None:
        self.error = error


@contextmanager
def reporting(progress: Callable[[Progress], object] | None) -> Iterator[Report]:
    def on_progress(state: Progress) -> None:
        try:
            if progress:
                progress(state)
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        yield Report(on_progress if progress else None)
    except _Cancelled as cancelled:
        raise cancelled.error from cancelled.error.__cause__
