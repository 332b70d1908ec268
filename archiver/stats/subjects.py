"""What is compared: files on disk, or an archive's content. Both can be read many times."""

from __future__ import annotations

import os
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from archiver.base.reporting import Report
from archiver.fs.folders import identity
from archiver.packing.builder import SegmentBuilder
from archiver.packing.pack import catalog_preparer, pack_into
from archiver.packing.packer import open_packer
from archiver.packing.repacking import repack
from archiver.reading.entries import WholeEntry, is_in_any_order, whole_entries
from archiver.sources.disk.contents import FileReader, has_holes
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.sources.disk.walk import Walk
from formats.container.catalog import Piece
from formats.container.records import Header

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from archiver.base.options import PackOptions
    from archiver.reading.reader import Reader
    from archiver.storage.archive_files import ArchiveFiles
    from archiver.storage.output import Output

_CHUNK_SIZE = 1 << 20


class InArchive:
    """`reader` must be able to seek."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    def pack(self, output: Output, level: int, threads: int, report: Report) -> None:
        """Packs the entries anew, as `hz convert` does."""
        reader = self._reader
        header = Header(level, reader.header.flags, reader.header.chosen_frame_size)
        any_order = is_in_any_order(reader)
        with open_packer(output, header, threads, report) as packer:
            builder = SegmentBuilder(
                header.frame_size, packer.pool, packer.push, any_order=any_order
            )
            repack(reader, builder, threads=packer.threads)
            builder.flush()

    def entries(self) -> Generator[WholeEntry, None, None]:
        return whole_entries(self._reader)


class OnDisk:
    """The files of `archive` are left out, as `hz pack` leaves out what it writes."""

    def __init__(
        self, sources: list[SourcePath], options: PackOptions, archive: ArchiveFiles | None = None
    ) -> None:
        self._sources = in_order(sources, options.dereference)
        self._options = options
        self._archive = archive

    def pack(self, output: Output, level: int, threads: int, report: Report) -> None:
        output.files = self._archive or output.files
        pack_into(
            self._sources, output, self._options._replace(level=level, threads=threads), report
        )

    def entries(self) -> Generator[WholeEntry, None, None]:
        """Yields what `pack` stores. It meets the same unreadable files, and names none."""
        prepare = catalog_preparer(self._options)
        first_names: dict[tuple[int, int], bytes] = {}
        walk = Walk(self._sources, self._options, Report(), self._archive)
        with closing(walk.look(opens_files=True, one_by_one=True)) as batches:
            for rows, entry, *_ in batches:
                assert entry
                prepare(rows)
                row = rows.row(0)._replace(details=entry.row.details)
                if entry.is_linked:
                    row.details.link_path = first_names.get(identity(entry.status), b"")
                    first_names.setdefault(identity(entry.status), row.path)
                if isinstance(entry.reader, FileReader):
                    pieces = _pieces(entry.reader.fd, entry.status)
                    yield WholeEntry(row, pieces, _chunks(entry.reader.fd, pieces))
                else:
                    yield WholeEntry(row, [], ())


Subject = InArchive | OnDisk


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
