"""What hz costs besides its throughput: start-up time, memory, and the order of its levels."""

import random
import shlex
import shutil
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from scripts.bench import corpus, running
from scripts.bench.running import Bench, hz, median, megabytes, print_table, seconds_against

_MB = 1_000_000
_SMALL_TREE = 200_000
_LARGE_TREE = 2000 * _MB
_FILE_SIZE = 20 * _MB


def start_up(bench: Bench, root: Path) -> None:
    """Packs and unpacks ten pieces of prose, 200 kB in all."""
    tree = bench.work / "small"
    tree.mkdir()
    with corpus.largest_file(root / "prose").open("rb") as text:
        for number in range(10):
            (tree / f"{number}.txt").write_bytes(text.read(_SMALL_TREE // 10))
    bare = partial(running.run, shlex.join([sys.executable, "-c", "pass"]), bench.work)
    actions = [partial(bench.pack, hz(3), tree), partial(bench.unpack, hz(3), tree), bare]
    bench.pack(hz(3), tree)
    *ours, python = map(median, replace(bench, rounds=bench.rounds * 5).in_turns(actions))
    rows = [
        [job, f"{cost.seconds / python.seconds:.2f}", f"{cost.seconds * 1e3:.0f} ms"]
        for job, cost in zip(("pack", "unpack", "python -c pass"), (*ours, python), strict=True)
    ]
    print_table("Start-up, on 200 kB", ["job", "against bare Python", "time"], rows)
    shutil.rmtree(tree)


def levels(bench: Bench, tree: Path) -> None:
    """Each level should pack faster than the next one up. The slow ones run once."""
    quick, slow = range(7), range(7, 11)
    costs = bench.in_turns([partial(bench.pack, hz(level), tree) for level in quick])
    costs += [[bench.pack(hz(level), tree)] for level in slow]
    rows = [
        [level, f"{median(each).seconds:.2f} s", megabytes(median(each).peak_bytes)]
        for level, each in enumerate(costs)
    ]
    print_table(f"Packing {tree.name} at each level", ["level", "time", "memory"], rows)


def against_other_hz(bench: Bench, root: Path, program: Path) -> None:
    """`program` is the `hz` of another installation, such as an earlier release."""
    rows = []
    for level in (3, 1):
        ours = hz(level)
        commands = {"pack": ours.pack, "unpack": ours.unpack}
        commands = {job: shlex.quote(str(program)) + line[2:] for job, line in commands.items()}
        other = replace(ours, family="other", pack=commands["pack"], unpack=commands["unpack"])
        new, old = bench.compare([ours, other], root)
        times = seconds_against(new.pack, old.pack), seconds_against(new.unpack, old.unpack)
        rows.append([level, f"{new.size / old.size:.3f}", *times])
    print_table("The corpus, against another hz", ["level", "size", "pack", "unpack"], rows)


def memory(bench: Bench, text: bytes) -> None:
    """Runs each command on 2 GB of three kinds of data. Needs 8 GB in the work folder."""
    threads = f"-q -T{running.THREADS}"
    commands = {
        "pack": f"hz pack {threads} large a.hz",
        "unpack": f"hz unpack {threads} a.hz out && rm -r out",
        "test --against": f"hz test {threads} a.hz --against .",
        "convert to tar": f"hz convert {threads} a.hz -",
        "convert to hz": f"hz convert {threads} a.hz b.hz && rm b.hz",
        "pack --update": f"echo more >> large/001 && hz pack -u {threads} large a.hz",
        "remove": f"hz remove {threads} a.hz large/000 && rm a.hz",
    }
    rng = random.Random(1)
    pieces = [text[start : start + _MB] for start in range(0, len(text) - _MB, _MB)]
    pieces += [rng.randbytes(_MB // 2).hex().encode() for _ in range(160)]
    kinds: dict[str, Callable[[], bytes]] = {
        "random": lambda: rng.randbytes(_FILE_SIZE),
        "text that comes again": lambda: b"".join(rng.sample(pieces[:20], _FILE_SIZE // _MB)),
        "200 MB, shuffled": lambda: b"".join(rng.sample(pieces, _FILE_SIZE // _MB)),
    }
    peaks = []
    for make in kinds.values():
        (tree := bench.work / "large").mkdir()
        for number in range(_LARGE_TREE // _FILE_SIZE):
            (tree / f"{number:03}").write_bytes(make())
        peaks.append([running.run(line, bench.work).peak_bytes for line in commands.values()])
        shutil.rmtree(tree)
    rows = [[name, *map(megabytes, row)] for name, *row in zip(commands, *peaks, strict=True)]
    print_table("Memory on 2 GB", ["command", *kinds], rows)
