"""`pack --dry-run`: walks the sources as `pack` does, reads no content, and writes nothing."""

from __future__ import annotations

import os
from contextlib import closing

from archiver.fs.failures import Attempt, require_writable
from archiver.packing.pack import warn_if_hollow
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.sources.disk.walk import Walk
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.output import check_output
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.storage.streams import Writable


def preview_pack(
    sources: list[SourcePath], target: bytes | Writable, options: PackOptions, report: Report
) -> Iterator[bytes]:
    """Yields the paths that the archive would hold, in its order."""
    options.protection.check(reproducible=options.reproducible)
    existing = check_output(
        target, sources, options.force, options.protection, options.keys, warn=report.warn
    )
    if isinstance(target, bytes) and not existing:  # a real run finds out by trying
        with Attempt("write", target):
            require_writable(os.path.dirname(os.path.realpath(target)))
    archive = ArchiveFiles.at(target, with_volumes=bool(options.protection.volume_size))
    walk = Walk(in_order(sources, options.dereference), options, report, archive)
    with closing(walk.look(opens_files=True)) as batches:
        for batch in batches:
            report.entries += len(batch.rows)
            report.content_bytes += sum(batch.rows.sizes)
            report.show(0, batch.rows.paths[-1])
            yield from batch.rows.paths
    warn_if_hollow(sources, options, report)
