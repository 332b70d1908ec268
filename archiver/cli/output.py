"""Printing. Results go to standard output; messages and progress go to standard error."""

from __future__ import annotations

import _thread
import io
import os
import sys
from contextlib import nullcontext, suppress

from archiver import __version__
from archiver.base.names import shown
from archiver.storage.blocking_io import BlockingFile

TYPE_CHECKING = False
if TYPE_CHECKING:
    from contextlib import AbstractContextManager
    from typing import BinaryIO

    from rich.console import Console

escape = shown
# Held by whoever draws progress, and while a person is asked something.
SCREEN = _thread.allocate_lock()


def prepare_streams() -> None:
    """Makes the standard streams safe in any locale, and if they are closed or non-blocking."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        old = getattr(sys, name)
        if old is None:
            # It takes the free number, so no file of ours can. Being open the wrong way round,
            # it fails as a closed one does; only messages may go nowhere.
            os.open(os.devnull, os.O_RDONLY if name == "stdout" else os.O_WRONLY)
        file = BlockingFile(number, "w" if number else "r", closefd=False)
        file.name = f"<{name}>"
        stream = io.TextIOWrapper(
            io.BufferedWriter(file) if number else io.BufferedReader(file),
            encoding=old and old.encoding,
            errors="backslashreplace",
            line_buffering=bool(old and (old.line_buffering or old.write_through)),
        )
        setattr(sys, name, stream)


def open_input(name: str) -> AbstractContextManager[BinaryIO]:
    """A file, or standard input for `-`, which stays open."""
    return nullcontext(sys.stdin.buffer) if name == "-" else open(name, "rb")


def is_standard_output(path: bytes) -> bool:
    try:
        return path == b"-" or os.path.samestat(os.stat(path), os.fstat(1))
    except OSError:
        return False


def say(message: str, hint: str = "") -> None:
    import re

    text = f"hz: {message}" + (f"\n    {hint}" if hint else "")
    # An identity that was typed in the wrong place comes back as a name, and logs would keep it.
    tell(re.sub(r"(?i)(AGE-SECRET-KEY-|AGE-PLUGIN-)[0-9A-Z-]{20,}", r"\1...", text))


def tell(line: str) -> None:
    with suppress(OSError):  # a full or closed log is no reason to stop
        # One write, so that the other commands of a pipe cannot print into the middle of it.
        print(line + "\n", end="", file=sys.stderr, flush=True)


def console(stderr: bool = False) -> Console:
    from rich.console import Console

    class PlainConsole(Console):
        def on_broken_pipe(self) -> None:
            raise BrokenPipeError

    return PlainConsole(stderr=stderr, markup=False, emoji=False, highlight=False)


def print_json(value: object, stderr: bool = False) -> None:
    import json

    print(json.dumps(value), file=sys.stderr if stderr else sys.stdout)


def json_name(key: str, name: bytes) -> dict[str, str]:
    """The JSON fields for a name. One that is not UTF-8 is also given in base64."""
    try:
        return {key: name.decode()}
    except UnicodeDecodeError:
        from base64 import b64encode

        return {key: name.decode(errors="replace"), f"{key}_base64": b64encode(name).decode()}


def version_line() -> str:
    from formats import FORMAT_VERSION
    from formats.codec.frame import NATIVE, kernel_name

    kernel = kernel_name() if NATIVE else "python, which is slow"
    return f"hz {__version__} (format version {FORMAT_VERSION}, kernel {kernel})"
