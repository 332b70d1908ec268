"""Restores plain files and folders many at a time, through `batch.c`.

A step that fails is left to the code that restores entries one by one, which knows what to say.
"""

from __future__ import annotations

import os
from itertools import repeat
from typing import TYPE_CHECKING

from archiver.fs import batching
from archiver.fs.atomic import status_of, temporary_name
from archiver.fs.folders import PRIVATE_FOLDER, Cursor
from archiver.unpacking.metadata import SET_ID_BITS
from formats.container.catalog import NANOSECONDS, Row

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Set

    from formats.container.segment import Segment

# An action, a safe path whose folder exists, a mode, a time in seconds and nanoseconds, and where
# a file's bytes start and end in the content.
Step = tuple[int, bytes, int, int, int, int, int]
_NEW_FILE, _REPLACE_FILE, _MAKE_FOLDER, _FINISH_FOLDER = range(4)
_NO_CONTENT = memoryview(b"")


def write_files(
    root_fd: int,
    segment: Segment,
    content: memoryview,
    files: list[tuple[int, bytes]],
    replacing: Set[int],
    is_stopping: Callable[[], bool],
) -> tuple[int, OSError | None]:
    """Takes rows with their paths. Returns how many it has written, and what stopped it."""
    catalog, starts = segment.catalog, segment.starts
    modes, seconds, nanoseconds = catalog.modes, catalog.seconds, catalog.nanoseconds
    temporary, kept_bits = temporary_name(), ~SET_ID_BITS
    written = 0
    while written < len(files) and not is_stopping():
        steps = [
            (
                _REPLACE_FILE if number in replacing else _NEW_FILE,
                path,
                modes[number] & kept_bits,
                seconds[number],
                nanoseconds[number],
                starts[number],
                starts[number + 1],
            )
            for number, path in files[written : written + batching.ENTRIES_PER_CALL]
        ]
        count, error_number = batching.calls.take_steps(root_fd, temporary, tuple(steps), content)
        written += count
        if error_number:
            stop = OSError(error_number, os.strerror(error_number))
            return written, _remove_leftover(root_fd, files[written][1], temporary) or stop
    return written, None


def make_folders(root_fd: int, paths: list[bytes]) -> Iterator[OSError | None]:
    """Yields the outcome of each. After a failure, it goes on only when asked for the next."""
    return _outcomes(root_fd, [(_MAKE_FOLDER, path, PRIVATE_FOLDER, 0, 0, 0, 0) for path in paths])


def finish_folders(root_fd: int, rows: list[Row]) -> Iterator[OSError | None]:
    """Sets their modes and times, and yields as `make_folders` does."""
    steps = [
        (_FINISH_FOLDER, r.path, r.mode & ~SET_ID_BITS, *divmod(r.mtime_ns, NANOSECONDS), 0, 0)
        for r in rows
    ]
    return _outcomes(root_fd, steps)


def _outcomes(root_fd: int, steps: list[Step]) -> Iterator[OSError | None]:
    done = 0
    while done < len(steps):
        some = tuple(steps[done : done + batching.ENTRIES_PER_CALL])
        count, error_number = batching.calls.take_steps(root_fd, b"", some, _NO_CONTENT)
        done += count + bool(error_number)
        yield from repeat(None, count)
        if error_number:
            yield OSError(error_number, os.strerror(error_number))


def _remove_leftover(root_fd: int, path: bytes, temporary: bytes) -> OSError | None:
    """Its failure counts for more than the step's own, after which the work may well go on."""
    first_error = None
    with Cursor(root_fd, keep=1) as cursor:
        for _attempt in range(2):
            try:
                folder_fd, _ = cursor.parent(path)
                if first_error or status_of(temporary, folder_fd):
                    os.unlink(temporary, dir_fd=folder_fd)
                break
            except OSError as error:
                first_error = first_error or error
    return first_error
