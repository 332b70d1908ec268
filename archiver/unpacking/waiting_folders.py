"""Folders get their mode and their time last, once nothing more is written into them."""

from __future__ import annotations

import stat

from archiver.unpacking.size_limit import LARGEST_ORDINARY, MemoryLimit, size_of
from archiver.unpacking.steps import FINISH_FOLDER, PATH, Step
from formats.container.catalog import NO_DETAILS, path_key, path_keys
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

    from archiver.base.reporting import Report

_CANNOT_WAIT = "restored without its metadata: too many folders have huge paths or attributes"


class WaitingFolders:
    """Holds the step that finishes each folder. Steps come out with the innermost folder first,
    since a folder's mode may close the way to those inside it.
    """

    def __init__(self, report: Report) -> None:
        self._report = report
        self._waiting: dict[bytes, Step] = {}
        # Left behind, but their modes would shut out a later link or copy that needs their content.
        self._closed: dict[bytes, Step] = {}
        self._memory = MemoryLimit()

    def __contains__(self, path: bytes) -> bool:
        """Whether the folder is this run's to give a mode and a time."""
        return path in self._waiting

    def add(self, made: Iterable[Step]) -> None:
        """Takes the steps that have made folders."""
        for step in made:
            is_ordinary = step.details is NO_DETAILS and len(step.path) <= LARGEST_ORDINARY
            if is_ordinary or self._memory.take(len(step.path) + size_of(step.details)):
                self._waiting[step.path] = step.with_action(FINISH_FOLDER)
            else:
                self._report.problem(step.path, _CANNOT_WAIT)

    def remove(self, steps: Iterable[Step]) -> None:
        """Forgets the folders that these steps have finished, or have taken the names of."""
        for path in map(PATH, steps):
            step = self._waiting.pop(path, None)
            if step and (step.details is not NO_DETAILS or len(path) > LARGEST_ORDINARY):
                self._memory.give_back(len(path) + size_of(step.details))

    def left_behind(self, last_path: bytes) -> list[Step]:
        """The steps for the folders that sorted entries after `last_path` cannot lie in."""
        paths, end = sorted(self._waiting, reverse=True), path_key(last_path) + b"\0"
        left = []
        for path, key in zip(paths, path_keys(paths), strict=True):
            if key < end and not end.startswith(key + b"\0"):
                if self._waiting[path].mode & stat.S_IXUSR:
                    left.append(self._waiting[path])
                else:
                    self._closed[path] = self._waiting.pop(path)
        return left

    def all(self) -> list[Step]:
        waiting = self._waiting | self._closed
        return [waiting[path] for path in sorted(waiting, reverse=True)]
