"""Names what an unpack would restore. It writes nothing, and decodes no content."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.reading.selection import Selection, wanted_rows
from archiver.unpacking.allowance import Allowance
from archiver.unpacking.destination import IS_THE_ARCHIVE
from archiver.unpacking.preflight import Conflicts, preflight
from archiver.unpacking.restoring import NEEDS_PRESERVE_ALL
from archiver.unpacking.stripping import StrippedAway
from formats.container.catalog import FAILED, NO_DETAILS, UNFINISHED

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader


def dry_run(
    reader: Reader,
    location: bytes,
    options: UnpackOptions,
    report: Report,
    on_planned: Callable[[bytes], object],
) -> None:
    """Calls `on_planned` with each path as it would be in the destination."""
    selection = Selection(options.only, options.exclude)
    if reader.is_seekable:
        preflight(reader, location, selection, options, report)
    allowance = Allowance(options.max_size, reader.name)
    stripped_away = StrippedAway(selection, options.strip_components)
    with Conflicts(location, options, reader.input.identity) as conflicts:
        for segment in reader.segments(with_frames=False):
            catalog = segment.catalog
            wanted = wanted_rows(catalog, selection, options.strip_components, report)
            allowance.spend_on(catalog, wanted)
            stripped_away.add(catalog)
            existing = conflicts.add(segment, wanted)
            planned = []
            for number, path in wanted:
                if catalog.flags[number] & UNFINISHED or (number in existing and not options.force):
                    continue
                report.name_faults(path, catalog.flags[number])
                if path in conflicts.archive_paths:
                    report.problem(path, f"not restored: {IS_THE_ARCHIVE}")
                elif catalog.details.get(number, NO_DETAILS).device and not options.preserve_all:
                    report.problem(path, NEEDS_PRESERVE_ALL)
                elif not catalog.flags[number] & FAILED:
                    on_planned(path)
                    planned.append(number)
            report.advance(catalog, planned)
    report.archive_bytes = reader.input.stored_size
    selection.require_matches(reader.name)
    conflicts.refuse()
    stripped_away.warn(report)
