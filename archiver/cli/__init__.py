"""The command line, which is the only part of hz that prints.

`parser` loads the one module that is named after the command, and calls its `run`. A failure
travels up as an `HzError`, and `main` turns it into a message and an exit code.
"""

from __future__ import annotations

import gc
import os
import sys
from contextlib import suppress

from archiver.cli import output, signals
from archiver.fs.failures import OUT_OF_MEMORY, unforeseen
from formats.errors import HzError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NoReturn


def run() -> NoReturn:
    """Runs `hz` as a process: sets up the streams and signals, calls `main`, and exits."""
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
    except MemoryError:
        failure = OUT_OF_MEMORY
    except (HzError, OSError) as error:
        if isinstance(error, BrokenPipeError) or isinstance(error.__cause__, BrokenPipeError):
            raise signals.Stopped(signals.SIGPIPE) from None
        failure = error if isinstance(error, HzError) else unforeseen(error)
    else:
        return code
    # Only out here is the traceback gone, and with it the frames that held the memory.
    with suppress(OSError, MemoryError):
        sys.stdout.flush()
    try:
        output.say(failure.message, failure.hint)
    except MemoryError:
        with suppress(OSError):
            os.write(2, b"hz: out of memory\n")
    return failure.exit_code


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
