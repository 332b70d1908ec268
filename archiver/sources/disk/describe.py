"""Makes the row of one entry on disk. It handles every case, and `walk.c` only the common ones."""

from __future__ import annotations

import errno
import os
import stat
import time
from functools import lru_cache

from archiver.base.names import shown
from archiver.fs.failures import cause
from archiver.fs.folders import OPEN_FILE, release
from archiver.fs.metadata import KIND_OF_MODE, path_through, read_attributes
from archiver.sources.disk.batches import Batch
from archiver.sources.disk.contents import DiskEntry, FileReader, StreamReader, has_holes
from archiver.sources.entries import LARGE_FILE
from formats.container.catalog import FILE, Catalog, Details, Row
from formats.container.rules import attributes_fit
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.sources.disk.contents import ParallelReads
    from archiver.sources.disk.paths import SourcePath
    from archiver.storage.archive_files import ArchiveFiles


class Found(NamedTuple):
    """A name that the walk has come to. The descriptor is valid until the walk goes on."""

    folder_fd: int | None  # None is the working folder
    name: bytes
    path: bytes  # in the archive
    location: bytes  # on disk


class Describer:
    """Each method yields the entry as a batch of one row, or reports why it is left out."""

    def __init__(
        self,
        options: PackOptions,
        report: Report,
        archive: ArchiveFiles | None,
        archive_name: bytes,
    ) -> None:
        # A reproducible archive has no attributes, hard links or holes: a copy may lack them.
        self.keeps_extras = not options.reproducible
        self.reads: ParallelReads | None = None  # files are opened only if it is set
        self._follow = options.dereference
        self._report = report
        self._archive, self._archive_name = archive, archive_name
        self._has_met_archive = False
        self.unread: set[bytes] = set()

    def give_up(self, found: Found, reason: str) -> None:
        """Reports an entry that cannot be read, or a folder whose content cannot."""
        self.unread.add(found.path)
        self._report.problem(found.location, reason)

    def stream(self, source: SourcePath) -> Iterator[Batch]:
        assert source.stream
        fields = (stat.S_IFREG | 0o644, 0, 0, 1, os.geteuid(), os.getegid(), 0, 0, 0, 0)
        status = os.stat_result(fields, {"st_mtime_ns": time.time_ns()})
        found = Found(None, b"", source.path, b"")
        yield self._batch(found, status, Details(), StreamReader(source.stream))

    def entry(self, found: Found, status: os.stat_result) -> Iterator[Batch]:
        mode = status.st_mode
        if stat.S_ISREG(mode) and self.reads:
            yield from self.file(found)
        elif stat.S_IFMT(mode) not in KIND_OF_MODE:
            self._report.warn(f"{shown(found.location)}: left out: a socket cannot be archived")
        elif not (stat.S_ISREG(mode) and self._is_the_archive(found, status)):
            details = self._details(found, path_through(found.folder_fd, found.name), mode)
            if stat.S_ISLNK(mode):
                try:
                    details.target = os.readlink(found.name, dir_fd=found.folder_fd)
                except OSError as error:
                    self.give_up(found, why_unreadable(error))
                    return
            elif stat.S_ISCHR(mode) or stat.S_ISBLK(mode):
                details.device = (os.major(status.st_rdev), os.minor(status.st_rdev))
            yield self._batch(found, status, details, None)

    def file(self, found: Found) -> Iterator[Batch]:
        """Opens what was listed as a regular file, and keeps it open while the batch is in use."""
        assert self.reads
        flags = OPEN_FILE if self._follow else OPEN_FILE | os.O_NOFOLLOW
        fd = None
        try:
            fd = os.open(found.name, flags, dir_fd=found.folder_fd)
            # In this order, because in /sys asking for the attributes changes a file's times.
            details = self._details(found, fd, stat.S_IFREG)
            status = os.fstat(fd)
            if not stat.S_ISREG(status.st_mode):
                self.give_up(found, "not packed: it is no longer a regular file")
            elif not self._is_the_archive(found, status):
                is_large = status.st_size >= LARGE_FILE
                skips_holes = is_large and self.keeps_extras and has_holes(fd, status)
                reader = FileReader(fd, status, skips_holes, self.reads)
                yield self._batch(found, status, details, reader)
        except OSError as error:
            self.give_up(found, why_unreadable(error))
        finally:
            if fd is not None:
                release(fd)

    def _is_the_archive(self, found: Found, status: os.stat_result) -> bool:
        if not (self._archive and self._archive.includes(found.name, status)):
            return False
        if not self._has_met_archive:
            name = shown(self._archive_name or found.location)
            self._report.warn(f"{name}: left out: it is the archive itself")
        self._has_met_archive = True
        return True

    def _details(self, found: Found, target: int | bytes, mode: int) -> Details:
        details = Details()
        # A file or folder that is named by a symlink has been reached through it.
        follow = stat.S_ISDIR(mode) or (stat.S_ISREG(mode) and self._follow)
        try:
            attributes = read_attributes(target, follow) if self.keeps_extras else []
            if attributes and not attributes_fit(attributes):
                raise OSError("there are too many")
            details.attributes = attributes
        except OSError as error:
            reason = f"packed without its extended attributes: {cause(error)}"
            self._report.problem(found.location, reason)
        return details

    def _batch(
        self,
        found: Found,
        status: os.stat_result,
        details: Details,
        reader: FileReader | StreamReader | None,
    ) -> Batch:
        kind, mode = KIND_OF_MODE[stat.S_IFMT(status.st_mode)], stat.S_IMODE(status.st_mode)
        size = status.st_size if kind == FILE else 0
        metadata = mode, status.st_mtime_ns, status.st_uid, status.st_gid
        row = Row(found.path, kind, 0, *metadata, size, details=details)
        is_linked = self.keeps_extras and status.st_nlink > 1 and not stat.S_ISDIR(status.st_mode)
        rows = Catalog()
        rows.append(row)
        return Batch(rows, DiskEntry(row, found.location, status, is_linked, reader, self._report))


@lru_cache(maxsize=256)
def details_with(attributes: tuple[tuple[bytes, bytes], ...]) -> Details:
    """One object for all rows with these attributes: under SELinux every file has the same few."""
    details = Details()
    details.attributes = list(attributes)
    return details


def why_unreadable(error: OSError) -> str:
    if error.errno == errno.ENOENT:
        return "not packed: it has vanished, or never existed"
    return f"not packed: {cause(error)}"
