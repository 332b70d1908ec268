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

from archiver.changing.sides import Side
from archiver.fs.folders import ENTER_FOLDER, identity, open_long_path, release
from archiver.packing.gathering import Gatherer
from archiver.packing.pack import prepare_catalog, source_date
from archiver.packing.packer import open_packer
from archiver.reading.reader import Reader
from archiver.sources.disk.scan import Run, Single, why_unreadable
from archiver.storage.output import Output
from archiver.storage.spool import Spool
from formats.container.catalog import path_key
from formats.container.records import Header

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator
    from typing import BinaryIO

    from archiver.base.options import PackOptions
    from archiver.base.protection import Protection
    from archiver.base.reporting import Report
    from archiver.changing.differences import Fresh


@contextmanager
def scratch_file(archive: bytes, protection: Protection) -> Iterator[BinaryIO]:
    """Beside the archive, since TMPDIR may be small, unless that disk is to see no plaintext."""
    folder = None if protection.encrypted else os.path.dirname(os.path.realpath(archive))
    with closing(Spool(folder)) as spool:
        yield spool.file


@contextmanager
def packed(
    scan: Iterable[Single | Run],
    file: BinaryIO,
    old: Reader,
    options: PackOptions,
    report: Report,
) -> Iterator[Side]:
    output = Output(file, old.input.name)
    output.replaced, output.can_read_back = old.input.identity, True
    prepare = partial(prepare_catalog, source_date() if options.reproducible else None)
    header = Header(options.level, 0, options.frame_size or 0)
    with (
        open_packer(output, header, options.threads, report, prepare) as packer,
        closing(
            Gatherer(options, output, packer.pool, packer.threads, report).drafts(scan)
        ) as drafts,
    ):
        packer.pack(drafts)
    file.seek(0)
    with Reader(file) as reader:
        reader.cache = old.cache  # one window for both
        yield Side(reader)


def revisit(entries: Iterable[Fresh], report: Report) -> Generator[Single | Run, None, None]:
    """A scan that comes to these alone."""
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
