"""Goes on in a background process, while the first one waits to hear that it is ready."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable


def in_background(work: Callable[[Callable[[], None]], None]) -> int:
    """Forks, and runs `work` in the child, with a function to call once it is ready.

    Until then the child has the terminal, and reports its own failure. Both processes return, with
    their exit code: the parent's is 0 once the child is ready, and else the child's.
    """
    _load_bundled_extensions()
    sys.stdout.flush()
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        if os.read(reading, 1):
            return 0
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if code <= 0:
            raise HzError("the background process was ended early", "Try it with --foreground.")
        return code

    def ready() -> None:
        # Whoever reads our output waits for every process that has it open.
        null = os.open(os.devnull, os.O_RDWR)
        for descriptor in range(3):
            os.dup2(null, descriptor)
        os.close(null)
        with suppress(BrokenPipeError):
            os.write(writing, b"!")
        os.close(writing)

    os.close(reading)
    os.setsid()
    work(ready)
    return 0


def _load_bundled_extensions() -> None:
    """The single-file build removes its libraries when the first process ends, so load them now.

    Python modules stay within reach, since they are read from the program's own file.
    """
    if bundle := getattr(sys, "_MEIPASS", None):
        for path in Path(bundle).rglob("*.*.so"):
            parts = (*path.relative_to(bundle).parts[:-1], path.name.partition(".")[0])
            with suppress(ImportError):
                import_module(parts[-1] if "lib-dynload" in parts else ".".join(parts))
