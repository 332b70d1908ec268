"""Folders get their mode and their time last, once nothing more is written into them."""

from __future__ import annotations

import stat
from collections import deque
from typing import TYPE_CHECKING

from formats.catalog import Row, is_inside
from formats.errors import HzError

if TYPE_CHECKING:
    from archiver.fs.destination import Destination


class WaitingFolders:
    """Entries are sorted, so a folder that has been left is done, and takes no more memory."""

    def __init__(self, destination: Destination, *, may_return: bool) -> None:
        self._destination = destination
        self._may_return = may_return  # stripped paths can lead back into any folder
        self._planned: deque[tuple[int, Row]] = deque()
        self._entered: list[Row] = []
        self._for_the_end: list[Row] = []

    def add(self, segment_number: int, row: Row) -> None:
        self._planned.append((segment_number, row))

    def finish_before(self, segment_number: int, last_path: bytes) -> None:
        """To be called when a segment is restored up to its last entry."""
        while self._planned and self._planned[0][0] <= segment_number:
            self._entered.append(self._planned.popleft()[1])
        if self._may_return:
            return
        for position in reversed(range(len(self._entered))):
            if not is_inside(last_path, self._entered[position].path):
                row = self._entered.pop(position)
                if row.mode & stat.S_IXUSR:
                    self._finish(row)
                else:  # a later link or copy may need what lies inside
                    self._for_the_end.append(row)

    def finish_all(self, *, quietly: bool) -> None:
        """`quietly` is for cleaning up after an error, which a second one must not hide."""
        rows = self._for_the_end + self._entered + [row for _, row in self._planned]
        # Longest paths first: a folder's mode may close the way to those inside it.
        for row in sorted(rows, key=lambda row: -len(row.path)):
            try:
                self._finish(row)
            except HzError:
                if not quietly:
                    raise

    def _finish(self, row: Row) -> None:
        try:
            self._destination.finish_folder(row)
        except OSError as error:
            self._destination.give_up(row, error)
