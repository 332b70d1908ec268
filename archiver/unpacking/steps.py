"""The steps that restore entries, and the fast path that takes many of them in one call to C."""

from __future__ import annotations

import os
from array import array
from operator import attrgetter

from archiver.fs import batching
from archiver.fs.atomic import temporary_name
from formats.container.catalog import NO_DETAILS, Details
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

# The actions that both batch.c and python_steps.py know.
WRITE_FILE = 0
REPLACE_FILE = 1  # the name is taken, and --force is given
MAKE_FOLDER = 2  # it is private until it is finished
FINISH_FOLDER = 3  # gives it its metadata
MAKE_SYMLINK = 4
MAKE_HARD_LINK = 5  # to `target`, which this run has restored
# Those that only Python knows.
WRITE_PIECES = 6  # a row of a file that has holes, spans segments, or had a fault when packed
FOLLOW_REFERENCE = 7  # a copy of an earlier entry, or a hard link to one
MAKE_NODE = 8  # a FIFO or a device
MAKE_ACL_FOLDER = 9  # a folder that is to get a default ACL
# For the folders above the chosen entries. `parent_folders.py` plans these.
MAKE_PARENT = 10  # one that is not chosen itself: an old folder stays as it is
MAKE_FOLDER_EARLY = 11  # MAKE_FOLDER, before the folder's row has come
MAKE_PARENT_EARLY = 12  # MAKE_PARENT, likewise
IMPLY_FOLDER = 13  # one that has no row so far: it gets the default mode
ADOPT_PARENT = 14  # MAKE_PARENT, but only for a folder that IMPLY_FOLDER has made

NO_OWNER = -1
NO_ROW = -1
ACTION, PATH, ROW = attrgetter("action"), attrgetter("path"), attrgetter("row")


class Step(NamedTuple):
    """One change to the destination. batch.c reads the fields in this order."""

    action: int
    path: bytes  # in the destination; it has passed `names.is_safe`
    row: int = NO_ROW  # of the segment's catalog
    mode: int = 0  # without an owner, it has no setuid or setgid bit
    seconds: int = 0
    nanoseconds: int = 0
    start: int = 0  # of the row's bytes in the segment's content
    end: int = 0
    uid: int = NO_OWNER  # on this machine
    gid: int = NO_OWNER
    attributes: tuple[tuple[bytes, bytes], ...] = ()  # those to set, in their order
    target: bytes = b""  # of a symlink or a hard link
    details: Details = NO_DETAILS

    def with_action(self, action: int) -> Step:
        """Like `_replace`, which is too slow to call for every folder."""
        return tuple.__new__(Step, (action, *self[1:]))


def fast_path(
    root_fd: int,
    steps: list[Step],
    content: memoryview,
    on_taken: Callable[[list[Step]], object],
    leading_allowed: Callable[[list[Step]], list[Step]] = lambda steps: steps,
) -> Iterator[tuple[Step, OSError | None]]:
    """Lets C take the steps in order, and yields each that it does not, with the error if any.

    C goes on when the caller asks for the next. A step that fails leaves no file behind.
    `leading_allowed` cuts a batch short before the first step that C must not try.
    """
    temporary = temporary_name()
    position, batch_size = 0, batching.ENTRIES_PER_CALL
    while position < len(steps):
        batch, count, error = [], array("q", [0]), 0
        if batching.AVAILABLE and steps[position].action <= MAKE_HARD_LINK:
            batch = leading_allowed(steps[position : position + batch_size])
        if batch:
            try:
                error = batching.calls.take_steps(root_fd, temporary, tuple(batch), content, count)
            finally:  # after Ctrl-C too, since the folders that were made must be finished
                on_taken(batch[: count[0]])
        position += count[0]
        # C parses a whole batch before it starts, so batches shrink while steps keep failing.
        batch_size = min(2 * count[0] + 8, batching.ENTRIES_PER_CALL)
        if error or not batch:
            yield steps[position], OSError(error, os.strerror(error)) if error else None
            position += 1
