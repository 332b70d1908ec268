"""Runs the `zstd` program as a filter, as tar does."""

from __future__ import annotations

import os
import selectors
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

from archiver.base.names import shown
from archiver.fs.failures import cause
from archiver.storage.streams import widen_pipe
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

_READ_SIZE = 256 << 10
_MAX_MESSAGE_SIZE = 400
# A shell reports the status. Where SIGCHLD is ignored, Python would see 0 for every child.
_SCRIPT = '"$@"; echo " status $?" >&2'


class ZstdFailed(HzError):
    def __init__(self, reason: str) -> None:
        hint = "Check that zstd runs, and that it may have enough memory and threads."
        super().__init__(f"the zstd program failed: {reason}", hint)
        self.reason = reason


def run_zstd(flags: list[str], blocks: Iterator[bytes]) -> Generator[bytes, None, None]:
    """Yields the program's output. The blocks are drawn in this thread, and none may be empty."""
    failure = "cannot run the zstd program, which a .tar.zst needs"
    if not (program := shutil.which("zstd")):
        raise HzError(f"{failure}: it is not in PATH", "Install zstd.")
    command, pipe = ["/bin/sh", "-c", _SCRIPT, "sh", program, "-qc", *flags], subprocess.PIPE
    try:
        process = subprocess.Popen(
            command, 0, stdin=pipe, stdout=pipe, stderr=pipe, env=_environment(), process_group=0
        )
    except OSError as error:
        raise HzError(f"{failure}: {cause(error)}") from None
    with process:
        try:
            messages = (yield from _exchange(process, blocks)).strip()
        except BaseException:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            raise
    if messages.split()[-2:] != [b"status", b"0"]:
        reason = messages.rpartition(b" : ")[2].replace(b"\n status", b"; status")
        raise ZstdFailed(shown(b" ".join(reason.split())) or "it was killed")


def _exchange(
    process: subprocess.Popen[bytes], blocks: Iterator[bytes]
) -> Generator[bytes, None, bytes]:
    """Feeds the program and yields its output. Returns the end of its standard error."""
    assert process.stdin and process.stdout and process.stderr
    unsent, messages = memoryview(b""), b""
    os.set_blocking(process.stdin.fileno(), False)
    widen_pipe(process.stdin)
    widen_pipe(process.stdout)
    with selectors.DefaultSelector() as selector:
        selector.register(process.stdin, selectors.EVENT_WRITE)
        selector.register(process.stdout, selectors.EVENT_READ)
        selector.register(process.stderr, selectors.EVENT_READ)
        while selector.get_map():
            for key, _ in selector.select():
                if key.fileobj is process.stdin:
                    unsent = unsent or memoryview(next(blocks, b""))
                    if (size := _send(key.fd, unsent)) is not None:
                        unsent = unsent[size:]
                    else:
                        selector.unregister(process.stdin)
                        process.stdin.close()
                elif not (data := os.read(key.fd, _READ_SIZE)):
                    selector.unregister(key.fileobj)
                elif key.fileobj is process.stdout:
                    yield data
                else:
                    messages = (messages + data)[-_MAX_MESSAGE_SIZE:]
    return messages


def _send(fd: int, data: memoryview) -> int | None:
    """Returns how much was sent. None means that there is no more, or that no more is taken."""
    try:
        return os.write(fd, data) if data else None
    except BlockingIOError:
        return 0
    except BrokenPipeError:  # the program's status will tell why
        return None


def _environment() -> dict[str, str]:
    environment = dict(os.environ)
    environment.pop("HZ_PASSPHRASE", None)
    if getattr(sys, "frozen", False):  # the standalone hz has put its own libraries first
        environment["LD_LIBRARY_PATH"] = environment.get("LD_LIBRARY_PATH_ORIG", "")
    return environment
