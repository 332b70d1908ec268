"""Packs files from disk: walk -> builder -> packer, which deduplicates, compresses and writes."""

from __future__ import annotations

import os
from array import array
from contextlib import closing
from functools import partial

from archiver.base.names import shown
from archiver.base.options import LEVELS, PackOptions
from archiver.fs.metadata import owner_name
from archiver.packing.builder import SegmentBuilder
from archiver.packing.packer import open_packer
from archiver.sources.disk.estimate import estimating_total
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.sources.disk.walk import Walk
from archiver.storage.output import Output, open_output
from archiver.storage.streams import Writable
from formats.codec.frame import NATIVE
from formats.container import records
from formats.container.catalog import FOLDER, SYMLINK, Catalog
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Set

    from archiver.base.reporting import Report


def pack_archive(
    sources: list[SourcePath], target: bytes | Writable, options: PackOptions, report: Report
) -> None:
    options = options._replace(level=usable_level(options.level, report))
    options.protection.check(reproducible=options.reproducible)
    sources = in_order(sources, options.dereference)
    with (
        open_output(
            target, sources, options.force, options.protection, warn=report.warn, keys=options.keys
        ) as output,
        estimating_total(sources, options, report),
    ):
        pack_into(sources, output, options, report)
    report.archive_bytes = output.size
    warn_if_hollow(sources, options, report)


def pack_into(
    sources: list[SourcePath],
    output: Output,
    options: PackOptions,
    report: Report,
    only: Set[bytes] | None = None,
) -> None:
    """Packs the sources, which must be `in_order`, or `only` these paths among them."""
    header = header_for(sources, options)
    with open_packer(output, header, options.threads, report, catalog_preparer(options)) as packer:
        builder = SegmentBuilder(header.frame_size, packer.pool, packer.push, any_order=False)
        walk = Walk(sources, options, report, output.files, output.name, only=only)
        with closing(walk.read(builder.space, packer.threads)) as batches:
            # A stage for each file, or a filter of the entries, wraps `batches` here.
            for batch in batches:
                builder.add_batch(batch)
        builder.flush()


def warn_if_hollow(sources: list[SourcePath], options: PackOptions, report: Report) -> None:
    """Warns of an archive without content: whoever deletes the original now has lost it."""
    if not report.entries:
        report.warn("the archive is empty: there was nothing to pack, or all of it was left out")
    elif len(sources) == 1 and not options.dereference and os.path.islink(sources[0].location):
        name = shown(sources[0].location)
        report.warn(f"{name}: only the symlink is stored; --dereference stores what it points to")


def catalog_preparer(options: PackOptions) -> Callable[[Catalog], None]:
    """What a worker does to rows from disk: it names their owners, or makes them reproducible."""
    return partial(_make_reproducible, source_date()) if options.reproducible else _name_owners


def header_for(sources: list[SourcePath], options: PackOptions) -> records.Header:
    if options.reproducible:
        return records.Header(options.level, records.REPRODUCIBLE, options.frame_size or 0)
    is_whole_folder = options.recursive and sources and not sources[0].path
    flags = records.WHOLE_FOLDER if is_whole_folder else 0
    return records.Header(options.level, flags, options.frame_size or 0)


def usable_level(level: int, report: Report) -> int:
    if not isinstance(level, int) or level not in LEVELS:
        raise UsageError(f"there is no level {level!r}", "Choose a level from 0 to 10.")
    if level and not NATIVE:
        report.warn(f"packing at level 0: level {level} needs the C kernels")
        return 0
    return level


def source_date() -> int:
    text = os.environ.get("SOURCE_DATE_EPOCH") or "0"
    digits = text.removeprefix("-")
    if not (digits.isascii() and digits.isdigit() and len(digits) <= 18):
        raise UsageError(
            f"SOURCE_DATE_EPOCH is {text!r}", "Set it to a whole number of seconds since 1970."
        )
    return int(text)


def _name_owners(catalog: Catalog) -> None:
    catalog.users = {uid: name for uid in set(catalog.uids) if (name := owner_name(uid, False))}
    catalog.groups = {gid: name for gid in set(catalog.gids) if (name := owner_name(gid, True))}


def _make_reproducible(seconds: int, catalog: Catalog) -> None:
    catalog.modes = array("q", map(plain_mode, catalog.kinds, catalog.modes))
    catalog.seconds = array("q", [seconds]) * len(catalog)
    catalog.nanoseconds = catalog.uids = catalog.gids = array("q", [0]) * len(catalog)


def plain_mode(kind: int, mode: int) -> int:
    return 0o755 if kind in (FOLDER, SYMLINK) or mode & 0o100 else 0o644
