"""Runs hz while file calls fail, through faults.c."""

import ctypes
import itertools
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tests.helpers import environment, snapshot
from tests.in_process import regular_files, run

# What a full disk can fail. "close" is that of a written file, and "release" that of any other.
WRITING = ("create", "write", "sync", "close", "rename", "link", "symlink", "setxattr")
ALL = (*WRITING, "chmod", "utime", "remove", "open", "stat", "list", "seek", "read", "release")


class Outcome(NamedTuple):
    call: str | None  # the one that failed
    code: int
    err: str
    tree: dict  # as `snapshot` gives it, of the folder "work"
    archive: bytes | None


def build(folder):
    library = Path(folder, "faults.so")
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library, "-ldl"], check=True)
    return str(library)


def always_failing(library, calls, error):
    """The environment for a run of hz."""
    names = f" {' '.join(calls)} "
    return {"LD_PRELOAD": library, "FAILING_CALLS": names, "FAILING_ERRNO": str(error)}


def sweep(library, args, calls, error, *, lasting=False):
    """Fails the first of the calls, then the second, and so on until a run meets no failure.

    Each run starts with a fresh copy of the folder "before" as "work".
    """
    request = pickle.dumps((args, f" {' '.join(calls)} ".encode(), error, lasting))
    command = [sys.executable, "-m", "tests.faults"]
    answer = subprocess.check_output(command, input=request, env=environment(LD_PRELOAD=library))
    return list(map(Outcome._make, pickle.loads(answer)))


def _outcomes(args, calls, error, lasting):
    library = ctypes.CDLL(os.environ["LD_PRELOAD"])
    library.disarm.restype = ctypes.c_char_p
    for nth in itertools.count():
        shutil.rmtree("work", ignore_errors=True)
        shutil.copytree("before", "work", symlinks=True)
        # Run 0 fails nothing. It is there so that no later one has a module to import.
        library.arm(calls if nth else b"", ctypes.c_long(nth), error, lasting)
        try:
            result = run(*args)
        finally:
            call = library.disarm()
        if nth:
            name = call and call.decode().strip()
            yield name, result.code, result.err, snapshot("work"), regular_files("work").get("a.hz")
            if not call:
                return


if __name__ == "__main__":
    sys.stdout.buffer.write(pickle.dumps(list(_outcomes(*pickle.load(sys.stdin.buffer)))))
