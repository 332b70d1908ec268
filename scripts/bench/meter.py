"""Runs a shell command, and prints its exit code, its seconds and its peak memory in bytes.

A process inherits the peak of the one that starts it. So this is a program of its own, and as small
as Python can be.
"""

import os
import signal
import sys
import time

shell = ["bash", "-o", "pipefail", "-c", sys.argv[1]]
silence = (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)
start = time.perf_counter()
process = os.posix_spawnp(
    shell[0], shell, os.environ, file_actions=[silence], setsigdef=[signal.SIGPIPE, signal.SIGXFSZ]
)
_, status, usage = os.wait4(process, 0)
print(os.waitstatus_to_exitcode(status), time.perf_counter() - start, usage.ru_maxrss * 1024)
