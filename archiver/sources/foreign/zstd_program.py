"""Runs the `zstd` program as a filter, as tar does."""

from __future__ import annotations

import os
import selectors
import subprocess
import sys
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.fs.failures import cause
from archiver.storage.streams import widen_pipe
from formats.errors import DamagedArchive, HzError

if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

_MAX_COMPLAINT = 400


def run_zstd(flags: list[str], blocks: Iterator[bytes], step: int) -> Generator[bytes, None, None]:
    """No block may be empty. They are drawn in the calling thread."""
    pipe = subprocess.PIPE
    try:
        process = subprocess.Popen(
            ["zstd", "-qc", *flags], 0, stdin=pipe, stdout=pipe, stderr=pipe, env=_environment()
        )
    except OSError as error:
        message = f"cannot run the zstd program, which a .tar.zst needs: {cause(error)}"
        raise HzError(message, "Install zstd.") from None
    with process:
        try:
            complaint = yield from _exchange(process, blocks, step)
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        reason = shown(complaint.strip().rpartition(b" : ")[2]) or f"status {process.returncode}"
        if "-d" in flags and process.returncode > 0 and "Allocation" not in reason:
            raise DamagedArchive(f"its compressed data cannot be decoded (zstd: {reason})")
        raise HzError(f"the zstd program failed: {reason}", "Check that it has enough memory.")


def _exchange(
    process: subprocess.Popen[bytes], blocks: Iterator[bytes], step: int
) -> Generator[bytes, None, bytes]:
    """Yields the program's output, and returns its messages."""
    assert process.stdin and process.stdout and process.stderr
    unsent, complaint = memoryview(b""), b""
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
                elif not (data := os.read(key.fd, step)):
                    selector.unregister(key.fileobj)
                elif key.fileobj is process.stdout:
                    yield data
                else:
                    complaint = (complaint + data)[:_MAX_COMPLAINT]
    return complaint


def _send(fd: int, data: memoryview) -> int | None:
    """None when there is no more to send, or the program takes no more."""
    try:
        return os.write(fd, data) if data else None
    except BlockingIOError:
        return 0
    except BrokenPipeError:  # its exit code will tell why
        return None


def _environment() -> dict[str, str]:
    environment = dict(os.environ)
    environment.pop("HZ_PASSPHRASE", None)
    if getattr(sys, "frozen", False):  # the standalone hz has put its own libraries first
        environment["LD_LIBRARY_PATH"] = environment.get("LD_LIBRARY_PATH_ORIG", "")
    return environment
