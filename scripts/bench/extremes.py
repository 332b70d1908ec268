"""hz on inputs that are huge, numerous or made to be awkward."""

import math
import random
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from scripts.bench.running import Bench, hz, median, megabytes, print_table, zstd

_MB = 1_000_000


def scale(bench: Bench, text: bytes) -> None:
    """zstd runs too, to tell hz's growth from the system's. Needs 15 GB in the work folder."""
    thrice = replace(bench, rounds=min(bench.rounds, 3), patience=math.inf)
    tools = [hz(3), zstd(3)]
    tree = bench.work / "input"
    rows = []
    for name, make, amount in (
        ("MB in one file", _one_file, 500),
        ("small files", _small_files, 100_000),
    ):
        times = []
        for factor in (1, 10):
            tree.mkdir()
            make(tree, amount * factor, text)
            ours, theirs = thrice.compare(tools, tree, verify=False)
            shutil.rmtree(tree)
            times.append([c.seconds for c in (ours.pack, ours.unpack, theirs.pack, theirs.unpack)])
            rows.append(
                [
                    f"{amount * factor:,} {name}",
                    *(f"{seconds:.2f} s" for seconds in times[-1]),
                    *(megabytes(cost.peak_bytes) for cost in (ours.pack, ours.unpack)),
                ]
            )
        growth = (f"{large / small:.1f}" for small, large in zip(*times, strict=True))
        rows.append(["growth", *growth, "", ""])
    header = ["input", "pack", "unpack", "zstd pack", "zstd unpack", "pack memory", "unpack memory"]
    print_table("Ten times the input, default level", header, rows)


def _one_file(tree: Path, size_in_mb: int, text: bytes) -> None:
    with (tree / "large").open("wb") as file:
        for number in range(size_in_mb):
            start = number * _MB % (len(text) - _MB)
            file.write(text[start : start + _MB])


def _small_files(tree: Path, count: int, text: bytes) -> None:
    for number in range(count):
        folder = f"{tree}/{number // 500}"
        if number % 500 == 0:
            Path(folder).mkdir()
        start = number * 200 % (len(text) - 400)
        with open(f"{folder}/{number}.txt", "wb") as file:
            file.write(text[start : start + number % 400])


def awkward(bench: Bench, text: bytes) -> None:
    rng = random.Random(1)
    size = 8 * _MB
    runs = b"".join(rng.randbytes(1) * rng.randrange(1, 2000) for _ in range(size // 500))
    inputs = {
        "prose": text,
        "zeros": bytes(size),
        "long runs": runs,
        "short periods": b"".join(
            rng.randbytes(rng.randrange(2, 9)) * 200 for _ in range(size // 400)
        ),
        "two letters": bytes(rng.choices(b"ab", k=size)),
        "four letters": bytes(rng.choices(b"acgt", k=size)),
        "random": rng.randbytes(size),
    }
    trees = [bench.work / name for name in inputs]
    for tree, content in zip(trees, inputs.values(), strict=True):
        tree.write_bytes(content[:size])
    brief = replace(bench, patience=2)
    rows = []
    for level in (0, 1, 3, 6, 9, 10):
        actions = [partial(bench.pack, hz(level), tree) for tree in trees]
        prose, *others = (median(costs).seconds for costs in brief.in_turns(actions))
        rows.append([level, f"{prose:.2f} s", *(f"{time / prose:.2f}" for time in others)])
    print_table("Packing 8 MB, against the time for prose", ["level", *inputs], rows)
