"""Walks the sources in the archive's order, with few open descriptors at any depth."""

from __future__ import annotations

import errno
import os
import stat
import time
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import shown
from archiver.fs import batching
from archiver.fs.batching import ENTRIES_PER_CALL
from archiver.fs.failures import cause
from archiver.fs.folders import OPEN_FOLDER, identity, open_long_path
from archiver.fs.metadata import NO_ATTRIBUTE_CALLS, can_read_attributes
from archiver.sources.disk.folder import Folder
from archiver.sources.disk.paths import SourcePath, require_same_file
from formats.container import limits
from formats.container.catalog import is_inside, path_key
from formats.container.rules import path_fits
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterator
    from typing import TypeVar

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.sources.disk.exclusions import Origin
    from archiver.sources.disk.folder import Entered
    from archiver.sources.disk.gitignore import Ignores
    from archiver.storage.streams import Readable

    Item = TypeVar("Item")

_OPEN_FOLDERS = 12
# No file system has longer names, so in a folder with this much room every path fits.
_LONGEST_NAME = 4096


class Found(NamedTuple):
    """One entry. The descriptor is good until the scan goes on; None is the working folder."""

    folder_fd: int | None
    name: bytes
    path: bytes
    location: bytes
    stream: Readable | None = None  # the content of a file that is on no disk


class Single(NamedTuple):
    found: Found
    status: os.stat_result


class Run(NamedTuple):
    """Neighbours that their folder lists as regular files. None has been looked at yet."""

    folder_fd: int
    path_prefix: bytes
    location_prefix: bytes
    names: list[bytes]
    may_be_plain: bool = True  # not if a batch has stopped at it

    def found(self, name: bytes) -> Found:
        return Found(self.folder_fd, name, self.path_prefix + name, self.location_prefix + name)


class Batch:
    """The next names of a folder, for `walk.c` to take as many of as it can, with all inside."""

    def __init__(self, folder: Folder, fd: int, stack: list[Folder]) -> None:
        self._folder = folder
        self.location_prefix = folder.location_prefix
        self._stack = stack
        self._names = tuple(folder.names[: -ENTRIES_PER_CALL - 1 : -1])
        sets = folder.not_files, folder.folders
        self.listing = (fd, folder.identity[0], folder.path_prefix, self._names, *sets)
        self.has_met_unusual = True

    def advance(self, taken: int, rows: int, entered: list[Entered]) -> None:
        del self._folder.names[len(self._folder.names) - taken :]
        for inner in entered:
            _push(self._stack, self._stack[-1].half_done(*inner))
        is_through = taken == len(self._names) and not entered
        self.has_met_unusual = rows < ENTRIES_PER_CALL and not is_through


def _push(stack: list[Folder], folder: Folder) -> None:
    stack.append(folder)
    if len(stack) > _OPEN_FOLDERS:
        stack[-_OPEN_FOLDERS - 1].close()


def why_unreadable(error: OSError) -> str:
    if error.errno == errno.ENOENT:
        return "not packed: it has vanished, or never existed"
    return f"not packed: {cause(error)}"


def _status_of_new_file() -> os.stat_result:
    fields = (stat.S_IFREG | 0o644, 0, 0, 1, os.geteuid(), os.getegid(), 0, 0, 0, 0)
    return os.stat_result(fields, {"st_mtime_ns": time.time_ns()})


class Scanner:
    """Merges the sources, which `sources.in_order` has sorted, with the walks of their folders."""

    def __init__(self, sources: list[SourcePath], options: PackOptions, report: Report) -> None:
        self._sources = sources[::-1]
        self._options = options
        self._report = report
        self._stack: list[Folder] = []
        self._last_leaf: bytes | None = None
        self._excluded = None
        if options.exclude:
            from archiver.sources.disk.exclusions import Exclusions

            self._excluded = Exclusions(sources, options)

    def scan(self) -> Generator[Single | Run, None, None]:
        return self._scan(self._take_children)

    def scan_in_batches(self) -> Generator[Single | Run | Batch, None, None]:
        """For a caller that makes one call of each batch."""
        return self._scan(self._take_batch if batching.AVAILABLE else self._take_children)

    def _scan(
        self, take_children: Callable[[Folder, int], Iterator[Item]]
    ) -> Generator[Single | Item, None, None]:
        if not (can_read_attributes() or self._options.reproducible):
            self._report.warn(f"{NO_ATTRIBUTE_CALLS}, so none are stored")
        try:
            while self._stack or self._sources:
                if self._stack and not self._stack[-1].names:
                    self._stack.pop().close()
                elif self._source_is_next():
                    yield from self._take_source()
                elif (fd := self._descriptor(self._stack[-1])) is not None:
                    yield from take_children(self._stack[-1], fd)
            for warning in self._excluded.warnings() if self._excluded else ():
                self._report.warn(warning)
        finally:
            for folder in self._stack:
                folder.close()

    def _source_is_next(self) -> bool:
        if not (self._stack and self._sources):
            return not self._stack
        folder = self._stack[-1]
        return path_key(self._sources[-1].path) <= path_key(folder.path_prefix + folder.names[-1])

    def _take_source(self) -> Iterator[Single]:
        source = self._sources.pop()
        ignores = origin = None
        if self._stack and source.path == self._stack[-1].path_prefix + self._stack[-1].names[-1]:
            folder = self._stack[-1]
            name = folder.names.pop()
            require_same_file(source, folder.location_prefix + name, self._options.dereference)
            ignores = folder.ignores_for(name)
        if self._excluded:
            test = os.stat if self._options.dereference else os.lstat
            is_folder = os.path.exists(source.location) and stat.S_ISDIR(test(source.location)[0])
            origin = self._excluded.origin(source, is_folder)
            if source.path and self._excluded.covers(source.path, is_folder, origin):
                return
        if self._last_leaf and is_inside(source.path, self._last_leaf):
            raise HzError(
                f"cannot store {shown(source.path)}: {shown(self._last_leaf)} is stored too, "
                "and is not a folder",
                "Leave one of them out, or follow symlinks with --dereference.",
            )
        found = Found(None, source.location, source.path, source.location, source.stream)
        if source.stream:
            self._last_leaf = source.path
            yield Single(found, _status_of_new_file())
        else:
            yield from self._visit(found, None, ignores, origin)

    def _take_batch(self, folder: Folder, fd: int) -> Iterator[Single | Run | Batch]:
        if self._has_source_in(folder):
            yield from self._take_children(folder, fd)
            return
        yield (batch := Batch(folder, fd, self._stack))
        folder = self._stack[-1]
        if not batch.has_met_unusual or folder.fd is None:
            return
        if folder.names[-1] in folder.not_files:
            yield from self._take_child(folder, folder.fd)
        else:
            names = [folder.names.pop()]
            yield Run(folder.fd, folder.path_prefix, folder.location_prefix, names, False)

    def _take_child(self, folder: Folder, fd: int) -> Iterator[Single]:
        name = folder.names.pop()
        found = Found(fd, name, folder.path_prefix + name, folder.location_prefix + name)
        return self._visit(found, folder, folder.ignores_for(name), folder.origin)

    def _has_source_in(self, folder: Folder) -> bool:
        return bool(self._sources) and is_inside(self._sources[-1].path, folder.path)

    def _take_children(self, folder: Folder, fd: int) -> Iterator[Single | Run]:
        run = Run(fd, folder.path_prefix, folder.location_prefix, [])
        names, not_files = folder.names, folder.not_files
        if names[-1] in not_files:
            yield from self._take_child(folder, fd)
            return
        # A source may belong between any two of these files.
        for _ in range(1 if self._has_source_in(folder) else min(ENTRIES_PER_CALL, len(names))):
            if names[-1] in not_files:
                break
            run.names.append(names.pop())
        self._last_leaf = folder.path_prefix + run.names[-1]
        yield run

    def _descriptor(self, folder: Folder) -> int | None:
        """None if the folder cannot be opened again. What it still held is then named."""
        try:
            if folder.fd is None:
                folder.fd = open_long_path(folder.location, OPEN_FOLDER)
                if identity(os.fstat(folder.fd)) != folder.identity:
                    raise FileNotFoundError(errno.ENOENT, "its folder was replaced")
        except OSError as error:
            for name in reversed(folder.names):
                self._report.problem(folder.location_prefix + name, why_unreadable(error))
            folder.names.clear()
            return None
        return folder.fd

    def _visit(
        self, found: Found, parent: Folder | None, ignores: Ignores | None, origin: Origin | None
    ) -> Iterator[Single]:
        if not path_fits(found.path):
            self._report.problem(
                found.location,
                f"not packed: a path may have {limits.MAX_PATH_SIZE:,} bytes "
                f"and {limits.MAX_PATH_DEPTH:,} components at most",
            )
            return
        follow = self._options.dereference
        try:
            status = os.stat(found.name, dir_fd=found.folder_fd, follow_symlinks=follow)
        except OSError as error:
            self._report.problem(found.location, why_unreadable(error))
            return
        if not stat.S_ISDIR(status.st_mode):
            self._last_leaf = found.path
            yield Single(found, status)
            return
        if follow and parent and any(identity(status) == above.identity for above in self._stack):
            self._report.problem(found.location, "not packed: it leads back to a folder above it")
            return
        if found.path:
            yield Single(found, status)
        if self._options.one_file_system and parent and status.st_dev != parent.identity[0]:
            self._report.warn(f"{shown(found.location)}: content left out: another file system")
        elif self._options.recursive:
            try:
                self._enter(found, status, ignores, origin)
            except OSError as error:
                self._report.problem(found.location, f"content {why_unreadable(error)}")

    def _enter(
        self, found: Found, status: os.stat_result, ignores: Ignores | None, origin: Origin | None
    ) -> None:
        flags = OPEN_FOLDER if self._options.dereference else OPEN_FOLDER | os.O_NOFOLLOW
        fd = os.open(found.name, flags, dir_fd=found.folder_fd)
        folder = Folder(found.path, found.location, identity(status), fd, origin)
        _push(self._stack, folder)
        if self._options.gitignore:
            from archiver.sources.disk.gitignore import inherited

            folder.ignores = (ignores or inherited(found.location)).with_own(found.location, fd)
        folder.names = self._list(folder, fd)

    def _list(self, folder: Folder, fd: int) -> list[bytes]:
        files: list[str] = []
        folders: list[str] = []
        others: list[str] = []
        is_filtered = self._excluded or folder.ignores
        with os.scandir(fd) as listing:
            for child in listing:
                if is_filtered and self._is_left_out(folder, child):
                    continue
                if child.is_file(follow_symlinks=False):
                    files.append(child.name)
                else:
                    (folders if child.is_dir(follow_symlinks=False) else others).append(child.name)
        # One call for all the names, since os.fsencode costs more than the listing itself.
        joined = os.fsencode("/".join(files + folders + others))
        names = joined.split(b"/") if joined else []
        is_near_limit = not path_fits(folder.path_prefix + b"x" * _LONGEST_NAME)
        folder.not_files = set(names if is_near_limit else names[len(files) :])
        # A batch knows no patterns, and does not look out for circles.
        if not (is_filtered or self._options.gitignore or self._options.dereference):
            folder.folders = set(names[len(files) : len(files) + len(folders)])
        names.sort(reverse=True)
        return names

    def _is_left_out(self, folder: Folder, child: os.DirEntry[str]) -> bool:
        name = os.fsencode(child.name)
        try:
            is_folder = child.is_dir(follow_symlinks=self._options.dereference)
        except OSError:
            is_folder = False
        is_ignored = bool(folder.ignores and folder.ignores.ignores(name, is_folder))
        if not (self._excluded and folder.origin):
            return is_ignored
        path = folder.path_prefix + name
        return self._excluded.leaves_out(path, is_folder, folder.origin, is_ignored)
