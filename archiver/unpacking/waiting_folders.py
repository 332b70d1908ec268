"""Folders get their mode and their time last, once nothing more is written into them."""

from __future__ import annotations

import stat
import time
from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING

from archiver.fs.failures import cause
from archiver.unpacking.allowance import MemoryShare, size_of
from archiver.unpacking.batches import finish_folders
from formats.container.catalog import Row, is_inside, path_key

if TYPE_CHECKING:
    from archiver.base.reporting import Report
    from archiver.unpacking.destination import Destination
    from formats.container.segment import Segment

# Ctrl-C has to end the work within a second. A folder that is not reached stays private.
_CLEAN_UP_SECONDS = 0.4


class WaitingFolders:
    """If entries are sorted, a folder that has been left is done, and takes no more memory."""

    def __init__(self, destination: Destination, report: Report, *, may_return: bool) -> None:
        self._destination = destination
        self._report = report
        self._may_return = may_return  # stripped paths can lead back into any folder
        self._planned: deque[tuple[int, Row]] = deque()
        self._entered: list[Row] = []
        self._for_the_end: dict[bytes, Row] = {}
        self._memory = MemoryShare()

    def add(self, segment: Segment, row: Row) -> bool:
        """Returns False if there is no room for the folder to wait."""
        if not self._memory.take(_weight(row)):
            return False
        if self._may_return or segment.catalog.any_order:
            self._for_the_end[row.path] = row
        else:
            self._planned.append((segment.number, row))
        return True

    def forget(self, path: bytes) -> None:
        """For a name that an entry of another kind has taken."""
        self._for_the_end.pop(path, None)

    def finish_before(self, segment_number: int, last_path: bytes) -> None:
        """To be called when a segment is restored up to its last entry."""
        while self._planned and self._planned[0][0] <= segment_number:
            self._entered.append(self._planned.popleft()[1])
        still_entered, left = [], []
        for row in self._entered:
            if is_inside(last_path, row.path):
                still_entered.append(row)
            elif row.mode & stat.S_IXUSR:
                left.append(row)
            else:  # a later link or copy may need what lies inside
                self._for_the_end[row.path] = row
        self._finish(left[::-1])
        self._entered = still_entered

    def finish_all(self) -> None:
        try:
            self._finish(self._innermost_first())
        except BaseException:
            self.clean_up()
            raise

    def clean_up(self) -> None:
        """Does what it can after an error, which a second one must not hide."""
        deadline = time.monotonic() + _CLEAN_UP_SECONDS
        for row in self._innermost_first():
            if time.monotonic() > deadline:
                return
            with suppress(OSError):
                self._destination.finish_folder(row)

    def _innermost_first(self) -> list[Row]:
        """A folder's mode may close the way to those inside it."""
        rows = [*self._for_the_end.values(), *self._entered, *(row for _, row in self._planned)]
        return sorted(rows, key=lambda row: path_key(row.path), reverse=True)

    def _finish(self, rows: list[Row]) -> None:
        destination = self._destination
        for row in rows:
            self._memory.give_back(_weight(row))
        if destination.takes_batches:
            outcomes = finish_folders(destination.root_fd, destination.metadata, rows)
            for row, error in zip(rows, outcomes, strict=True):
                if error:
                    destination.stop_if_fatal(row.path, error)
                    self._finish_alone(row)
        else:
            for row in rows:
                self._finish_alone(row)

    def _finish_alone(self, row: Row) -> None:
        try:
            self._destination.finish_folder(row)
        except OSError as error:
            self._destination.stop_if_fatal(row.path, error)
            self._report.problem(row.path, f"its mode and time are not restored: {cause(error)}")


def _weight(row: Row) -> int:
    return len(row.path) + size_of(row.details)
