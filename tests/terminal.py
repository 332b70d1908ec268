"""Running hz on a terminal."""

import os
import pty
import subprocess
from contextlib import suppress

from tests.helpers import HZ, environment


def on_terminal(*args, columns=80, **env):
    """Returns the exit code, and all that hz wrote to the terminal."""
    ours, theirs = pty.openpty()
    env = environment(**{"TERM": "xterm", "COLUMNS": str(columns), **env})
    with subprocess.Popen(
        [*HZ, *args], stdin=theirs, stdout=theirs, stderr=theirs, env=env
    ) as child:
        os.close(theirs)
        written = b""
        with suppress(OSError):
            while chunk := os.read(ours, 65536):
                written += chunk
    os.close(ours)
    return child.returncode, written.decode()
