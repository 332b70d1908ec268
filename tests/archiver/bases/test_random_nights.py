"""Random days of work, conversions and deletions. What is expected comes from the disk."""

import json
import os
import random
import shutil
from pathlib import Path

import pytest

import archiver
from tests.archiver.bases.nights import SMALL_FRAME, advance_time, edit, flip, restored, state
from tests.helpers import prose, snapshot
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("quick_folder")

NAMES = ["a", "a b", "a.x", "a0", "b", "c", "é"]
TEXT = prose(200_000)
SEEDS = range(int(os.environ.get("HZ_TEST_SEEDS", "6")))


def content(rng):
    size = rng.choice([0, 1, 40, 700, 5000, 30_000, 70_000])
    start = rng.randrange(len(TEXT) - size)
    return rng.randbytes(size) if rng.random() < 0.5 else TEXT[start : start + size]


def clear(path):
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def change_something(rng):
    paths = sorted(Path("home", path) for path in snapshot("home"))
    real = [path for path in paths if not path.is_symlink()]
    files = [path for path in real if path.is_file()]
    place = rng.choice([Path("home"), *(p for p in real if p.is_dir())]) / rng.choice(NAMES)
    file, other = rng.choice(files or [None]), rng.choice(paths or [None])
    action = rng.choice(
        ["new", "new", "folder", "folder", "symlink", "sparse", "fifo"]
        + ["edit", "edit", "edit", "append", "copy", "link", "move", "move", "delete", "mode"] * 2
    )
    if action in ("copy", "link", "move"):
        source = other if action == "move" else file
        if not source or source.is_relative_to(place) or place.is_relative_to(source):
            return
        clear(place)
        {"copy": shutil.copyfile, "link": os.link, "move": os.rename}[action](source, place)
        if action == "copy":
            advance_time(place)
    elif action in ("edit", "append", "mode"):
        if file and action == "mode":
            file.chmod(rng.choice([0o600, 0o644, 0o755]))
        elif file:
            end = file.stat().st_size
            at = end if action == "append" else rng.randint(0, end)
            edit(file, at, content(rng)[: rng.choice([0, 9, 20_000])], rng.choice([0, 9, 20_000]))
    elif action == "delete":
        clear(other or place)
    else:
        clear(place)
        if action == "folder":
            place.mkdir()
        elif action == "symlink":
            place.symlink_to(rng.choice(NAMES))
        elif action == "fifo":
            os.mkfifo(place)
        else:
            with place.open("wb") as out:
                for _ in range(3 if action == "sparse" else 1):
                    out.seek(rng.choice([0, 1 << 17]) * (action == "sparse"), os.SEEK_CUR)
                    out.write(content(rng))
        advance_time(place)


def live_through(rng, count):
    """Returns the state of each night that is still there, by its archive's name."""
    os.mkdir("home")
    nights, last = {}, None
    for number in range(count):
        for _ in range(rng.choice([0, 2, 8]) if number else 25):
            change_something(rng)
        name, threads = f"d{number:02}.hz", rng.choice([1, 3])
        options = {"base": last, "reread": rng.random() < 0.2} if last else {}
        level = rng.choice([0, 1, 3])
        archiver.pack("home", name, frame_size=SMALL_FRAME, level=level, threads=threads, **options)
        nights[name], last = state(), name
        names = list(nights)
        at = rng.randrange(len(names))
        if rng.random() < 0.15:
            frame_size = rng.choice([1, 4]) * SMALL_FRAME
            archiver.convert(names[at], names[at], force=True, level=2, frame_size=frame_size)
            needed = {base for later in names[at:] for base in bases_of(later)}
            for old in set(names[:at]) - needed if rng.random() < 0.5 else ():
                os.remove(old)
                del nights[old]
            for old in list(nights):  # those that built on a deleted one go too
                if run("info", old).code:
                    assert old < names[at]
                    os.remove(old)
                    del nights[old]
        elif at and rng.random() < 0.2:
            archiver.convert(names[at], names[at], force=True, base=rng.choice(names[:at]))
    return nights


def bases_of(name):
    return json.loads(run("info", "--json", name).out)["bases"]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_remaining_night_restores_exactly(seed):
    rng = random.Random(seed)
    nights = live_through(rng, 8)
    for name, expected in nights.items():
        assert restored(name, threads=rng.choice([1, 3])) == expected, name
    files = regular_files("home")
    with archiver.Archive(name) as archive:
        assert [entry.path for entry in archive][1:] == [
            f"home/{path}" for path in sorted(expected[0], key=lambda p: p.encode().split(b"/"))
        ]
        for path, data in files.items():
            with archive.open(f"home/{path}") as file:
                file.seek(start := rng.randint(0, len(data)))
                assert file.read(20_000) == data[start : start + 20_000]
    assert run("test", name, "--against", ".").code == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_missing_swapped_or_damaged_base_never_gives_a_wrong_byte(seed):
    rng = random.Random(1000 + seed)
    live_through(rng, 5)
    archiver.pack("home", "top.hz", base="d04.hz")
    files, chain = regular_files("home"), bases_of("top.hz")
    archiver.pack("home", "other.hz", level=5)
    for harm in ("missing", "swapped", "cut", "flipped", "flipped", "flipped"):
        victim = rng.choice(chain)
        intact = Path(victim).read_bytes()
        if harm == "flipped":
            flip(victim, rng.randrange(len(intact)))
        else:
            os.remove(victim)
            if harm != "missing":
                other = Path("other.hz").read_bytes()
                Path(victim).write_bytes(other if harm == "swapped" else intact[: len(intact) // 2])
        tested = run("test", "top.hz")
        assert tested.code == (1 if harm in ("missing", "swapped") else 4), tested.err
        assert victim in tested.err
        for flags in ((), ("--salvage",)):
            shutil.rmtree("out", ignore_errors=True)
            result = run("unpack", *flags, "top.hz", "out")
            found = regular_files("out/home")
            assert found == files if result.code == 0 else found.items() <= files.items()
        for path in rng.sample(sorted(files), min(len(files), 2)):
            result = run("cat", "top.hz", f"home/{path}")
            assert result.data == files[path][: len(result.data) if result.code else None]
        Path(victim).write_bytes(intact)
