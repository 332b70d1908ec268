"""What a person sees while a command works, and when it has ended."""

from __future__ import annotations

import os
import sys
import threading
from contextlib import contextmanager, suppress

from archiver.base.names import counted, shown, size_text
from archiver.base.reporting import Incomplete, Progress, Report
from archiver.cli import output
from formats.codec.frame import NATIVE
from formats.container.catalog import path_key
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse
    from collections.abc import Iterator

    from archiver.changing.options import Changes
    from archiver.cli.progress import Bar

# Loading rich takes longer than most small jobs do.
_QUIET_SECONDS = 0.5
_BAR_SECONDS = 0.125
_LOG_SECONDS = 2.0


class _Watcher:
    """Draws a bar on a terminal, and writes plain lines anywhere else.

    It has a thread of its own, since the work may report nothing for a long time: one frame can
    take many seconds, and a pipe can be silent.
    """

    def __init__(self, verb: str, is_forced: bool) -> None:
        self._verb = verb
        self._is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._next_time = 0 if is_forced else _QUIET_SECONDS
        self._bar: Bar | None = None
        self._latest: Progress | None = None
        self._is_over = threading.Event()

    def update(self, progress: Progress) -> None:
        self._latest = progress
        self._show(progress)

    def start_ticking(self, report: Report, waits_for_work: bool) -> None:
        def tick() -> None:
            while not self._is_over.wait(_BAR_SECONDS):
                if self._latest or not waits_for_work:
                    self._show(_brought_up_to_date(self._latest, report))

        with suppress(RuntimeError):  # without a thread, it moves whenever the work reports
            threading.Thread(target=tick, name="hz-progress", daemon=True).start()

    def _show(self, progress: Progress) -> None:
        if progress.seconds < self._next_time:
            return
        with output.SCREEN, suppress(OSError):
            if progress.seconds >= self._next_time and not self._is_over.is_set():
                pause = _BAR_SECONDS / 2 if self._is_terminal else _LOG_SECONDS
                self._next_time = progress.seconds + pause
                self._draw(progress)

    def _draw(self, progress: Progress) -> None:
        if self._is_terminal:
            from archiver.cli.progress import Bar

            self._bar = self._bar or Bar(self._verb)
            self._bar.update(progress)
            return
        total = f" of {size_text(progress.total_bytes)}" if progress.total_bytes else ""
        path = f", {shown(progress.path)}" if progress.path else ""
        done = size_text(progress.done_bytes)
        output.tell(f"{self._verb}: {done}{total} in {progress.seconds:.0f} s{path}")

    def close(self) -> None:
        self._is_over.set()
        with output.SCREEN:
            if self._bar:
                self._bar.close()


def _brought_up_to_date(latest: Progress | None, report: Report) -> Progress:
    progress = Progress(**vars(latest)) if latest else Progress(done_bytes=0, entries=0, path="")
    progress.seconds = report.seconds
    if not (latest and latest.total_bytes):
        progress.total_bytes = report.total_bytes and max(report.total_bytes, progress.done_bytes)
    return progress


@contextmanager
def watched(
    args: argparse.Namespace, verb: str, *, uses_stdout: bool = False, is_change: bool = False
) -> Iterator[Report]:
    """A report whose progress and messages reach standard error.

    Of a change, `-v` names only the entries that it concerns, which `conclude_change` does.
    """
    if not NATIVE and not args.quiet:
        output.say(
            "the C kernels are not in use, so this is slow",
            "Install a C compiler and Python's headers, then install hz again.",
        )
    is_wanted = args.progress
    if is_wanted is None:
        is_in_the_way = uses_stdout and sys.stdout.isatty()
        is_wanted = sys.stderr.isatty() and not (args.quiet or is_in_the_way)
    watcher = _Watcher(verb, is_forced=bool(args.progress))
    names_each = args.verbose and not is_change
    report = Report(
        on_progress=watcher.update if is_wanted else None,
        on_message=output.say,
        on_entry=(lambda path: output.tell(shown(path))) if names_each else None,
    )
    try:
        if is_wanted:
            # Output that does not flow may be waiting for a pager, which has the screen.
            watcher.start_ticking(report, waits_for_work=uses_stdout and not args.progress)
        yield report
    finally:
        watcher.close()


def ratio_of(report: Report) -> float:
    return report.content_bytes / report.archive_bytes if report.archive_bytes else 0.0


def result_of(report: Report) -> dict[str, object]:
    """The keys that `--json` has in `pack`, `unpack` and `test`."""
    return {
        "entries": report.entries,
        "content_bytes": report.content_bytes,
        "archive_bytes": report.archive_bytes,
        "ratio": round(ratio_of(report), 4),
        "seconds": round(report.seconds, 4),
        "problems": [
            {**output.json_name("path", os.fsencode(problem.path)), "reason": problem.reason}
            for problem in report.problems
        ],
        "warnings": report.warnings,
    }


def conclude(args: argparse.Namespace, report: Report, outcome: str) -> int:
    """Prints the one-line summary, and returns the exit code."""
    if not (args.quiet or args.json):
        entries = counted(report.entries, "entry", "entries")
        content, archive = size_text(report.content_bytes), size_text(report.archive_bytes)
        output.tell(
            f"{outcome}: {entries}, {content} in {archive}, "
            f"ratio {ratio_of(report):.2f}, {report.seconds:.2f} s"
        )
    return exit_code(report)


def conclude_change(
    args: argparse.Namespace, report: Report, archive: bytes, changes: Changes
) -> int:
    """As `conclude`, with all that the flags ask for, for `pack --update` and `remove`."""
    groups = changes._asdict()
    if args.json:
        named = {
            key: [output.json_name("path", path)["path"] for path in paths]
            for key, paths in groups.items()
        }
        output.print_json(result_of(report) | named)
    is_result = args.dry_run and not args.json
    if is_result or args.verbose:
        named_groups = zip(("add", "replace", "remove"), changes, strict=True)
        verbs = {path: verb for verb, paths in named_groups for path in paths}
        for path in sorted(verbs, key=path_key):
            (print if is_result else output.tell)(f"{verbs[path]} {shown(path)}")
        sys.stdout.flush()
    counts = ", ".join(f"{len(paths):,} {key}" for key, paths in groups.items() if paths)
    counts = counts or "no entry changed"
    if not args.dry_run:
        return conclude(args, report, f"Updated {shown(archive)} ({counts})")
    if not (args.quiet or args.json):
        output.tell(f"Would update {shown(archive)}: {counts}")
    return exit_code(report)


def exit_code(report: Report) -> int:
    if not report.problem_count:
        return 0
    output.say(f"done, except for {counted(report.problem_count, 'entry', 'entries')} named above")
    return Incomplete.exit_code
