"""Nightly backups, each on the one before, against borg and restic; and patches against zstd."""

import shlex
import shutil
import sys
from functools import partial
from itertools import pairwise
from pathlib import Path

from scripts.bench.aging import age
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

_NIGHTS = 14
_YEAR = 365
_PACK = f"hz pack -q -T{THREADS}"
_UNPACK = f"hz unpack -q -T{THREADS}"
_FEW_DESCRIPTORS = "ulimit -n 256 && "
# Their caches stay in the work folder. Only restic cannot do without encryption.
_BORG = "BORG_BASE_DIR=$PWD/borg-cache BORG_REPO=$PWD/borg borg"
_RESTIC = f"GOMAXPROCS={THREADS} RESTIC_PASSWORD=bench restic -q --cache-dir restic-cache -r restic"
_RIVALS = {
    "borg": (f"{_BORG} init -e none", f"{_BORG} create -C zstd,3 ::NIGHT home"),
    "restic": (f"{_RESTIC} init", f"{_RESTIC} backup home"),
}


def measure(bench: Bench, root: Path, versions: Path) -> None:
    if missing := [name for name in _RIVALS if not shutil.which(name)]:
        sys.exit(f"cannot find {missing[0]}\n    Install borgbackup and restic.")
    django = versions / "django-5.1"
    for part, tree in ((_sizes, django), (_times, root), (_year, django), (_patches, versions)):
        (work := bench.work / "nights").mkdir()
        part(Bench(work, bench.rounds, bench.patience), tree)
        shutil.rmtree(work)


def _sizes(bench: Bench, tree: Path) -> None:
    work = _start(bench, tree)
    (work / "all").mkdir()
    for night in range(1, _NIGHTS + 1):
        age(work / "home", night)
        run(_pack_night(night, is_first=night == 1), work)
        for name in _RIVALS:
            _back_up(name, night, work)
        run(f"cp -a home all/{night:02}", work)
    run(f"{_PACK} all all.hz && rm -r all", work)
    ours = sum(_size(work / _name(night)) for night in range(1, _NIGHTS + 1))
    sizes = {"hz, a file for each night": ours, "hz, all in one archive": _size(work / "all.hz")}
    sizes |= {name: _size(work / name) for name in _RIVALS}
    rows = [[name, f"{size / 1e6:.1f} MB", f"{ours / size:.2f}"] for name, size in sizes.items()]
    print_table(
        f"{_NIGHTS} nights of {tree.name}", ["stored by", "size", "nights against it"], rows
    )
    run(_pack_night(_NIGHTS + 1), work)
    print(f"\nA night without a change: {_size(work / _name(_NIGHTS + 1)):,} bytes")
    print(f"Restoring night {_NIGHTS}, against a stand-alone archive: {_restoring(bench)}")


def _times(bench: Bench, tree: Path) -> None:
    """Each round is another day, since a backup that is repeated finds nothing to do."""
    work = _start(bench, tree)
    run(_pack_night(0, is_first=True), work)
    for name in _RIVALS:
        _back_up(name, 0, work)
    once = Bench(work, 1, bench.patience)
    rounds = []
    for night in range(1, _NIGHTS + 1):
        age(work / "home", night)
        pack = partial(run, _pack_night(night), work)
        if night > bench.rounds:
            pack()
            continue
        (work / "full.hz").unlink(missing_ok=True)
        full = partial(run, f"{_PACK} home full.hz", work)
        rivals = [partial(_back_up, name, night, work) for name in _RIVALS]
        rounds.append([costs[0] for costs in once.in_turns([pack, full, *rivals])])
    ours, *others = map(median, zip(*rounds, strict=True))
    rows = [
        [f"a night, against {name}", seconds_against(ours, cost)]
        for name, cost in zip(["a full pack", *_RIVALS], others, strict=True)
    ]
    rows.append([f"restoring night {_NIGHTS}, against a stand-alone archive", _restoring(bench)])
    print_table("Nights of the corpus", ["job", "time"], rows)


def _restoring(bench: Bench) -> str:
    def restore(archive: str) -> Cost:
        shutil.rmtree(bench.work / "restored", ignore_errors=True)
        return run(f"{_UNPACK} {archive} restored", bench.work)

    restore(last := _name(_NIGHTS))
    run(f"diff -r --no-dereference home restored/home && {_PACK} home alone.hz", bench.work)
    costs = bench.in_turns([partial(restore, last), partial(restore, "alone.hz")])
    return seconds_against(*map(median, costs))


def _year(bench: Bench, tree: Path) -> None:
    work, last = bench.work, _name(_YEAR)
    shutil.copytree(tree, work / "home", ignore=shutil.ignore_patterns("locale", "static"))
    packs = []
    for night in range(1, _YEAR + 1):
        age(work / "home", night, scale=1 / 20)
        packs.append(run(_FEW_DESCRIPTORS + _pack_night(night, is_first=night == 1), work))
    costs = {
        "pack, the median night": median(packs),
        "pack, the last night": packs[-1],
        "restore the last night": run(f"{_FEW_DESCRIPTORS}{_UNPACK} {last} restored", work),
    }
    run("diff -r --no-dereference home restored/home", work)
    rows = [
        [job, f"{cost.seconds:.2f} s", megabytes(cost.peak_bytes)] for job, cost in costs.items()
    ]
    title = f"{_YEAR} nights of a tree of {megabytes(_size(work / 'home'))}, with 256 descriptors"
    print_table(title, ["job", "time", "highest memory"], rows)


def _patches(bench: Bench, versions: Path) -> None:
    work, rows = bench.work, []
    for old, new in pairwise(sorted(versions.iterdir())):
        for name, tree in (("old", old), ("new", new)):
            source = f"-C {shlex.quote(str(tree))} ."
            run(f"tar --sort=name -cf {name}.tar {source}", work)
            on_base = "--base old.hz --reread" if name == "new" else ""
            run(f"{_PACK} {on_base} {source} {name}.hz", work)
        run("zstd -q -3 --patch-from old.tar new.tar -o new.zst 2> /dev/null", work)
        run(f"hz diff new.hz {shlex.quote(str(new))}", work)
        ours, theirs = _size(work / "new.hz"), _size(work / "new.zst")
        sizes = [f"{size / 1e3:,.0f} kB" for size in (ours, theirs)]
        rows.append([f"{new.name} on {old.name}", *sizes, f"{ours / theirs:.2f}"])
        run("rm old.* new.*", work)
    print_table("A release on the one before", ["patch", "hz", "zstd --patch-from", "ratio"], rows)


def _start(bench: Bench, tree: Path) -> Path:
    """Copies the tree to `home`, and makes the rivals' repositories."""
    run(f"cp -a {shlex.quote(str(tree))} home && chmod -R u+w home", bench.work)
    for start, _ in _RIVALS.values():
        run(start, bench.work)
    return bench.work


def _back_up(rival: str, night: int, work: Path) -> Cost:
    return run(_RIVALS[rival][1].replace("NIGHT", str(night)), work)


def _name(night: int) -> str:
    return f"night-{night:03}.hz"


def _pack_night(night: int, *, is_first: bool = False) -> str:
    return f"{_PACK} {'' if is_first else '--base ' + _name(night - 1)} home {_name(night)}"


def _size(path: Path) -> int:
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
