"""Packs the new entries by themselves, into an archive without a name.

So it is known which of them could be read whole before any old version is given up.
"""

from __future__ import annotations

import errno
import os
from contextlib import closing, contextmanager
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from archiver.changing.merge_inputs import MergeInput
from archiver.fs.folders import ENTER_FOLDER, identity, open_long_path, release
from archiver.packing.gathering import Gatherer
from archiver.packing.pack import prepare_catalog, source_date
from archiver.packing.packer import open_packer
from archiver.reading.reader import Reader
from archiver.sources.disk.scan import Run, Single, why_unreadable
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.output import Output
from archiver.storage.spool import Spool
from formats.container.catalog import path_key
from formats.container.records import Header

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.changing.differences import Fresh


@contextmanager
def packed(
    scan: Iterable[Single | Run], old: Reader, options: PackOptions, report: Report
) -> Iterator[MergeInput]:
    """Packs beside the archive, since TMPDIR may be small. What is to be encrypted goes there."""
    name, folder = old.input.name, os.path.dirname(os.path.realpath(old.input.name))
    if options.protection.encrypted:
        import tempfile

        folder = tempfile.gettempdirb()
        name = b"a temporary file in %s (set TMPDIR to choose where)" % folder
    with closing(Spool(folder)) as spool:
        output = Output(spool.file, name, ArchiveFiles.at(old.input.name))
        output.replaced, output.can_read_back = old.input.identity, True
        _pack(scan, output, options, report)
        spool.file.seek(0)
        with Reader(spool.file, cache=old.store.frames.cache) as reader:  # one budget for both
            yield MergeInput(reader)


def _pack(
    scan: Iterable[Single | Run], output: Output, options: PackOptions, report: Report
) -> None:
    prepare = partial(prepare_catalog, source_date() if options.reproducible else None)
    header = Header(options.level, 0, options.frame_size or 0)
    with (
        open_packer(output, header, options.threads, report, prepare) as packer,
        closing(
            Gatherer(options, output, packer.pool, packer.threads, report).drafts(scan)
        ) as drafts,
    ):
        packer.pack(drafts)


def revisit(entries: Iterable[Fresh], report: Report) -> Generator[Single | Run, None, None]:
    """Yields these entries as a scan would, and no others."""
    ordered = sorted(entries, key=lambda fresh: path_key(fresh.found.path))
    for (location, folder), neighbours in groupby(ordered, _folder_of):
        try:
            fd = _open_again(location, folder) if folder else None
        except OSError as error:
            for fresh in neighbours:
                report.problem(fresh.found.location, why_unreadable(error))
            continue
        try:
            for fresh in neighbours:
                yield Single(fresh.found._replace(folder_fd=fd), fresh.status)
        finally:
            if fd is not None:
                release(fd)


def _folder_of(fresh: Fresh) -> tuple[bytes, tuple[int, int] | None]:
    return fresh.found.location.removesuffix(fresh.found.name), fresh.folder


def _open_again(location: bytes, folder: tuple[int, int]) -> int:
    fd = open_long_path(location, ENTER_FOLDER)
    if identity(os.fstat(fd)) != folder:
        release(fd)
        raise FileNotFoundError(errno.ENOENT, "its folder was replaced")
    return fd
