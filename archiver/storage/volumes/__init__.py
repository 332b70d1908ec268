"""The layer of volumes: ARCHIVE.001, ARCHIVE.002 and so on, which joined are the archive."""

import os
import stat
from contextlib import suppress

MAX_VOLUMES = 999


def volume_path(base: bytes, number: int) -> bytes:
    return b"%s.%03d" % (base, number)


def find_volumes(base: bytes, count: int = MAX_VOLUMES) -> dict[int, os.stat_result]:
    """By number, in order."""
    found = {}
    for number in range(1, count + 1):
        with suppress(OSError):
            if stat.S_ISREG((status := os.stat(volume_path(base, number))).st_mode):
                found[number] = status
    return found
