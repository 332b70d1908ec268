"""What a person sees while a command works, and when it has ended."""

from __future__ import annotations

import os
import sys
from contextlib import contextmanager
from typing import TYPE_CHECKING

from archiver.base.names import counted, shown, size_text
from archiver.base.reporting import Incomplete, Progress, Report
from archiver.cli import output
from formats.codec.frame import NATIVE

if TYPE_CHECKING:
    import argparse
    from collections.abc import Iterator

    from archiver.cli.progress import Bar

# Loading rich takes longer than most small jobs do.
_QUIET_SECONDS = 0.5
_LOG_SECONDS = 2.0


class _Watcher:
    """Draws a bar on a terminal, and writes plain lines anywhere else."""

    def __init__(self, verb: str, is_forced: bool) -> None:
        self._verb = verb
        self._is_terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._next_time = 0 if is_forced else _QUIET_SECONDS
        self._bar: Bar | None = None

    def update(self, progress: Progress) -> None:
        if progress.seconds < self._next_time:
            return
        if not self._is_terminal:
            total = f" of {size_text(progress.total_bytes)}" if progress.total_bytes else ""
            done = size_text(progress.done_bytes)
            output.tell(f"{self._verb}: {done}{total}, {shown(progress.path)}")
            self._next_time = progress.seconds + _LOG_SECONDS
            return
        if not self._bar:
            from archiver.cli.progress import Bar

            self._bar = Bar(self._verb)
        self._bar.update(progress)

    def close(self) -> None:
        if self._bar:
            self._bar.close()


@contextmanager
def watched(args: argparse.Namespace, verb: str, *, uses_stdout: bool = False) -> Iterator[Report]:
    """A report whose progress and messages reach standard error."""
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
    try:
        yield Report(
            on_progress=watcher.update if is_wanted else None,
            on_message=output.say,
            on_entry=(lambda path: output.tell(shown(path))) if args.verbose else None,
        )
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


def exit_code(report: Report) -> int:
    if not report.problem_count:
        return 0
    output.say(f"done, except for {counted(report.problem_count, 'entry', 'entries')} named above")
    return Incomplete.exit_code
