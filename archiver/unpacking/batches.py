"""Restores whole files, folders and hard links many at a time, through `batch.c`.

A step that fails is left to the code that restores entries one by one, which knows what to say.
"""

from __future__ import annotations

import os
import struct
from functools import cache
from itertools import repeat
from typing import TYPE_CHECKING

from archiver.fs import batching
from archiver.fs.atomic import status_of, temporary_name
from archiver.fs.folders import PRIVATE_FOLDER, Cursor
from archiver.unpacking.metadata import SET_ID_BITS, MetadataWriter
from formats.container.catalog import NANOSECONDS, NO_DETAILS, Catalog, Details, Row

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Set

    from formats.container.segment import Segment

# An action, a safe path whose folder exists, a mode, a time in seconds and nanoseconds, and where
# a file's bytes start and end in the content. Then, as far as it has them: a user and a group,
# packed attributes, and the path of a hard link's original.
Step = tuple[int | bytes, ...]
_NEW_FILE, _REPLACE_FILE, _MAKE_FOLDER, _FINISH_FOLDER, _HARD_LINK = range(5)
_NO_OWNER = (-1, -1)
_VALUE_SIZE = struct.Struct("=I")
_NO_CONTENT = memoryview(b"")


def write_files(
    root_fd: int,
    metadata: MetadataWriter,
    segment: Segment,
    content: memoryview,
    files: list[tuple[int, bytes]],
    replacing: Set[int],
    is_stopping: Callable[[], bool],
) -> tuple[int, OSError | None]:
    """Takes rows with their paths. Returns how many it has written, and what stopped it."""
    catalog, starts = segment.catalog, segment.starts
    modes, seconds, nanoseconds = catalog.modes, catalog.seconds, catalog.nanoseconds
    temporary, kept_bits = temporary_name(), _kept_bits(metadata)
    owner_of = _owners(metadata, catalog)
    written = 0
    while written < len(files) and not is_stopping():
        some = files[written : written + batching.ENTRIES_PER_CALL]
        steps: list[Step] = [
            (
                _REPLACE_FILE if number in replacing else _NEW_FILE,
                path,
                modes[number] & kept_bits,
                seconds[number],
                nanoseconds[number],
                starts[number],
                starts[number + 1],
            )
            for number, path in some
        ]
        if metadata.sets_owners or catalog.details:
            for position, (number, _) in enumerate(some):
                attributes = _packed(metadata, catalog.details.get(number, NO_DETAILS))
                owner = owner_of(catalog.uids[number], catalog.gids[number])
                steps[position] += (*owner, attributes)
        count, error_number = batching.calls.take_steps(root_fd, temporary, tuple(steps), content)
        written += count
        if error_number:
            stop = OSError(error_number, os.strerror(error_number))
            return written, _remove_leftover(root_fd, files[written][1], temporary) or stop
    return written, None


def make_folders(root_fd: int, paths: list[bytes]) -> Iterator[OSError | None]:
    """Yields the outcome of each. After a failure, it goes on only when asked for the next."""
    return _outcomes(root_fd, [(_MAKE_FOLDER, path, PRIVATE_FOLDER, 0, 0, 0, 0) for path in paths])


def finish_folders(
    root_fd: int, metadata: MetadataWriter, rows: list[Row]
) -> Iterator[OSError | None]:
    """Gives them their metadata, and yields as `make_folders` does."""
    kept_bits = _kept_bits(metadata)
    steps: list[Step] = [
        (_FINISH_FOLDER, r.path, r.mode & kept_bits, *divmod(r.mtime_ns, NANOSECONDS), 0, 0)
        for r in rows
    ]
    for position, row in enumerate(rows):
        if metadata.sets_owners or row.details.attributes:
            owner = metadata.owner(row) if metadata.sets_owners else _NO_OWNER
            steps[position] += (*owner, _packed(metadata, row.details))
    return _outcomes(root_fd, steps)


def make_links(root_fd: int, links: list[tuple[bytes, bytes]]) -> Iterator[OSError | None]:
    """Takes each new path with that of a restored file, and yields as `make_folders` does."""
    return _outcomes(
        root_fd,
        [(_HARD_LINK, path, 0, 0, 0, 0, 0, *_NO_OWNER, b"", original) for path, original in links],
    )


def _kept_bits(metadata: MetadataWriter) -> int:
    """A step whose owner is refused fails before it sets a mode."""
    return ~0 if metadata.sets_owners else ~SET_ID_BITS


def _owners(metadata: MetadataWriter, catalog: Catalog) -> Callable[[int, int], tuple[int, int]]:
    """From a stored user and group to those of a step."""

    @cache
    def owner(uid: int, gid: int) -> tuple[int, int]:
        user, group = catalog.users.get(uid, b""), catalog.groups.get(gid, b"")
        row = Row(b"", uid=uid, gid=gid, user=user, group=group)
        return metadata.owner(row) if metadata.sets_owners else _NO_OWNER

    return owner


def _packed(metadata: MetadataWriter, details: Details) -> bytes:
    if not details.attributes:
        return b""
    return b"".join(
        name + b"\0" + _VALUE_SIZE.pack(len(value)) + value
        for name, value in metadata.attributes(details).items()
    )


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
