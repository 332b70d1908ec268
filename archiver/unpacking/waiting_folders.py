"""Folders get their mode and their time last, once nothing more is written into them."""

from __future__ import annotations

import stat
from typing import TYPE_CHECKING

from archiver.unpacking.size_limit import MemoryLimit, size_of
from archiver.unpacking.steps import FINISH_FOLDER, Step
from formats.container.catalog import path_key

if TYPE_CHECKING:
    from archiver.base.reporting import Report

_CANNOT_WAIT = "restored without its metadata: too many folders have huge paths or attributes"


class WaitingFolders:
    """Holds the step that finishes each folder. Steps come out with the innermost folder first,
    since a folder's mode may close the way to those inside it.
    """

    def __init__(self, report: Report) -> None:
        self._report = report
        self._open: dict[bytes, Step] = {}
        # Those that cannot be entered once finished: a later link or copy may need their content.
        self._closed: dict[bytes, Step] = {}
        self._memory = MemoryLimit()

    def add(self, step: Step) -> None:
        """Takes the step that has made a folder."""
        if self._memory.take(len(step.path) + size_of(step.details)):
            self.remove(step.path)
            waiting = self._open if step.mode & stat.S_IXUSR else self._closed
            waiting[step.path] = step.with_action(FINISH_FOLDER)
        else:
            self._report.problem(step.path, _CANNOT_WAIT)

    def remove_all(self, finished: list[Step]) -> None:
        for step in finished:
            self.remove(step.path)

    def remove(self, path: bytes) -> None:
        """Forgets a folder that is finished, or whose name another entry has taken."""
        if step := self._open.pop(path, None) or self._closed.pop(path, None):
            self._memory.give_back(len(path) + size_of(step.details))

    def left_behind(self, last_path: bytes) -> list[Step]:
        """The steps for the folders that sorted entries after `last_path` cannot lie in."""
        end = path_key(last_path) + b"\0"
        keys = ((path, path_key(path) + b"\0") for path in sorted(self._open, reverse=True))
        return [self._open[path] for path, key in keys if key < end and not end.startswith(key)]

    def all(self) -> list[Step]:
        waiting = self._open | self._closed
        return [waiting[path] for path in sorted(waiting, reverse=True)]
