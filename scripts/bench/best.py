"""`--best` against xz and 7-Zip at their top levels, tree by tree."""

import shutil
import statistics
import sys
from dataclasses import replace
from pathlib import Path

from scripts.bench.rivals import trees_of
from scripts.bench.running import (
    THREADS,
    Bench,
    Outcome,
    hz,
    megabytes,
    print_table,
    seven_zip,
    tar_with,
)

_RIVALS = [
    tar_with("xz", 9, f"-T{THREADS}"),
    seven_zip(9),
]


def best(bench: Bench, root: Path) -> None:
    if missing := [tool.family for tool in _RIVALS if not shutil.which(tool.family)]:
        sys.exit(f"{missing[0]} is missing\n    Install xz-utils and p7zip-full.")
    brief = replace(bench, patience=10)  # so the slow packers get one round
    outcomes = {tree.name: brief.compare([hz(10), *_RIVALS], tree) for tree in trees_of(root)}
    for number, rival in enumerate(_RIVALS, 1):
        pairs = {name: (found[0], found[number]) for name, found in outcomes.items()}
        ratios = {name: _ratios(*pair) for name, pair in pairs.items()}
        ratios["mean"] = list(map(statistics.geometric_mean, zip(*ratios.values(), strict=True)))
        rows = [[name, *(f"{ratio:.3f}" for ratio in row)] for name, row in ratios.items()]
        print_table(f"hz --best / {rival.name}", ["tree", "size", "pack time", "unpack time"], rows)
    rows = [
        [
            name,
            f"{ours.size:,}",
            *(f"{cost.seconds:.2f} s" for cost in (ours.pack, ours.unpack)),
            *(megabytes(cost.peak_bytes) for cost in (ours.pack, ours.unpack)),
        ]
        for name, (ours, *_) in outcomes.items()
    ]
    header = ["tree", "bytes", "pack", "unpack", "pack memory", "unpack memory"]
    print_table("hz --best", header, rows)


def _ratios(ours: Outcome, theirs: Outcome) -> list[float]:
    return [
        ours.size / theirs.size,
        ours.pack.seconds / theirs.pack.seconds,
        ours.unpack.seconds / theirs.unpack.seconds,
    ]
