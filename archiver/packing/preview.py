"""`pack --dry-run`: scans the sources, reads no content, and writes nothing."""

from __future__ import annotations

import os
import stat
from contextlib import closing
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.fs.failures import Attempt, require_writable
from archiver.fs.folders import OPEN_FILE, identity, release
from archiver.fs.metadata import KIND_OF_MODE
from archiver.packing.pack import warn_if_hollow
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.sources.disk.scan import Found, Run, Scanner, why_unreadable
from archiver.storage.output import check_target

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.storage.streams import Writable


def preview_pack(
    sources: list[SourcePath], target: bytes | Writable, options: PackOptions, report: Report
) -> Iterator[bytes]:
    """The paths that the archive would hold, in its order."""
    options.protection.check(reproducible=options.reproducible)
    existing = check_target(target, sources, options.force, options.protection)
    if isinstance(target, bytes) and not existing:  # a real run finds out by trying
        with Attempt("write", target):
            require_writable(os.path.dirname(os.path.realpath(target)))
    archive = identity(existing) if existing and stat.S_ISREG(existing.st_mode) else None
    with closing(Scanner(in_order(sources, options.dereference), options, report).scan()) as scan:
        for item in scan:
            for found in map(item.found, item.names) if isinstance(item, Run) else [item.found]:
                try:
                    status = _status(found, None if isinstance(item, Run) else item.status)
                except OSError as error:
                    report.problem(found.location, why_unreadable(error))
                    continue
                if identity(status) == archive or stat.S_IFMT(status.st_mode) not in KIND_OF_MODE:
                    what = "the archive itself" if identity(status) == archive else "a socket"
                    report.warn(f"{shown(found.location)}: left out: it is {what}")
                    continue
                report.entries += 1
                report.content_bytes += status.st_size if stat.S_ISREG(status.st_mode) else 0
                report.show(0, found.path)
                yield found.path
    warn_if_hollow(sources, options, report)


def _status(found: Found, known: os.stat_result | None) -> os.stat_result:
    """A regular file is opened, to learn whether it could be read."""
    if known and (found.stream or not stat.S_ISREG(known.st_mode)):
        return known
    fd = os.open(found.name, OPEN_FILE, dir_fd=found.folder_fd)
    try:
        return os.fstat(fd)
    finally:
        release(fd)
