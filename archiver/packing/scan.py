"""Walks the sources in the archive's order, with few open descriptors at any depth."""

from __future__ import annotations

import errno
import os
import stat
import time
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import join, shown
from archiver.fs.batching import ENTRIES_PER_CALL
from archiver.fs.failures import cause
from archiver.fs.folders import OPEN_FOLDER, identity, open_long_path, release
from archiver.fs.metadata import NO_ATTRIBUTE_CALLS, can_read_attributes
from archiver.packing.sources import Source, require_same_file
from formats.container import limits
from formats.container.catalog import is_inside, path_key
from formats.container.rules import path_fits
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.packing.exclusions import Origin
    from archiver.packing.gitignore import Ignores
    from archiver.storage.streams import Readable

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

    def found(self, name: bytes) -> Found:
        return Found(self.folder_fd, name, self.path_prefix + name, self.location_prefix + name)


class _Folder:
    def __init__(
        self, found: Found, status: os.stat_result, fd: int, origin: Origin | None
    ) -> None:
        self.origin = origin
        self.path = found.path
        self.path_prefix = join(found.path, b"")
        self.location = found.location
        self.location_prefix = os.path.join(found.location, b"")
        self.identity = identity(status)
        self.fd: int | None = fd
        self.names: list[bytes] = []  # still to come, the next one last
        self.not_files: set[bytes] = set()
        self.ignores: Ignores | None = None

    def ignores_for(self, name: bytes) -> Ignores | None:
        return self.ignores.descend(name) if self.ignores else None

    def close(self) -> None:
        fd, self.fd = self.fd, None
        if fd is not None:
            release(fd)


def why_unreadable(error: OSError) -> str:
    if error.errno == errno.ENOENT:
        return "not packed: it has vanished, or never existed"
    return f"not packed: {cause(error)}"


def _status_of_new_file() -> os.stat_result:
    fields = (stat.S_IFREG | 0o644, 0, 0, 1, os.geteuid(), os.getegid(), 0, 0, 0, 0)
    return os.stat_result(fields, {"st_mtime_ns": time.time_ns()})


class Scanner:
    """Merges the sources, which `sources.in_order` has sorted, with the walks of their folders."""

    def __init__(self, sources: list[Source], options: PackOptions, report: Report) -> None:
        self._sources = sources[::-1]
        self._options = options
        self._report = report
        self._stack: list[_Folder] = []
        self._last_leaf: bytes | None = None
        self._excluded = None
        if options.exclude:
            from archiver.packing.exclusions import Exclusions

            self._excluded = Exclusions(sources, options)

    def scan(self) -> Generator[Single | Run, None, None]:
        if not (can_read_attributes() or self._options.reproducible):
            self._report.warn(f"{NO_ATTRIBUTE_CALLS}, so none are stored")
        try:
            while self._stack or self._sources:
                if self._stack and not self._stack[-1].names:
                    self._stack.pop().close()
                elif self._source_is_next():
                    yield from self._take_source()
                else:
                    yield from self._take_children(self._stack[-1])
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

    def _take_children(self, folder: _Folder) -> Iterator[Single | Run]:
        try:
            fd = self._descriptor(folder)
        except OSError as error:
            for name in reversed(folder.names):
                self._report.problem(folder.location_prefix + name, why_unreadable(error))
            folder.names.clear()
            return
        run = Run(fd, folder.path_prefix, folder.location_prefix, [])
        names, not_files = folder.names, folder.not_files
        if names[-1] in not_files:
            name = names.pop()
            yield from self._visit(run.found(name), folder, folder.ignores_for(name), folder.origin)
            return
        # A source may belong between any two of these files.
        has_source = self._sources and is_inside(self._sources[-1].path, folder.path)
        for _ in range(1 if has_source else min(ENTRIES_PER_CALL, len(names))):
            if names[-1] in not_files:
                break
            run.names.append(names.pop())
        self._last_leaf = folder.path_prefix + run.names[-1]
        yield run

    def _descriptor(self, folder: _Folder) -> int:
        if folder.fd is None:
            folder.fd = open_long_path(folder.location, OPEN_FOLDER)
            if identity(os.fstat(folder.fd)) != folder.identity:
                raise FileNotFoundError(errno.ENOENT, "its folder was replaced")
        return folder.fd

    def _visit(
        self, found: Found, parent: _Folder | None, ignores: Ignores | None, origin: Origin | None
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
        folder = _Folder(found, status, fd, origin)
        self._stack.append(folder)
        if len(self._stack) > _OPEN_FOLDERS:
            self._stack[-_OPEN_FOLDERS - 1].close()
        if self._options.gitignore:
            from archiver.packing.gitignore import inherited

            folder.ignores = (ignores or inherited(found.location)).with_own(found.location, fd)
        folder.names = self._list(folder, fd)

    def _list(self, folder: _Folder, fd: int) -> list[bytes]:
        files: list[str] = []
        others: list[str] = []
        is_filtered = self._excluded or folder.ignores
        with os.scandir(fd) as listing:
            for child in listing:
                if not (is_filtered and self._is_left_out(folder, child)):
                    (files if child.is_file(follow_symlinks=False) else others).append(child.name)
        # One call for all the names, since os.fsencode costs more than the listing itself.
        names = os.fsencode("/".join(files + others)).split(b"/") if files or others else []
        is_near_limit = not path_fits(folder.path_prefix + b"x" * _LONGEST_NAME)
        folder.not_files = set(names if is_near_limit else names[len(files) :])
        names.sort(reverse=True)
        return names

    def _is_left_out(self, folder: _Folder, child: os.DirEntry[str]) -> bool:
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
