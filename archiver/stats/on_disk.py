"""Files and folders as a subject, seen through the scanner and the gatherer of `hz pack`."""

from __future__ import annotations

import io
import os
import stat
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from archiver.base.reporting import Report
from archiver.fs.folders import OPEN_FILE, identity
from archiver.fs.metadata import KIND_OF_MODE, owner_name
from archiver.packing import pack
from archiver.packing.gathering import Gatherer
from archiver.reading.entries import WholeEntry
from archiver.sources.disk.contents import has_holes
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.sources.disk.scan import Found, Run, Scanner
from archiver.storage.output import Output
from formats.container.catalog import FILE, FOLDER, NANOSECONDS, SYMLINK, Details, Piece, Row

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from archiver.base.buffers import BufferPool
    from archiver.base.options import PackOptions
    from archiver.packing.drafts import Draft
    from formats.container.catalog import Catalog

_CHUNK_SIZE = 1 << 20


class OnDisk:
    """`archive` is the status of a file to leave out, as `hz pack` leaves out what it writes."""

    def __init__(
        self, sources: list[SourcePath], options: PackOptions, archive: os.stat_result | None = None
    ) -> None:
        self._sources = in_order(sources, options.dereference)
        self._options = options
        self._fixed_time = pack.source_date() if options.reproducible else None
        self._output = Output(io.BytesIO(), b"the archive")
        self._output.own = identity(archive) if archive else None

    def drafts(self, level: int, pool: BufferPool, report: Report) -> Generator[Draft, None, None]:
        options = self._options._replace(level=level)
        with closing(Scanner(self._sources, options, report).scan()) as scan:
            yield from Gatherer(options, self._output, pool, threads=1, report=report).drafts(scan)

    def prepare(self, catalog: Catalog) -> None:
        pack.prepare_catalog(self._fixed_time, catalog)

    def entries(self) -> Generator[WholeEntry, None, None]:
        first_links: dict[tuple[int, int], bytes] = {}
        with closing(Scanner(self._sources, self._options, Report()).scan()) as scan:
            for item in scan:
                for found in map(item.found, item.names) if isinstance(item, Run) else [item.found]:
                    with suppress(OSError):  # `drafts` meets the same fault, and reports it
                        yield from self._entry(found, first_links)

    def _entry(
        self, found: Found, first_links: dict[tuple[int, int], bytes]
    ) -> Iterator[WholeEntry]:
        follow = self._options.dereference
        status = os.stat(found.name, dir_fd=found.folder_fd, follow_symlinks=follow)
        if stat.S_IFMT(status.st_mode) not in KIND_OF_MODE or identity(status) == self._output.own:
            return
        row = self._row(found, status)
        flags = OPEN_FILE if follow else OPEN_FILE | os.O_NOFOLLOW
        fd = os.open(found.name, flags, dir_fd=found.folder_fd) if row.kind == FILE else None
        try:
            if status.st_nlink > 1 and row.kind != FOLDER and self._fixed_time is None:
                row.details.link_path = first_links.get(identity(status), b"")
                first_links.setdefault(identity(status), row.path)
            if fd is None:
                yield WholeEntry(row, [], ())
            else:
                pieces = _pieces(fd, status)
                yield WholeEntry(row, pieces, _chunks(fd, pieces))
        finally:
            if fd is not None:
                os.close(fd)

    def _row(self, found: Found, status: os.stat_result) -> Row:
        kind = KIND_OF_MODE[stat.S_IFMT(status.st_mode)]
        details = Details()
        if kind == SYMLINK:
            details.target = os.readlink(found.name, dir_fd=found.folder_fd)
        elif stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
            details.device = (os.major(status.st_rdev), os.minor(status.st_rdev))
        mode, size = stat.S_IMODE(status.st_mode), status.st_size if kind == FILE else 0
        if self._fixed_time is not None:  # so that zstd is spared what hz is spared
            mode, mtime_ns = pack.plain_mode(kind, mode), self._fixed_time * NANOSECONDS
            return Row(found.path, kind, 0, mode, mtime_ns, size=size, details=details)
        uid, gid = status.st_uid, status.st_gid
        user, group = owner_name(uid, False), owner_name(gid, True)
        return Row(
            found.path, kind, 0, mode, status.st_mtime_ns, uid, gid, size, user, group, details
        )


def _pieces(fd: int, status: os.stat_result) -> list[Piece]:
    size = status.st_size
    if not has_holes(fd, status):
        return [Piece(0, size)] if size else []
    pieces = []
    end = 0
    with suppress(OSError):  # nothing but a hole is left
        while (start := os.lseek(fd, end, os.SEEK_DATA)) < size:
            end = min(os.lseek(fd, start, os.SEEK_HOLE), size)
            pieces.append(Piece(start, end - start))
    return pieces


def _chunks(fd: int, pieces: list[Piece]) -> Iterator[tuple[int, bytes]]:
    with suppress(OSError):
        for offset, size in pieces:
            end = offset + size
            while offset < end:
                if not (data := os.pread(fd, min(end - offset, _CHUNK_SIZE), offset)):
                    return
                yield offset, data
                offset += len(data)
