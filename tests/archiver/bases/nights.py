"""What the tests of bases share: packing a night, and telling whether it restores."""

import os
import shutil
from collections import defaultdict
from pathlib import Path

import archiver
from tests.helpers import snapshot

SMALL_FRAME = 16 << 10


def night(number, **options):
    """Packs the folder `home` as dN.hz, on the night before if there is one."""
    if number > 1:
        options.setdefault("base", f"d{number - 1}.hz")
    else:
        options.setdefault("frame_size", SMALL_FRAME)
    return archiver.pack("home", f"d{number}.hz", threads=options.pop("threads", 1), **options)


def state(root="home"):
    """All that a snapshot has, and which names belong to one file."""
    found, names = snapshot(root), defaultdict(list)
    for path in sorted(found):
        names[Path(root, path).lstat().st_ino].append(path)
    return found, sorted(names.values())


def restored(archive, **options):
    shutil.rmtree("out", ignore_errors=True)
    archiver.unpack(archive, "out", **options)
    return state("out/home")


def size(name):
    return os.path.getsize(name)


def edit(path, offset, new, replaced=0):
    data = Path(path).read_bytes()
    Path(path).write_bytes(data[:offset] + new + data[offset + replaced :])
    advance_time(path)


def advance_time(path):
    """Two writes within one step of the clock would have the same time."""
    advance_time.now += 1_000_000_007
    os.utime(path, ns=(advance_time.now, advance_time.now), follow_symlinks=False)


advance_time.now = 1_600_000_000 * 10**9


def flip(path, offset):
    data = bytearray(Path(path).read_bytes())
    data[offset] ^= 0x40
    Path(path).write_bytes(data)
