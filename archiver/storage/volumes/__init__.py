"""Volumes: an archive cut into the files ARCHIVE.001, ARCHIVE.002 and so on.

A volume has no header, and `cat` joins them into the archive. `writing` cuts, `reading` joins, and
this module decides which names stand for volumes.
"""

import os
import stat
from collections.abc import Iterable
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


def one_name_per_archive(paths: Iterable[bytes]) -> list[bytes]:
    """Reduces names such as `a.hz.*` gives to the first one of each set of volumes.

    A numbered file that begins as an archive does is one of its own, and stays.
    """
    names, bases = [], set()
    for path in paths:
        base, number = split_volume_path(path)
        is_later = number > 1 and os.path.isfile(path)
        if not (is_later and base in bases) or begins_an_archive(path):
            names.append(path)
        if number:
            bases.add(base)
    return names


def certain_volumes(base: bytes) -> dict[bytes, os.stat_result]:
    """The files that are one thing in several volumes, and not numbered backups of archives."""
    found: dict[bytes, os.stat_result] = {}
    for number, status in find_volumes(base).items():
        path = volume_path(base, number)
        if number != len(found) + 1 or (found and begins_an_archive(path)):
            break
        found[path] = status
    return found if len(found) > 1 else {}


def begins_an_archive(path: bytes) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(len(AGE_START)).startswith((MAGIC, AGE_START))
    return False
