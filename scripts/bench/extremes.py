"""hz on inputs that are huge, numerous or made to be awkward."""

import random
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from scripts.bench.running import Bench, hz, median, megabytes, print_table

_MB = 1_000_000


def scale(bench: Bench, text: bytes) -> None:
    """Needs about 13 GB in the work folder."""
    once = replace(bench, rounds=1)
    tree = bench.work / "input"
    rows = []
    for name, make, amounts in (
        ("MB in one file", _one_file, (500, 5000)),
        ("small files", _small_files, (100_000, 1_000_000)),
    ):
        for amount in amounts:
            tree.mkdir()
            make(tree, amount, text)
            (outcome,) = once.compare([hz(3)], tree, verify=False)
            costs = (outcome.pack, outcome.unpack)
            rows.append(
                [
                    f"{amount:,} {name}",
                    *(f"{cost.seconds:.2f} s" for cost in costs),
                    *(megabytes(cost.peak_bytes) for cost in costs),
                ]
            )
            shutil.rmtree(tree)
    header = ["input", "pack", "unpack", "pack memory", "unpack memory"]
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
    for level in range(10):
        actions = [partial(bench.pack, hz(level), tree) for tree in trees]
        prose, *others = (median(costs).seconds for costs in brief.in_turns(actions))
        rows.append([f"-{level}", f"{prose:.2f} s", *(f"{time / prose:.2f}" for time in others)])
    print_table("Packing 8 MB, against the time for prose", ["level", *inputs], rows)
