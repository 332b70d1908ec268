"""Changing an archive against packing afresh: the time of one change, and the size after many."""

import random
import shlex
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

from scripts.bench.corpus import files_of
from scripts.bench.running import (
    THREADS,
    Bench,
    Cost,
    median,
    megabytes,
    print_table,
    run,
    seconds_against,
)

_SMALL = 64 << 10
_ROUNDS = 50
_PACK = f"hz pack -q -T{THREADS}"
_UPDATE = f"{_PACK} --update --delete tree changed.hz"


def measure(bench: Bench, root: Path) -> None:
    tree = bench.work / "tree"
    shutil.copytree(root, tree, symlinks=True)
    run(f"chmod -R u+w tree && {_PACK} tree changed.hz", bench.work)
    rng = random.Random(1)
    _times(bench, tree, rng)
    _sizes(bench, tree, rng)
    run("rm -r tree changed.hz fresh.hz", bench.work)


def _pack_afresh(bench: Bench) -> Cost:
    (bench.work / "fresh.hz").unlink(missing_ok=True)
    return run(f"{_PACK} tree fresh.hz", bench.work)


def _times(bench: Bench, tree: Path, rng: random.Random) -> None:
    """Each round takes another file, since the cost depends on the segment that holds it."""
    small = [path for path in files_of(tree) if path.stat().st_size < _SMALL]
    rng.shuffle(small)

    def edit() -> Cost:
        _edit(small.pop(), rng)
        return run(_UPDATE, bench.work)

    def remove() -> Cost:
        return _remove(bench, small.pop())

    changes: dict[str, Callable[[], Cost]] = {
        "nothing changes": partial(run, _UPDATE, bench.work),
        "one small file changes": edit,
        "one small file is removed": remove,
    }
    rows = []
    for name, change in changes.items():
        ours, full = map(median, bench.in_turns([change, partial(_pack_afresh, bench)]))
        rows.append([name, seconds_against(ours, full), megabytes(ours.peak_bytes)])
    print_table("One change, against a full pack", ["change", "time", "memory"], rows)


def _sizes(bench: Bench, tree: Path, rng: random.Random) -> None:
    files = files_of(tree)
    rng.shuffle(files)
    for number in range(_ROUNDS):
        _edit(files[rng.randrange(len(files))], rng)
        files.pop().unlink()
        shutil.copy(files[-1], rng.choice(files).with_name(f"copy-{number}"))
        _remove(bench, files.pop())
        run(_UPDATE, bench.work)
    rows = [[f"{_ROUNDS} rounds of edits, copies and removals", _size_against_fresh(bench)]]
    folder = min(path for path in tree.iterdir() if path.is_dir())
    shutil.copytree(folder, tree / "a copy", symlinks=True)
    run(_UPDATE, bench.work)
    rows.append([f"and a copy of {folder.name}", _size_against_fresh(bench)])
    print_table("Size against a fresh archive", ["after", "size"], rows)


def _edit(path: Path, rng: random.Random) -> None:
    data = path.read_bytes()
    cut = rng.randint(0, len(data))
    path.write_bytes(data[:cut] + b"an edit" + data[cut + rng.randrange(100) :])


def _remove(bench: Bench, path: Path) -> Cost:
    path.unlink()
    stored = shlex.quote(str(path.relative_to(bench.work)))
    return run(f"hz remove -q -T{THREADS} changed.hz -- {stored}", bench.work)


def _size_against_fresh(bench: Bench) -> str:
    run("hz test -q changed.hz --against .", bench.work)
    _pack_afresh(bench)
    changed, fresh = ((bench.work / name).stat().st_size for name in ("changed.hz", "fresh.hz"))
    return f"{changed / fresh:.3f} ({megabytes(changed)} / {megabytes(fresh)})"
