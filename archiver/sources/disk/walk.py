"""Walks the sources in the archive's order, with few open descriptors at any depth."""

from __future__ import annotations

import errno
import os
import stat
import sys
from array import array
from itertools import compress, count

from archiver.base.names import shown
from archiver.fs import batching
from archiver.fs.folders import OPEN_FOLDER, identity, open_long_path
from archiver.fs.metadata import NO_ATTRIBUTE_CALLS, can_read_attributes
from archiver.sources.disk.batches import Batch, Space
from archiver.sources.disk.contents import ParallelReads
from archiver.sources.disk.describe import Describer, Found, details_with, why_unreadable
from archiver.sources.disk.folder import Folder, is_cache
from archiver.sources.disk.paths import SourcePath, require_same_file
from archiver.sources.entries import LARGE_FILE
from formats.container import limits
from formats.container.catalog import Catalog, is_inside, path_key
from formats.container.rules import path_fits
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterator, Set

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.sources.disk.exclusions import Origin
    from archiver.sources.disk.gitignore import Ignores
    from archiver.storage.archive_files import ArchiveFiles

_OPEN_FOLDERS = 12
_READ_NOTHING = -1  # for `read_entries`, in place of a limit on the size of files
_UNLIMITED = Space(memoryview(bytearray()), sys.maxsize, sys.maxsize, sys.maxsize)


class Walk:
    """Merges the sources, which `paths.in_order` has sorted, with the content of their folders.

    The files of `archive` are left out, with one warning, which calls them `archive_name` if that
    is given. With `only`, just those stored paths are yielded, which an earlier walk has chosen.
    A walk runs once. Close its generator, to close the descriptors.
    """

    def __init__(
        self,
        sources: list[SourcePath],
        options: PackOptions,
        report: Report,
        archive: ArchiveFiles | None = None,
        archive_name: bytes = b"",
        *,
        only: Set[bytes] | None = None,
    ) -> None:
        self._sources = sources[::-1]
        self._options = options
        self._report = report
        self._archive = archive
        self._describer = Describer(options, report, archive, archive_name)
        self.unread = self._describer.unread  # the stored paths that it has had to pass over
        self._stack: list[Folder] = []
        self._last_leaf: bytes | None = None  # the latest path that is no folder
        self._only = only
        self._above_only: set[bytes] = set()  # the folders on the way to those paths
        for path in only or ():
            while path and (path := path.rpartition(b"/")[0]) not in self._above_only:
                self._above_only.add(path)
        self._excluded = None
        if options.exclude and only is None:
            from archiver.sources.disk.exclusions import Exclusions

            self._excluded = Exclusions(sources, options)

    def read(self, space: Callable[[], Space], threads: int) -> Generator[Batch, None, None]:
        """Yields the entries with their content. Small files are read into `space()`."""
        with ParallelReads(threads) as self._describer.reads:
            yield from self._batches(space, LARGE_FILE)

    def look(
        self, *, opens_files: bool = False, one_by_one: bool = False
    ) -> Generator[Batch, None, None]:
        """Yields the same rows as `read`, and reads no content.

        With `opens_files`, a file that cannot be opened is reported, and a `Batch.entry` has its
        reader. With `one_by_one`, every batch has an `entry`.
        """
        self._describer.reads = ParallelReads(1) if opens_files else None
        return self._batches(None if one_by_one else lambda: _UNLIMITED, _READ_NOTHING)

    def _batches(
        self, space: Callable[[], Space] | None, size_limit: int
    ) -> Generator[Batch, None, None]:
        if self._describer.keeps_extras and not can_read_attributes():
            self._report.warn(f"{NO_ATTRIBUTE_CALLS}, so none are stored")
        stack = self._stack
        try:
            while stack or self._sources:
                if stack and not stack[-1].names:
                    stack.pop().close()
                elif self._source_is_next():
                    yield from self._take_source()
                elif (fd := self._descriptor(stack[-1])) is None:
                    continue
                elif space and batching.AVAILABLE and not self._has_source_in(stack[-1]):
                    yield from self._take_many(stack[-1], fd, space(), size_limit)
                else:
                    yield from self._take_child(stack[-1])
            for warning in self._excluded.warnings() if self._excluded else ():
                self._report.warn(warning)
        finally:
            for folder in stack:
                folder.close()

    def _source_is_next(self) -> bool:
        if not (self._stack and self._sources):
            return not self._stack
        folder = self._stack[-1]
        return path_key(self._sources[-1].path) <= path_key(folder.path_prefix + folder.names[-1])

    def _take_source(self) -> Iterator[Batch]:
        source = self._sources.pop()
        if not self._is_wanted(source.path):
            return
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
        if source.stream:
            self._last_leaf = source.path
            yield from self._describer.stream(source)
        else:
            found = Found(None, source.location, source.path, source.location)
            yield from self._visit(found, None, ignores, origin)

    def _has_source_in(self, folder: Folder) -> bool:
        """Whether a source is still to come in the folder. It may belong between any two names."""
        return bool(self._sources) and is_inside(self._sources[-1].path, folder.path)

    def _take_many(self, folder: Folder, fd: int, space: Space, size_limit: int) -> Iterator[Batch]:
        """The fast path: `walk.c` takes entries until a limit, or one that needs Python."""
        avoided_inodes = self._archive.avoided_inodes(fd) if self._archive else (0, 0)
        if avoided_inodes is None:
            yield from self._take_child(folder)
            return
        names = tuple(folder.names[: -batching.ENTRIES_PER_CALL - 1 : -1])
        types = folder.not_files, folder.folders
        listing = (fd, folder.identity[0], folder.path_prefix, names, *types)
        taken, paths, cells, entered, attributes, cost = batching.calls.read_entries(
            listing, space, size_limit, avoided_inodes, self._describer.keeps_extras
        )
        del folder.names[len(folder.names) - taken :]
        for inner in entered:
            self._push(self._stack[-1].half_done(*inner))
        rows = _rows_of(paths, cells, attributes)
        if rows:
            yield Batch(rows, None, *cost)
        if len(rows) < batching.ENTRIES_PER_CALL and (entered or taken < len(names)):
            yield from self._take_child(self._stack[-1])

    def _take_child(self, folder: Folder) -> Iterator[Batch]:
        name = folder.names.pop()
        found = Found(folder.fd, name, folder.path_prefix + name, folder.location_prefix + name)
        if name in folder.not_files or not self._describer.reads:
            return self._visit(found, folder, folder.ignores_for(name), folder.origin)
        self._last_leaf = found.path
        return self._describer.file(found)

    def _descriptor(self, folder: Folder) -> int | None:
        """Opens the folder again if it was closed. If that fails, reports what it still held."""
        try:
            if folder.fd is None:
                folder.fd = open_long_path(folder.location, OPEN_FOLDER)
                if identity(os.fstat(folder.fd)) != folder.identity:
                    raise FileNotFoundError(errno.ENOENT, "its folder was replaced")
        except OSError as error:
            for name in reversed(folder.names):
                found = Found(None, name, folder.path_prefix + name, folder.location_prefix + name)
                self._describer.give_up(found, why_unreadable(error))
            folder.names.clear()
            return None
        return folder.fd

    def _visit(
        self, found: Found, parent: Folder | None, ignores: Ignores | None, origin: Origin | None
    ) -> Iterator[Batch]:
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
            self._describer.give_up(found, why_unreadable(error))
            return
        is_folder = stat.S_ISDIR(status.st_mode)
        if follow and parent and any(identity(status) == above.identity for above in self._stack):
            self._report.problem(found.location, "not packed: it leads back to a folder above it")
            return
        if found.path and (self._only is None or found.path in self._only):
            yield from self._describer.entry(found, status)
        if not is_folder:
            self._last_leaf = found.path
        elif self._options.one_file_system and parent and status.st_dev != parent.identity[0]:
            if self._only is None:
                self._report.warn(f"{shown(found.location)}: content left out: another file system")
        elif self._options.recursive and (self._only is None or found.path in self._above_only):
            try:
                self._enter(found, status, ignores, origin)
            except OSError as error:
                self._describer.give_up(found, f"content {why_unreadable(error)}")

    def _enter(
        self, found: Found, status: os.stat_result, ignores: Ignores | None, origin: Origin | None
    ) -> None:
        options = self._options
        flags = OPEN_FOLDER if options.dereference else OPEN_FOLDER | os.O_NOFOLLOW
        fd = os.open(found.name, flags, dir_fd=found.folder_fd)
        folder = Folder(found.path, found.location, identity(status), fd, origin)
        self._push(folder)
        if options.gitignore:
            from archiver.sources.disk.gitignore import inherited

            folder.ignores = (ignores or inherited(found.location)).with_own(found.location, fd)
        has_rules = self._excluded or options.gitignore or options.exclude_caches
        is_filtered = has_rules or self._only is not None
        folder.read_names(fd, self._is_left_out if is_filtered else None)
        if is_filtered or options.dereference:
            folder.folders.clear()  # `walk.c` knows no rules, and does not notice symlink loops

    def _push(self, folder: Folder) -> None:
        self._stack.append(folder)
        if len(self._stack) > _OPEN_FOLDERS:
            self._stack[-_OPEN_FOLDERS - 1].close()

    def _is_left_out(self, folder: Folder, child: os.DirEntry[str]) -> bool:
        name = os.fsencode(child.name)
        path = folder.path_prefix + name
        if self._only is not None:
            return not self._is_wanted(path)
        try:
            is_folder = child.is_dir(follow_symlinks=self._options.dereference)
        except OSError:
            is_folder = False
        is_ignored = bool(folder.ignores and folder.ignores.ignores(name, is_folder))
        if is_folder and self._options.exclude_caches and not is_ignored:
            is_ignored = is_cache(name, folder.fd)
        if not (self._excluded and folder.origin):
            return is_ignored
        return self._excluded.leaves_out(path, is_folder, folder.origin, is_ignored)

    def _is_wanted(self, path: bytes) -> bool:
        return self._only is None or path in self._only or path in self._above_only


def _rows_of(
    paths: bytes, cells: bytes, attributes: list[tuple[tuple[bytes, bytes], ...]]
) -> Catalog:
    """The rows that `read_entries` has returned, without a step of Python for each."""
    rows = Catalog()
    rows.paths = paths.split(b"\0")[:-1]
    numbers = array("q", cells)
    for first, column in enumerate(rows.columns):
        column += numbers[first :: len(rows.columns)]
    details = map(details_with, filter(None, attributes))
    rows.details = dict(zip(compress(count(), attributes), details, strict=True))
    return rows
