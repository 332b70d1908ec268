"""Makes, replaces and reads back entries in the destination, with regard to what is there.

Everything is reached through a `Cursor`, which follows no symlink, so nothing outside can be.
"""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress

from archiver.fs import acl
from archiver.fs.atomic import Pending, status_of
from archiver.fs.failures import cause
from archiver.fs.folders import BLOCKED, OPEN_FILE, PRIVATE_FOLDER, Cursor, list_folder
from archiver.fs.metadata import path_through
from archiver.unpacking.case_folding import CaseFolding
from archiver.unpacking.metadata import change_mode
from archiver.unpacking.refusals import (
    ENTRY_ERRORS,
    Subtrees,
    exists_error,
    is_empty_folder,
    location_in,
    occupied_error,
    stop_if_fatal,
)
from archiver.unpacking.steps import REPLACE_FILE, WRITE_PIECES, Step
from formats.container.catalog import is_inside
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Set

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report

_FOLDED = "this file system takes it for another name that is already there"


class Destination:
    """Paths are safe ones, relative to the root. Only one thread may call the methods."""

    def __init__(
        self,
        location: bytes,
        root_fd: int,
        barred: Subtrees,
        options: UnpackOptions,
        report: Report,
    ) -> None:
        self._location = location
        self._barred = barred
        self._options = options
        self._report = report
        self._cursor = Cursor(root_fd, keep=8)
        self._source_cursor = Cursor(root_fd, keep=2)
        self._folding = CaseFolding(root_fd)
        self._listings: dict[bytes, set[bytes]] = {}  # of the last folder and those above it
        self._opened_up: dict[bytes, int] = {}  # old folders that are to get their modes back
        # The folders that are this run's to give a mode and a time, should their rows come later.
        self._early: set[bytes] = set()
        self._implied = Subtrees()

    def close(self) -> None:
        for path, mode in reversed(self._opened_up.items()):
            try:
                folder_fd, name = self._cursor.parent(path)
                change_mode(name, mode, folder_fd)
            except OSError as error:
                self._report.problem(path, f"its mode is not put back: {cause(error)}")
        self._cursor.close()
        self._source_cursor.close()
        self._folding.close()

    def heed_old_names(self, steps: list[Step]) -> list[Step]:
        """Changes the steps whose names are taken: C may replace a file, but Python skips one."""
        action = REPLACE_FILE if self._options.force else WRITE_PIECES
        places = (step.path.rpartition(b"/") for step in steps)
        return [
            step.with_action(action) if name in self._old_names(folder) else step
            for step, (folder, _, name) in zip(steps, places, strict=True)
        ]

    def _old_names(self, folder: bytes) -> Set[bytes]:
        """The names that stood in a folder before this run. Any that it misses are only slower."""
        if folder not in self._listings:
            self._listings = {
                f: names for f, names in self._listings.items() if is_inside(folder, f)
            }
            self._listings[folder] = set()
            try:
                if not folder or self._folding.is_exact(folder):
                    self._listings[folder] = list_folder(self._cursor.open(folder))
            except OSError as error:  # any other is told by the steps that meet it
                self.stop_if_fatal(folder, error)
        return self._listings[folder]

    def stop_if_fatal(self, path: bytes, error: OSError) -> None:
        stop_if_fatal(self._location, path, error)

    def give_up(self, path: bytes, error: OSError) -> None:
        """Names the entry as not restored, or ends the work if the error is not its alone."""
        self.stop_if_fatal(path, error)
        if error.errno == errno.EEXIST:  # another process has taken the name meanwhile
            if not self._options.skip_existing:
                raise exists_error(location_in(self._location, path)) from error
        elif error.errno in BLOCKED:
            self._report.problem(path, "not restored: its path leads through a link or a file")
        else:
            self._report.problem(path, f"not restored: {cause(error)}")

    def imply_folder(self, path: bytes) -> None:
        """Makes a folder and those above it with the default mode, as far as they are missing."""
        self._refuse_barred(path)
        end = 0
        try:
            while end < len(path):  # to the topmost one that is missing
                end = (path + b"/").index(b"/", end + 1)
                self._cursor.open(path[:end])
        except FileNotFoundError:
            self._implied[path[:end]] = "implied"
            self._cursor.open(path, create=True)

    def is_implied(self, path: bytes) -> bool:
        """Whether the folder exists, and `imply_folder` has made it or one above it."""
        return bool(self._implied.find(path)) and self._folding.is_exact(path)

    def make_folder_early(self, path: bytes, *, only_if_missing: bool) -> None:
        if self.make_folder(path, only_if_missing=only_if_missing):
            self._early.add(path)

    def make_folder(self, path: bytes, *, only_if_missing: bool = False) -> bool:
        """Returns whether the folder is this run's to give a mode and a time."""
        self._refuse_barred(path)
        if path in self._early:
            self._early.remove(path)
            return True
        parent_fd, name = self._cursor.parent(path, create=True)
        try:
            os.mkdir(name, PRIVATE_FOLDER, dir_fd=parent_fd)
        except FileExistsError:
            existing = os.lstat(name, dir_fd=parent_fd)
            if stat.S_ISDIR(existing.st_mode):
                mode = stat.S_IMODE(existing.st_mode)
                return self.is_implied(path) or self._merge_into(path, mode, only_if_missing)
            if only_if_missing or not self.make_way(path):
                return False
            with Pending(parent_fd, name) as pending:
                os.mkdir(pending.name, PRIVATE_FOLDER, dir_fd=parent_fd)
                pending.swap_in()
        return True

    def suspend_default_acl(self, step: Step) -> None:
        """Removes the default ACL of a folder that is to get one, until the folder is finished.

        It may have one from an earlier unpack, and would hand it down to files stored without.
        """
        if acl.DEFAULT in dict(step.attributes):
            with suppress(PermissionError):
                acl.remove(path_through(*self._cursor.parent(step.path)), acl.DEFAULT)

    def begin(self, path: bytes) -> Pending | None:
        """A temporary name for the entry. None if the entry is to be skipped."""
        return Pending(*self._cursor.parent(path, create=True)) if self.make_way(path) else None

    def publish(self, pending: Pending, path: bytes) -> None:
        try:
            pending.publish(replace=self._options.force)
        except IsADirectoryError:
            if not is_empty_folder(pending.final_name, pending.folder_fd):
                raise occupied_error(location_in(self._location, path)) from None
            pending.swap_in()
        self._early.discard(path)

    def make_link(self, pending: Pending, restored_path: bytes) -> bool:
        """Links to what this run has restored. False if that cannot be done here."""
        try:
            folder_fd, name = self._source_cursor.parent(restored_path)
            os.link(
                name,
                pending.name,
                src_dir_fd=folder_fd,
                dst_dir_fd=pending.folder_fd,
                follow_symlinks=False,
            )
        except OSError as error:
            if error.errno not in ENTRY_ERRORS or error.errno == errno.EINTR:
                raise
            return False
        return True

    def open_restored(self, path: bytes, flags: int = OPEN_FILE) -> int:
        folder_fd, name = self._source_cursor.parent(path)
        return os.open(name, flags | os.O_NOFOLLOW, dir_fd=folder_fd)

    def _merge_into(self, path: bytes, mode: int, keeps_metadata: bool) -> bool:
        """With --force, an old folder is opened up to its owner while it is filled."""
        self._refuse_folded_name(path)
        if not self._options.force:
            return False
        if mode & stat.S_IRWXU != stat.S_IRWXU:
            parent_fd, name = self._cursor.parent(path)
            try:
                change_mode(name, mode | stat.S_IRWXU, parent_fd)
                self._opened_up[path] = mode
            except OSError as error:  # it is someone else's, and may let us in as it is
                self.stop_if_fatal(path, error)
        if not keeps_metadata:
            self._opened_up.pop(path, None)
        return not keeps_metadata

    def make_way(self, path: bytes) -> bool:
        """Whether the entry may be written. Raises if its name is taken and may not be."""
        self._refuse_barred(path)
        parent_fd, name = self._cursor.parent(path, create=True)
        if status_of(name, parent_fd) is None:
            return True
        self._refuse_folded_name(path)
        if not (self._options.force or self._options.skip_existing):
            raise exists_error(location_in(self._location, path))
        return self._options.force

    def _refuse_folded_name(self, path: bytes) -> None:
        if not self._folding.is_exact(path):
            self._barred[path] = _FOLDED  # or a folder's content would land in its namesake
            self._refuse_barred(path)

    def _refuse_barred(self, path: bytes) -> None:
        if reason := self._barred.find(path):
            raise OSError(errno.EPERM, reason)
