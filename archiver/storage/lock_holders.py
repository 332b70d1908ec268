"""Tells whether a lock is held by whoever started hz, who will not let go before hz ends."""

import os
from contextlib import suppress

from archiver.fs.folders import identity


def is_locked_by_caller(file: os.stat_result) -> bool:
    """Whether the lock is on an inherited descriptor, or belongs to an ancestor process."""
    # hz's own descriptors, which another thread may have locked, are not inheritable.
    for fd in _descriptors():
        with suppress(OSError):
            if os.get_inheritable(fd) and identity(os.fstat(fd)) == identity(file):
                info = _text(f"/proc/self/fdinfo/{fd}")
                if not info or "FLOCK" in info:  # without /proc, it cannot be ruled out
                    return True
    ancestors = _ancestors()
    for line in _text("/proc/locks").splitlines():
        _, kind, _, _, pid, place, *_ = line.split()  # for one that waits, `kind` is an arrow
        if kind == "FLOCK" and pid in ancestors and place.endswith(f":{file.st_ino}"):
            return True
    return False


def _ancestors() -> set[str]:
    found, pid = set(), str(os.getppid())
    while pid != "0" and pid not in found:
        found.add(pid)
        # The state and the parent follow the program's name, which may hold any character.
        fields = _text(f"/proc/{pid}/stat").rpartition(")")[2].split()
        pid = fields[1] if fields else "0"
    return found


def _descriptors() -> list[int]:
    with suppress(OSError):
        return list(map(int, os.listdir("/dev/fd")))
    return []


def _text(path: str) -> str:
    with suppress(OSError), open(path, encoding="latin-1") as file:
        return file.read()
    return ""
