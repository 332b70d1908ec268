"""Turns what the scan finds into drafts: rows for the catalog, bytes for the frame."""

from __future__ import annotations

import os
import stat
from array import array
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import shown
from archiver.fs import batching
from archiver.fs.failures import cause
from archiver.fs.folders import OPEN_FILE, identity, release, version_of
from archiver.fs.metadata import KIND_OF_MODE, path_through, read_attributes
from archiver.packing.drafts import MAX_PIECES, Draft
from archiver.packing.old_identical import SMALLEST_SHARED_FILE, Originals, fingerprint
from archiver.sources.disk.contents import FileReader, ParallelReads, StreamReader, has_holes
from archiver.sources.disk.scan import Batch, Found, Run, Single, why_unreadable
from formats.codec.frame import frame_size
from formats.container import catalog
from formats.container.catalog import Details, Piece, Place, Row
from formats.container.checksum import RunningChecksum
from formats.container.rules import attributes_fit

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

    from archiver.base.buffers import BufferPool
    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.sources.disk.folder import Entered, Listing
    from archiver.storage.output import Output


class _FirstLink(NamedTuple):
    place: Place
    content: Place | None
    path: bytes
    version: tuple[int, int, int]
    links_left: int


class Gatherer:
    """Each `_add` method yields the drafts that it fills up on the way."""

    def __init__(
        self, options: PackOptions, output: Output, pool: BufferPool, threads: int, report: Report
    ) -> None:
        self._options = options
        self._output = output
        self._pool = pool
        self._threads = threads
        self._report = report
        self._frame_size = options.frame_size or frame_size(options.level)
        self._draft = Draft(0, self._frame_size, pool)
        self._originals = Originals()
        self._first_links: dict[tuple[int, int], _FirstLink] = {}
        self._has_met_archive = False

    def drafts(self, scan: Iterable[Single | Run | Batch]) -> Generator[Draft, None, None]:
        with ParallelReads(self._threads) as self._reads:
            for item in scan:
                if isinstance(item, Batch):
                    item.advance(*self._add_plain_entries(item.listing))
                elif isinstance(item, Run):
                    yield from self._add_run(item)
                elif item.found.stream:
                    yield from self._add_stream(*item, StreamReader(item.found.stream))
                elif stat.S_ISREG(item.status.st_mode):
                    yield from self._add_file(item.found)
                else:
                    yield from self._add_other(*item)
        if self._draft.catalog:
            yield self._draft

    def _next_draft(self) -> Iterator[Draft]:
        yield self._draft
        self._draft = Draft(self._draft.number + 1, self._frame_size, self._pool)

    def _add_run(self, run: Run) -> Iterator[Draft]:
        done = 0
        while done < len(run.names):
            if batching.AVAILABLE and run.may_be_plain:
                names, none = tuple(run.names[done:]), frozenset[bytes]()
                listing = (run.folder_fd, 0, run.path_prefix, names, none, none)
                done += self._add_plain_entries(listing)[0]
            if done < len(run.names):
                yield from self._add_file(run.found(run.names[done]))
                done += 1

    def _add_plain_entries(self, listing: Listing) -> tuple[int, int, list[Entered]]:
        """The short cut for folders and small files. Returns what `Batch.advance` takes."""
        draft = self._draft
        own, replaced = self._output.own or (0, 0), self._output.replaced or (0, 0)
        avoided = own[1], replaced[1]
        if volumes := self._output.volumes:  # they are many, so their whole folder is avoided
            avoided = volumes.folder_inode, 0
            if os.fstat(listing[0]).st_ino == avoided[0]:
                return 0, 0, []
        limits = draft.rows_left, draft.text_left, SMALLEST_SHARED_FILE, avoided
        taken, joined, cells, entered = batching.calls.read_entries(listing, draft.free, *limits)
        paths = joined.split(b"\0")[:-1]
        draft.add_plain_entries(paths, array("q", cells))
        return taken, len(paths), entered

    def _add_other(self, found: Found, status: os.stat_result) -> Iterator[Draft]:
        if stat.S_IFMT(status.st_mode) not in KIND_OF_MODE:
            self._report.warn(f"{shown(found.location)}: left out: a socket cannot be archived")
            return
        name = found.name + b"/" if stat.S_ISDIR(status.st_mode) else found.name
        details = self._details_with_attributes(found, path_through(found.folder_fd, name))
        if stat.S_ISLNK(status.st_mode):
            try:
                details.target = os.readlink(found.name, dir_fd=found.folder_fd)
            except OSError as error:
                self._report.problem(found.location, why_unreadable(error))
                return
        elif stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode):
            details.device = (os.major(status.st_rdev), os.minor(status.st_rdev))
        row = _row_of(found, status, details)
        if self._draft.is_full:
            yield from self._next_draft()
        if not self._add_as_link(row, status):
            self._add_whole(row, status)

    def _add_stream(
        self, found: Found, status: os.stat_result, reader: StreamReader
    ) -> Iterator[Draft]:
        if self._draft.is_full or not self._draft.free:
            yield from self._next_draft()
        yield from self._add_content(_row_of(found, status, Details()), found, reader, None)

    def _add_file(self, found: Found) -> Iterator[Draft]:
        flags = OPEN_FILE if self._options.dereference else OPEN_FILE | os.O_NOFOLLOW
        fd = None
        try:
            fd = os.open(found.name, flags, dir_fd=found.folder_fd)
            # In this order, because in /sys asking for the attributes changes a file's times.
            details = self._details_with_attributes(found, fd)
            status = os.fstat(fd)
            if not stat.S_ISREG(status.st_mode):
                self._report.problem(found.location, "not packed: it is no longer a regular file")
            elif not self._is_the_archive(found, status):
                yield from self._add_open_file(_row_of(found, status, details), found, fd, status)
        except OSError as error:
            self._report.problem(found.location, why_unreadable(error))
        finally:
            if fd is not None:
                release(fd)

    def _is_the_archive(self, found: Found, status: os.stat_result) -> bool:
        if not self._output.is_archive(found.name, status):
            return False
        if not self._has_met_archive:
            self._report.warn(f"{shown(self._output.name)}: left out: it is the archive itself")
        self._has_met_archive = True
        return True

    def _add_open_file(
        self, row: Row, found: Found, fd: int, status: os.stat_result
    ) -> Iterator[Draft]:
        size = status.st_size
        if self._draft.is_full:
            yield from self._next_draft()
        if self._add_as_link(row, status):
            return
        is_large = size >= SMALLEST_SHARED_FILE
        skip_holes = is_large and not self._options.reproducible and has_holes(fd, status)
        reader = FileReader(fd, status, skip_holes, self._reads)
        key = fingerprint(fd, size) if is_large and not skip_holes else None
        original = None if key is None else self._originals.find(key, fd, size)
        if original and not reader.has_changed():
            row.details.content = original
            self._add_whole(row, status)
            return
        # A small file is not split, so that damage to one segment is all that can cost it.
        if len(self._draft.free) < (1 if is_large else size):
            yield from self._next_draft()
        running = RunningChecksum() if key is not None and self._originals.has_room else None
        if running or self._has_other_links(status):
            row = row._replace(flags=catalog.SHARED)
        place = self._draft.next_place
        is_whole = yield from self._add_content(row, found, reader, running)
        if is_whole and reader.position == size:
            self._remember_link(row, status, place, place if size else None)
            if key is not None and running:
                self._originals.remember(key, place, found.location, status, running.intdigest())

    def _add_content(
        self,
        row: Row,
        found: Found,
        reader: FileReader | StreamReader,
        running: RunningChecksum | None,
    ) -> Generator[Draft, None, bool]:
        """Adds one row for each draft that the file touches. Returns whether all went well."""
        flags = row.flags
        pieces: list[Piece] = []
        try:
            while reader.advance():
                if not self._draft.free or len(pieces) >= MAX_PIECES:
                    unfinished = row._replace(flags=flags | catalog.UNFINISHED, details=Details())
                    self._draft.add_file(unfinished, pieces, reader.position)
                    yield from self._next_draft()
                    flags |= catalog.CONTINUED
                    pieces = []
                self._read_piece(reader, pieces, running)
            if reader.has_changed():
                flags |= catalog.CHANGED
                self._report.problem(found.location, "changed while it was read")
        except OSError as error:
            flags |= catalog.FAILED
            self._report.problem(found.location, f"not packed: {cause(error)}")
        self._draft.add_file(row._replace(flags=flags), pieces, reader.position)
        return not flags & (catalog.CHANGED | catalog.FAILED)

    def _read_piece(
        self,
        reader: FileReader | StreamReader,
        pieces: list[Piece],
        running: RunningChecksum | None,
    ) -> None:
        offset, room = reader.position, self._draft.free
        size = reader.read_into(room)
        self._draft.content_size += size
        if running:
            running.update(room[:size])
        catalog.extend_pieces(pieces, offset, size)

    def _details_with_attributes(self, found: Found, target: int | bytes) -> Details:
        details = Details()
        try:
            attributes = [] if self._options.reproducible else read_attributes(target)
            if attributes and not attributes_fit(attributes):
                raise OSError("there are too many")
            details.attributes = attributes
        except OSError as error:
            reason = f"packed without its extended attributes: {cause(error)}"
            self._report.problem(found.location, reason)
        return details

    def _add_whole(self, row: Row, status: os.stat_result) -> None:
        """Adds an entry that has no bytes in the frame."""
        self._remember_link(row, status, self._draft.next_place, row.details.content)
        self._draft.add(
            row._replace(flags=catalog.SHARED) if self._has_other_links(status) else row
        )

    def _has_other_links(self, status: os.stat_result) -> bool:
        is_linked = status.st_nlink > 1 and not stat.S_ISDIR(status.st_mode)
        return is_linked and not self._options.reproducible

    def _remember_link(
        self, row: Row, status: os.stat_result, place: Place, content: Place | None
    ) -> None:
        if self._has_other_links(status):
            first = _FirstLink(place, content, row.path, version_of(status), status.st_nlink - 1)
            self._first_links[identity(status)] = first

    def _add_as_link(self, row: Row, status: os.stat_result) -> bool:
        first = self._first_links.pop(identity(status), None)
        if first is None or first.version != version_of(status):
            return False
        if first.links_left > 1:
            self._first_links[identity(status)] = first._replace(links_left=first.links_left - 1)
        details = row.details
        details.link, details.link_path, details.content = first.place, first.path, first.content
        self._draft.add(row)
        return True


def _row_of(found: Found, status: os.stat_result, details: Details) -> Row:
    kind = KIND_OF_MODE[stat.S_IFMT(status.st_mode)]
    return Row(
        found.path,
        kind,
        mode=stat.S_IMODE(status.st_mode),
        mtime_ns=status.st_mtime_ns,
        uid=status.st_uid,
        gid=status.st_gid,
        size=status.st_size if kind == catalog.FILE else 0,
        details=details,
    )
