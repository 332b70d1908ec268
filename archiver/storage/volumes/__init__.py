"""Volumes: an archive cut into the files ARCHIVE.001, ARCHIVE.002 and so on.

A volume has no header, and `cat` joins them into the archive. `writing` cuts, `reading` joins, and
this module decides which names stand for volumes.
"""

import os
import stat
from contextlib import suppress

from formats.container.records import MAGIC
from formats.protection import AGE_START

MAX_VOLUMES = 999


def volume_path(base: bytes, number: int) -> bytes:
    return b"%s.%03d" % (base, number)


def find_volumes(base: bytes, count: int = MAX_VOLUMES) -> dict[int, os.stat_result]:
    """The volumes that exist, by number and in order."""
    found = {}
    for number in range(1, count + 1):
        with suppress(OSError):
            if stat.S_ISREG((status := os.stat(volume_path(base, number))).st_mode):
                found[number] = status
    return found


def volume_files(base: bytes) -> dict[bytes, os.stat_result]:
    """The volumes that exist, by path and in order."""
    return {volume_path(base, number): status for number, status in find_volumes(base).items()}


def split_volume_path(path: bytes) -> tuple[bytes, int]:
    """The archive's name and the volume's number, which is 0 if the path has none."""
    base, dot, digits = path[:-4], path[-4:-3], path[-3:]
    return (base, int(digits)) if base and dot == b"." and digits.isdigit() else (path, 0)


def begins_an_archive(path: bytes) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(AGE_START)).startswith((MAGIC, AGE_START))
    return False
