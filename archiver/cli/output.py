"""Printing. Results go to standard output; messages and progress go to standard error."""

from __future__ import annotations

import io
import os
import sys
from contextlib import suppress

from archiver import __version__
from archiver.base.names import shown

TYPE_CHECKING = False
if TYPE_CHECKING:
    from rich.console import Console

escape = shown


def prepare_streams() -> None:
    """Makes printing safe whatever the locale, and whichever streams the caller has closed."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:
            # It takes the free number, so no file of ours can. Being open the wrong way round,
            # it fails as a closed one does; only messages may go nowhere.
            os.open(os.devnull, os.O_RDONLY if name == "stdout" else os.O_WRONLY)
            setattr(sys, name, open(number, "w" if number else "r", closefd=False))  # noqa: SIM115
        elif number and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(message: str, hint: str = "") -> None:
    tell(f"hz: {message}" + (f"\n    {hint}" if hint else ""))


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
    """JSON holds only Unicode, so a name that is not UTF-8 also comes as base64."""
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
