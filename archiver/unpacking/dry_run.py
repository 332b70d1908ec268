"""Names what an unpack would restore. It writes nothing, and decodes no content."""

from __future__ import annotations

from archiver.unpacking.planner import Planner
from archiver.unpacking.preflight import Conflicts, preflight
from archiver.unpacking.refusals import IS_THE_ARCHIVE
from archiver.unpacking.steps import NO_ROW
from formats.container.catalog import FAILED, UNFINISHED
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from archiver.reading.selection import Selection


def dry_run(
    reader: Reader,
    location: bytes,
    selection: Selection,
    options: UnpackOptions,
    report: Report,
    on_planned: Callable[[bytes], object],
) -> None:
    """Calls `on_planned` with each path as it would be in the destination."""
    preflight(reader, location, selection, options, report)
    planner = Planner(reader.name, selection, options, report)
    with Conflicts(location, options, reader.files) as conflicts:
        for segment in reader.segments(with_frames=False):
            plan, flags = planner.plan(segment, reader.look_ahead), segment.catalog.flags
            existing = conflicts.add(segment, plan.wanted)
            planned = []
            steps = (s for s in plan.first + plan.parallel + plan.last if s.row != NO_ROW)
            for row, path in sorted((step.row, step.path) for step in steps):
                if flags[row] & UNFINISHED or (row in existing and not options.force):
                    continue
                report.name_faults(path, flags[row])
                if path in conflicts.archive_paths:
                    report.problem(path, f"not restored: {IS_THE_ARCHIVE}")
                elif not flags[row] & FAILED:
                    on_planned(path)
                    planned.append(row)
            report.advance(segment.catalog, planned)
    report.archive_bytes = reader.input.stored_size
    selection.require_matches(reader.name)
    conflicts.refuse()
    planner.warn_of_stripped()
