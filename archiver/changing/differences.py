"""Goes through the sources, and finds the entries that the archive lacks or has otherwise."""

from __future__ import annotations

import os
import stat
import struct
import sys
from array import array
from contextlib import closing
from copy import copy
from itertools import compress
from operator import ne
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import shown
from archiver.fs import batching
from archiver.fs.atomic import read_all
from archiver.fs.folders import OPEN_FILE, Cursor, identity, release
from archiver.fs.metadata import KIND_OF_MODE, path_through, read_attributes
from archiver.packing.pack import plain_mode, source_date
from archiver.reading.store import with_holes
from archiver.sources.disk.scan import Batch, Found, Run, Scanner, why_unreadable
from archiver.storage.archive_files import ArchiveFiles
from formats.container import catalog
from formats.container.catalog import CHANGED, FAILED, FILE, FOLDER, SYMLINK, Place, Row

if TYPE_CHECKING:
    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.changing.merge_inputs import MergeInput
    from archiver.sources.disk.paths import SourcePath

# As `read_entries` takes and gives them.
_LOOK_ONLY = -1
_NO_ROOM = memoryview(bytearray())
_ROW = struct.Struct("64s")  # eight columns


class Fresh(NamedTuple):
    """An entry to be packed. Its folder is closed by then, and has to be the same again."""

    found: Found
    status: os.stat_result
    folder: tuple[int, int] | None

    @classmethod
    def of(cls, found: Found, status: os.stat_result) -> Fresh:
        fd = found.folder_fd
        return cls(found, status, None if fd is None else identity(os.fstat(fd)))


class Differences:
    def __init__(self, old: MergeInput, options: PackOptions, report: Report) -> None:
        self.fresh: dict[bytes, Fresh] = {}
        self.unmet = set(old.entries)  # the archive's entries that the scan has not come to
        self._old = old
        self._unusual = _unusual_paths(old)
        self._plain_rows = _rows_as_bytes(old)
        for path in self._unusual:
            del self._plain_rows[path]
        self._options = options
        self._report = report
        self._fixed_time = source_date() * catalog.NANOSECONDS if options.reproducible else None
        self._archive = ArchiveFiles.at(old.reader.input.name)
        # The names of each file on disk, each with the first name that the archive has for it.
        self._names: dict[object, list[tuple[Fresh, Place | None]]] = {}

    def scan(self, sources: list[SourcePath]) -> None:
        scanner = Scanner(sources, self._options, self._report)
        scan = scanner.scan() if self._options.reproducible else scanner.scan_in_batches()
        with closing(scan):
            for item in scan:
                if isinstance(item, Batch):
                    self._compare_batch(item)
                elif isinstance(item, Run):
                    for found in map(item.found, item.names):
                        self._look_at(found)
                else:
                    self._compare(*item)
        self._compare_hard_links()

    def _compare_batch(self, batch: Batch) -> None:
        """The short cut for plain files and folders. It only tells which are surely the same."""
        folder_fd, _, prefix, *_ = batch.listing
        archive_inode = (self._old.reader.input.identity or (0, 0))[1]
        limits = batching.ENTRIES_PER_CALL, sys.maxsize, _LOOK_ONLY, (archive_inode, 0)
        taken, joined, cells, entered = batching.calls.read_entries(
            batch.listing, _NO_ROOM, *limits
        )
        paths = joined.split(b"\0")[:-1]
        batch.advance(taken, len(paths), entered)
        self.unmet.difference_update(paths)
        differ = map(ne, map(self._plain_rows.get, paths), _ROW.iter_unpack(cells))
        with Cursor(folder_fd, keep=2) as cursor:
            for path in compress(paths, differ):
                below = path.removeprefix(prefix)
                try:
                    fd, name = cursor.parent(below)
                except OSError as error:
                    self._report.problem(batch.location_prefix + below, why_unreadable(error))
                else:
                    self._look_at(Found(fd, name, path, batch.location_prefix + below))
        self._report.show(0, paths[-1] if paths else prefix)

    def _look_at(self, found: Found) -> None:
        try:
            status = os.lstat(found.name, dir_fd=found.folder_fd)
        except OSError as error:
            self._report.problem(found.location, why_unreadable(error))
        else:
            self._compare(found, status)

    def _compare(self, found: Found, status: os.stat_result) -> None:
        kind = KIND_OF_MODE.get(stat.S_IFMT(status.st_mode))
        if kind is None or self._archive.includes(found.name, status):
            what = "a socket cannot be archived" if kind is None else "it is the archive itself"
            self._report.warn(f"{shown(found.location)}: left out: {what}")
            return
        first_name, is_same = None, False
        is_linked = status.st_nlink > 1 and kind != FOLDER
        self.unmet.discard(found.path)
        if stored := self._old.entries.get(found.path):
            segment, number = stored
            row, place = segment.catalog.row(number), segment.place(number)
            first_name = row.details.link or place
            is_linked |= found.path in self._unusual
            try:
                is_same = kind == row.kind and self._is_same(found, status, row, place)
            except OSError:
                is_same = False  # packing it tells what is wrong
        if not is_same:
            self.fresh[found.path] = Fresh.of(found, status)
        if is_linked and not self._options.reproducible:
            names = self._names.setdefault(identity(status) if status.st_nlink > 1 else found, [])
            names.append((Fresh.of(found, status), first_name if is_same else None))

    def _is_same(self, found: Found, status: os.stat_result, row: Row, place: Place | None) -> bool:
        kind, details = row.kind, row.details
        if found.stream or row.flags & (CHANGED | FAILED):
            return False
        if kind == FILE and status.st_size != row.size:
            return False
        if kind == SYMLINK and os.readlink(found.name, dir_fd=found.folder_fd) != details.target:
            return False
        if details.device and details.device != (
            os.major(status.st_rdev),
            os.minor(status.st_rdev),
        ):
            return False
        mode, stored = stat.S_IMODE(status.st_mode), (row.mode, row.mtime_ns, row.uid, row.gid)
        if self._fixed_time is not None:
            if stored != (plain_mode(kind, mode), self._fixed_time, 0, 0) or details.attributes:
                return False
            return kind != FILE or self._has_content(found, details.content or place, row.size)
        if stored != (mode, status.st_mtime_ns, status.st_uid, status.st_gid):
            return False
        return self._attributes_of(found, kind) == sorted(details.attributes)

    def _attributes_of(self, found: Found, kind: int) -> list[tuple[bytes, bytes]]:
        """As the gatherer reads them."""
        if kind != FILE or not self._options.dereference:
            name = found.name + b"/" if kind == FOLDER else found.name
            return read_attributes(path_through(found.folder_fd, name))
        fd = os.open(found.name, OPEN_FILE, dir_fd=found.folder_fd)
        try:
            return read_attributes(fd)
        finally:
            release(fd)

    def _has_content(self, found: Found, place: Place | None, size: int) -> bool:
        assert place, "going through in order tells where each file began"
        fd, offset = os.open(found.name, OPEN_FILE, dir_fd=found.folder_fd), 0
        try:
            for data in with_holes(self._old.reader.copies.chunks(place, size), size):
                if read_all(fd, len(data), offset) != data.tobytes():
                    return False
                offset += len(data)
            return not os.pread(fd, 1, size)
        finally:
            release(fd)

    def _compare_hard_links(self) -> None:
        """Unless the archive links just the same names, all of them are packed, and so linked."""
        taken: set[Place | None] = {None}
        for names in self._names.values():
            first_names = {first_name for _, first_name in names}
            if len(first_names) == 1 and taken.isdisjoint(first_names):
                taken |= first_names
            else:
                self.fresh.update((fresh.found.path, fresh) for fresh, _ in names)


def _unusual_paths(old: MergeInput) -> set[bytes]:
    """The entries that their columns do not tell all about. Hard links are among them."""
    paths = set(old.flagged(CHANGED | FAILED))
    for segment in old.segments:
        for number, details in segment.catalog.details.items():
            if details.link or details.attributes:
                paths.add(segment.catalog.paths[number])
            if details.link:
                paths.add(old.segments[details.link.segment].catalog.paths[details.link.row])
    return paths


def _rows_as_bytes(old: MergeInput) -> dict[bytes, tuple[bytes]]:
    """As a batch would give them, so that they are compared without a step of Python for each."""
    rows: dict[bytes, tuple[bytes]] = {}
    for segment in old.segments:
        columns = copy(segment.catalog)
        columns.flags = array("q", [0]) * len(columns)
        rows.update(zip(columns.paths, _ROW.iter_unpack(columns.cells(slice(None))), strict=True))
    return rows
