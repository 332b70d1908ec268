"""Unpacking: plan a segment, decode it and write its plain files on a worker, finish in order."""

from __future__ import annotations

import os
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from archiver.base.names import counted, shown
from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.fs.failures import Attempt
from archiver.reading.decoding import decode_jobs
from archiver.reading.reader import Reader
from archiver.reading.selection import Selection
from archiver.unpacking.destination import Destination, is_writable, unwritable_error
from archiver.unpacking.planning import Planner
from archiver.unpacking.preflight import Survey, preflight
from archiver.unpacking.restoring import Restorer
from formats.errors import DamagedArchive, HzError, UsageError

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.storage.streams import Readable

# Descriptors that the main thread and each worker may hold at once.
_MAIN_FDS = 32
_WORKER_FDS = 6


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
        _salvage(source, location, options, report)
        return
    with Reader(source, options.keys) as reader:
        if options.dry_run:
            from archiver.unpacking.dry_run import dry_run

            dry_run(reader, location, options, report, on_planned)
        else:
            _unpack(reader, location, options, report)


def _unpack(
    reader: Reader,
    location: bytes,
    options: UnpackOptions,
    report: Report,
    damage: DamagedArchive | None = None,
) -> DamagedArchive | None:
    """For salvage, takes the damage that is known so far, and returns that to be reported."""
    threads = min(thread_count(options.threads, DECODING_MEMORY), _threads_with_descriptors())
    selection = Selection(options.only, options.exclude)
    survey = Survey()
    if reader.is_seekable:
        survey = preflight(reader, location, selection, options, report)
    with Attempt("unpack into", location or "''"):
        destination = Destination(location, options, report, survey.archive_paths)
    with (
        closing(destination),
        Restorer(reader, destination, options, report, survey.referred_to) as restorer,
    ):
        planner = Planner(reader, destination, restorer, selection, options, report)
        plans = map(planner.plan, reader.segments())
        with closing(decode_jobs(reader, plans, threads, salvage=options.salvage)) as decoded:
            for plan in decoded:
                restorer.finish(plan)
    if report.problem_count and not report.entries and not is_writable(location):
        raise unwritable_error(location)
    planner.stripped_away.warn(report)
    report.archive_bytes = reader.input.stored_size
    # What was not found may be among the entries that are lost.
    if not (damage or restorer.damage):
        selection.require_matches(reader.name)
    return restorer.damage or damage


def _salvage(
    source: bytes | Readable, location: bytes, options: UnpackOptions, report: Report
) -> None:
    from archiver.reading.salvage import SalvageReader

    with SalvageReader(source, options.keys) as reader:
        damage = reader.first_damage()
        try:
            damage = _unpack(reader, location, options, report, damage)
        except HzError as error:
            if not damage or isinstance(error, DamagedArchive):
                raise
            raise DamagedArchive(f"{damage.message}; and {error.message}", error.hint) from error
        for loss in reader.losses:
            report.warn(loss)
    if damage:
        restored = f"Salvage restored {counted(report.entries, 'entry', 'entries')}"
        is_whole = not (reader.losses or report.problem_count)
        outcome = DamagedArchive(
            damage.message, restored + ("; none is lost." if is_whole else ".")
        )
        for problem in report.problems:
            outcome.add_note(f"{shown(problem.path)}: {problem.reason}")
        for loss in reader.losses:
            outcome.add_note(loss)
        raise outcome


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


def _threads_with_descriptors() -> int:
    limit = 1024
    with suppress(OSError, ValueError):
        limit = max(os.sysconf("SC_OPEN_MAX"), 0) or limit
    return max((limit - _MAIN_FDS) // _WORKER_FDS, 1)
