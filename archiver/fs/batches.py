"""Writes a segment's plain files from a worker thread, folder by folder, through `batch.c`."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from archiver.fs import batching
from archiver.fs.atomic import status_of, temporary_name
from archiver.fs.folders import Cursor
from archiver.fs.metadata import SET_ID_BITS

if TYPE_CHECKING:
    from collections.abc import Callable, Set

    from formats.segment import Segment


class Batch(NamedTuple):
    """Files for one folder, which exists."""

    folder: bytes
    rows: list[int]
    names: list[bytes]
    old_names: Set[bytes]  # a file may replace one of these, and no other


def write_batches(
    root_fd: int,
    batches: list[Batch],
    segment: Segment,
    content: memoryview,
    is_stopping: Callable[[], bool],
) -> tuple[int, OSError | None]:
    """Returns how many files it has written, counted through all batches, and what stopped it."""
    catalog, starts = segment.catalog, segment.starts
    sizes, modes = catalog.sizes, catalog.modes
    seconds, nanos = catalog.seconds, catalog.nanoseconds
    temporary = temporary_name()
    written = 0
    with Cursor(root_fd, keep=4) as cursor:
        for batch in batches:
            old = batch.old_names
            files = tuple(
                (
                    name,
                    starts[n],
                    sizes[n],
                    modes[n] & ~SET_ID_BITS,
                    seconds[n],
                    nanos[n],
                    name in old,
                )
                for n, name in zip(batch.rows, batch.names, strict=True)
            )
            try:
                folder_fd = cursor.open(batch.folder)
            except OSError as error:
                return written, error
            for first in range(0, len(files), batching.calls.MAX_FILES):
                if is_stopping():
                    return written, None
                some = files[first : first + batching.calls.MAX_FILES]
                count, number = batching.calls.write_files(folder_fd, temporary, some, content)
                written += count
                if number:
                    stop = OSError(number, os.strerror(number))
                    return written, _remove_leftover(temporary, folder_fd) or stop
    return written, None


def _remove_leftover(temporary: bytes, folder_fd: int) -> OSError | None:
    """Its failure counts for more than the batch's own, after which the work may well go on."""
    try:
        if status_of(temporary, folder_fd):
            os.unlink(temporary, dir_fd=folder_fd)
    except OSError as error:
        with suppress(OSError):
            os.unlink(temporary, dir_fd=folder_fd)
        return error
    return None
