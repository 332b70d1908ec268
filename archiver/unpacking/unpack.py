"""Unpacks an archive. `restore` shows the whole way of the data: plan -> steps -> files."""

from __future__ import annotations

from contextlib import closing
from functools import partial

from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.opening import open_archive
from archiver.reading.reader import Reader
from archiver.reading.selection import Selection
from archiver.unpacking.planner import Planner
from archiver.unpacking.preflight import preflight
from archiver.unpacking.refusals import refuse_if_unwritable
from archiver.unpacking.restorer import Restorer, workers_with_descriptors
from formats.errors import DamagedArchive, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.storage.streams import Readable
    from archiver.unpacking.task import Task


def unpack_archive(
    source: bytes | Readable,
    location: bytes,
    options: UnpackOptions,
    report: Report,
    on_planned: Callable[[bytes], object] = lambda _: None,
) -> None:
    """A dry run calls `on_planned` with each path that it would restore."""
    _check(options)
    if options.numeric_owner and not options.preserve_all:
        report.warn("--numeric-owner has no effect: only --preserve-all restores owners")
    if options.salvage:
        from archiver.unpacking.salvage import salvage

        salvage(source, options.keys, partial(restore, location, options, report), report)
        return
    selection = Selection(options.only, options.exclude)
    with open_archive(source, options.keys, selection, report, options.name_encoding) as reader:
        if options.dry_run:
            from archiver.unpacking.dry_run import dry_run

            listed = reader if isinstance(reader, Reader) else reader.as_reader()
            dry_run(listed, location, selection, options, report, on_planned)
        elif isinstance(reader, Reader):
            restore(location, options, report, reader)
        else:
            from archiver.unpacking.foreign import restore_foreign

            restore_foreign(reader, location, selection, options, report, _threads(options))


def restore(
    location: bytes,
    options: UnpackOptions,
    report: Report,
    reader: Reader,
    damage: list[DamagedArchive] | None = None,
) -> None:
    """Given a `damage` list, it goes on past damaged content, and adds the first to the list."""
    threads = _threads(options)
    selection = Selection(options.only, options.exclude)
    survey = preflight(reader, location, selection, options, report, is_strict=damage is None)
    planner = Planner(reader.name, selection, options, report)
    first_damage = None
    with Restorer(location, reader.store.chunks, survey, options, report) as restorer:
        start = restorer.start
        finish: Callable[[Task], None] = restorer.finish
        if not reader.is_seekable:
            from archiver.unpacking.from_pipe import PipeRestorer

            from_pipe = PipeRestorer(reader, restorer, options.strip_components)
            start, finish = from_pipe.start, from_pipe.finish
        plans = (planner.plan(segment, reader.look_ahead) for segment in reader.segments())
        with closing(reader.store.decode(map(start, plans), threads)) as decoded:
            for task in decoded:
                finish(task)
                if task.damage and damage is None:
                    raise task.damage
                first_damage = first_damage or task.damage
    if first_damage and damage is not None:
        damage.append(first_damage)
    if report.problem_count and not report.entries:
        refuse_if_unwritable(location)
    planner.warn_of_stripped()
    report.archive_bytes = reader.input.stored_size
    if not damage:  # or what was not found may be among the entries that are lost
        selection.require_matches(reader.name)


def _threads(options: UnpackOptions) -> int:
    return min(thread_count(options.threads, DECODING_MEMORY), max(workers_with_descriptors(), 1))


def _check(options: UnpackOptions) -> None:
    if options.force and options.skip_existing:
        raise UsageError("--force and --skip-existing contradict each other", "Choose one.")
    if options.dry_run and options.salvage:
        raise UsageError(
            "--dry-run reads no content, so it cannot tell what --salvage would restore",
            "Salvage into a new folder: that changes nothing else.",
        )
    for count in (options.strip_components, options.max_size or 0):
        if not isinstance(count, int) or count < 0:
            raise UsageError(f"{count!r} is not a count", "Give a whole number from 0 up.")
