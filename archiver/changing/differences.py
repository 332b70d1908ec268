"""Walks the sources, and finds the entries that the archive lacks or has in another version."""

from __future__ import annotations

import errno
import os
import struct
from array import array
from contextlib import closing, suppress
from copy import copy
from itertools import compress, count
from operator import ne

from archiver.checking.on_disk import OpenFile
from archiver.fs.folders import ENTER_FOLDER, identity, open_long_path, release
from archiver.packing.pack import plain_mode, source_date
from archiver.sources.disk.contents import FileReader, StreamReader
from archiver.sources.disk.walk import Walk
from formats.container.catalog import CHANGED, FAILED, FOLDER, NANOSECONDS, Catalog, Place, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.changing.merge_inputs import MergeInput
    from archiver.sources.disk.contents import DiskEntry
    from archiver.sources.disk.paths import SourcePath
    from archiver.storage.archive_files import ArchiveFiles

_ROW = struct.Struct("64s")  # the eight columns of a row


class Differences:
    """Compares metadata. Under `reread` or `reproducible` it compares content too."""

    def __init__(
        self,
        old: MergeInput,
        sources: list[SourcePath],
        options: PackOptions,
        report: Report,
        output: ArchiveFiles,
        output_name: bytes = b"",
    ) -> None:
        self.changed: dict[bytes, Row] = {}  # the entries to pack
        self.unmet = set(old.entries)  # the archive's entries that the walk has not come to
        self._old = old
        self._fixed_time = source_date() * NANOSECONDS if options.reproducible else None
        self._unusual = _unusual_paths(old)
        # The names of each file on disk, each with the first name that the archive has for it.
        self._names: dict[object, list[tuple[Row, Place | None]]] = {}
        # The fast path compares rows as bytes. It only tells which are surely the same.
        plain_rows: dict[bytes, tuple[bytes]] = {}
        for catalog in (segment.catalog for segment in old.segments):
            plain_rows.update(zip(catalog.paths, _as_bytes(catalog), strict=True))
        for path in self._unusual:
            del plain_rows[path]
        walk = Walk(sources, options, report, output, output_name)
        self.unread = walk.unread  # what it could not read, each with all that lies beneath it
        by_content = options.reproducible or options.reread
        with closing(walk.look(opens_files=by_content, one_by_one=by_content)) as batches:
            for rows, entry, *_ in batches:
                self.unmet.difference_update(rows.paths)
                differs = map(ne, map(plain_rows.get, rows.paths), _as_bytes(rows))
                for number in [0] if entry else {*compress(count(), differs), *rows.details}:
                    self._compare(rows.row(number), entry)
                report.show(0, rows.paths[-1])
        self._compare_hard_links()

    def vanished(self, sources: list[SourcePath], options: PackOptions) -> Iterator[bytes]:
        """Yields what `--delete` drops: entries that are known to be gone, and are not excluded."""
        from archiver.sources.disk.left_out import LeftOut

        left_out = LeftOut(sources, options)
        for path in sorted(self.unmet):
            # A source that is missing as a whole is more likely unmounted than meant to go.
            if located := left_out.locate(path):
                with suppress(OSError):
                    is_gone = _is_gone(located[0].location, located[1])
                    if is_gone and not left_out.covers(path, self._old.kind(path) == FOLDER):
                        yield path

    def _compare(self, row: Row, entry: DiskEntry | None) -> None:
        first_name = None  # as the archive has it, if the entry is the same there
        if found := self._old.entries.get(row.path):
            segment, number = found
            stored, place = segment.catalog.row(number), segment.place(number)
            assert place, "going through in order tells where each file began"
            if self._is_same(row, stored, entry, stored.details.content or place):
                first_name = stored.details.link or place
        if not first_name:
            self.changed[row.path] = row
        inode = identity(entry.status) if entry and entry.is_linked else None
        if inode or (self._unusual.get(row.path) and self._fixed_time is None):
            self._names.setdefault(inode or row.path, []).append((row, first_name))

    def _is_same(self, row: Row, stored: Row, entry: DiskEntry | None, content: Place) -> bool:
        if self._fixed_time is not None:
            mode = plain_mode(row.kind, row.mode)
            row = row._replace(mode=mode, mtime_ns=self._fixed_time, uid=0, gid=0)
        reader = entry and entry.reader
        if isinstance(reader, StreamReader) or stored.flags & (CHANGED | FAILED):
            return False
        if _metadata(row) != _metadata(stored):
            return False
        return not isinstance(reader, FileReader) or self._has_content(reader.fd, content, row.size)

    def _has_content(self, fd: int, place: Place, size: int) -> bool:
        try:
            file = OpenFile(fd)
            file.compare(self._old.reader.copies.chunks(place, size))
            return file.is_equal and file.ends_at(size)
        except OSError:
            return False  # packing it tells what is wrong

    def _compare_hard_links(self) -> None:
        """Packs all the names of a file, and so links them, unless the archive links just those."""
        taken: set[Place | None] = {None}
        for names in self._names.values():
            first_names = {first_name for _, first_name in names}
            if len(first_names) == 1 and taken.isdisjoint(first_names):
                taken |= first_names
            else:
                self.changed.update((row.path, row) for row, _ in names)


def _is_gone(folder: bytes, below: bytes) -> bool:
    """Whether a path is known to be missing. What lies behind a dangling symlink is not."""
    *parents, name = below.split(b"/")
    fd = open_long_path(folder, ENTER_FOLDER)
    try:
        for parent in parents:
            try:
                fd, above = os.open(parent, ENTER_FOLDER, dir_fd=fd), fd
            except FileNotFoundError:
                name = parent
                break
            release(above)
        os.lstat(name, dir_fd=fd)
    except OSError as error:
        return error.errno in (errno.ENOENT, errno.ENOTDIR)
    finally:
        release(fd)
    return False


def _metadata(row: Row) -> tuple[object, ...]:
    details = row.details.target, row.details.device, sorted(row.details.attributes)
    return row.kind, row.size, row.mode, row.mtime_ns, row.uid, row.gid, details


def _unusual_paths(old: MergeInput) -> dict[bytes, bool]:
    """Finds the entries that their columns do not tell all about, and whether each is linked."""
    paths = dict.fromkeys(old.flagged(CHANGED | FAILED), False)
    for catalog in (segment.catalog for segment in old.segments):
        for number, details in catalog.details.items():
            if link := details.link:
                first_path = old.segments[link.segment].catalog.paths[link.row]
                paths[catalog.paths[number]] = paths[first_path] = True
            elif details.attributes:
                paths.setdefault(catalog.paths[number], False)
    return paths


def _as_bytes(catalog: Catalog) -> Iterator[tuple[bytes]]:
    """Gives each row's columns without the flags, to be compared without a loop in Python."""
    columns = copy(catalog)
    columns.flags = array("q", [0]) * len(columns)
    return _ROW.iter_unpack(columns.cells(slice(None)))
