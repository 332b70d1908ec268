"""Packing: scan, gather into segments, compress on the workers, write in order."""

from __future__ import annotations

import os
from array import array
from contextlib import closing
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.options import LEVELS, PackOptions
from archiver.base.pipeline import SLACK, WIDE_SLACK, BufferPool, Pipeline, thread_count
from archiver.fs.metadata import owner_name
from archiver.packing.estimate import estimating_total
from archiver.packing.gathering import Gatherer
from archiver.packing.scan import Scanner
from archiver.packing.sources import Source, in_order
from archiver.storage.output import open_output
from archiver.storage.streams import Writable
from formats.codec.frame import NATIVE, FrameEncoder
from formats.container import limits, records
from formats.container.catalog import FOLDER, SYMLINK, Catalog
from formats.container.segment import encode_segment
from formats.errors import HzError, UsageError

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft

# Up to this level, the workers can compress small files faster than one thread reads them.
_LAST_FAST_LEVEL = 4


def pack_archive(
    sources: list[Source], target: bytes | Writable, options: PackOptions, report: Report
) -> None:
    options = options._replace(level=usable_level(options.level, report))
    sources = in_order(sources, options.dereference)
    fixed_time = source_date() if options.reproducible else None
    threads = thread_count(options.threads)
    slack = WIDE_SLACK if options.level <= _LAST_FAST_LEVEL else SLACK
    pool = BufferPool()
    layout = records.Layout()
    with (
        open_output(target, sources, options.force) as output,
        estimating_total(sources, options, report),
        closing(Scanner(sources, options, report).scan()) as scan,
        closing(Gatherer(options, output, pool, report).drafts(scan)) as drafts,
        Pipeline(lambda: compressor(options.level, fixed_time), threads, abandon=True) as pipeline,
    ):
        output.write(records.encode_header(_header(sources, options)))
        for draft, record in pipeline.map(drafts, slack=slack):
            if draft.number >= limits.MAX_SEGMENTS:
                raise HzError("there is more than one archive can hold", "Pack it in parts.")
            output.write(layout.place(record, draft.content_size))
            output.write(record.body)
            output.start_writeback(report.archive_bytes, layout.size - report.archive_bytes)
            pool.give_back(draft.buffer)
            report.archive_bytes = layout.size
            report.advance(draft.catalog)
        output.write(layout.finish())
    report.archive_bytes = layout.size
    _warn_if_hollow(sources, options, report)


def _warn_if_hollow(sources: list[Source], options: PackOptions, report: Report) -> None:
    """Such an archive is valid, but whoever deletes the original now has lost it."""
    if not report.entries:
        report.warn("the archive is empty: there was nothing to pack, or all of it was left out")
    elif len(sources) == 1 and not options.dereference and os.path.islink(sources[0].location):
        name = shown(sources[0].location)
        report.warn(f"{name}: only the symlink is stored; --dereference stores what it points to")


def compressor(
    level: int, fixed_time: int | None
) -> Callable[[Draft], tuple[Draft, records.Record]]:
    encoder = FrameEncoder(level)

    def compress(draft: Draft) -> tuple[Draft, records.Record]:
        if fixed_time is None:
            _name_owners(draft.catalog)
        else:
            _make_reproducible(draft.catalog, fixed_time)
        return draft, encode_segment(encoder, draft.catalog, draft.content, draft.frame_room)

    return compress


def _header(sources: list[Source], options: PackOptions) -> records.Header:
    if options.reproducible:
        return records.Header(options.level, records.REPRODUCIBLE)
    is_whole_folder = options.recursive and sources and not sources[0].path
    return records.Header(options.level, records.WHOLE_FOLDER if is_whole_folder else 0)


def usable_level(level: int, report: Report) -> int:
    if not isinstance(level, int) or level not in LEVELS:
        raise UsageError(f"there is no level {level!r}", "Choose a level from 0 to 9.")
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


def _make_reproducible(catalog: Catalog, seconds: int) -> None:
    catalog.modes = array("q", map(plain_mode, catalog.kinds, catalog.modes))
    catalog.seconds = array("q", [seconds]) * len(catalog)
    catalog.nanoseconds = catalog.uids = catalog.gids = array("q", [0]) * len(catalog)


def plain_mode(kind: int, mode: int) -> int:
    return 0o755 if kind in (FOLDER, SYMLINK) or mode & 0o100 else 0o644
