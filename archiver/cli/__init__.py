"""The command line: the only part of hz that prints."""

from __future__ import annotations

import gc
import os
import sys
from contextlib import suppress

from archiver.cli import output, signals
from archiver.fs.failures import unforeseen
from formats.errors import HzError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn


def run() -> NoReturn:
    """The `hz` program: `main`, and what a whole process adds to it."""
    # Nothing that hz makes in bulk has cycles, so collecting often would only cost time.
    gc.set_threshold(100_000)
    output.prepare_streams()
    try:
        signals.raise_on_stop_signals()
        code = main()
        # Everything is written and closed. Tearing the interpreter down would take longer than
        # some commands do, and would wait for abandoned workers.
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(code)
    except signals.Stopped as stop:
        signals.die_of(stop.signal_number)


def main(argv: list[str] | None = None) -> int:
    """Runs one command, and returns its exit code."""
    try:
        code = _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except (HzError, OSError, MemoryError) as error:
        if isinstance(error, BrokenPipeError) or isinstance(error.__cause__, BrokenPipeError):
            raise signals.Stopped(signals.SIGPIPE) from None
        with suppress(OSError):
            sys.stdout.flush()
        failure = error if isinstance(error, HzError) else unforeseen(error)
        output.say(failure.message, failure.hint)
        return failure.exit_code
    return code


def _dispatch(argv: list[str]) -> int:
    if argv[:1] in (["--version"], ["-V"]):
        print(output.version_line())
        return 0
    from archiver.cli import parser

    try:
        command, args = parser.parse(argv)
    except SystemExit:  # argparse has printed the help that was asked for
        return 0
    return command.run(args)
