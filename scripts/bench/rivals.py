"""hz against other archivers, on the corpus."""

import shlex
import shutil
import statistics
import subprocess
import sys
import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

from scripts.bench import corpus, running
from scripts.bench.running import Bench, Outcome, Tool, hz, print_table, seconds_against, zstd

RIVAL_LEVELS = {3: 3, 1: 1, 6: 9, 9: 19}

_OTHER_TOOLS = [
    running.tar_with("gzip", 6),
    running.tar_with("xz", 6, f"-T{running.THREADS}"),
    Tool("zip", 6, "zip -qry -6 {archive} {tree}", "unzip -q {archive} -d {dest}"),
    running.seven_zip(5),
]


def trees_of(root: Path) -> list[Path]:
    return sorted(path for path in root.iterdir() if path.is_dir())


def sizes(bench: Bench, root: Path, levels: Sequence[int]) -> None:
    trees = trees_of(root)
    ratios = {
        "-0 / zlib Huffman only": [bench.size(hz(0), t) / _huffman_only_size(t) for t in trees]
    }
    for level in levels:
        rival = zstd(RIVAL_LEVELS[level])
        with ThreadPoolExecutor(1) as beside:  # nothing is timed here
            theirs = beside.map(partial(bench.size, rival), trees)
            ratios[f"-{level} / {rival.name}"] = [
                bench.size(hz(level), tree) / next(theirs) for tree in trees
            ]
    rows = [
        [name, *(f"{ratio:.3f}" for ratio in (statistics.geometric_mean(row), *row))]
        for name, row in ratios.items()
    ]
    print_table("Size on each tree", ["hz / rival", "mean", *(tree.name for tree in trees)], rows)


def _huffman_only_size(tree: Path) -> int:
    tar = subprocess.check_output(["tar", "--sort=name", "-cf", "-", tree.name], cwd=tree.parent)
    coder = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    return len(coder.compress(tar)) + len(coder.flush())


def times(bench: Bench, root: Path, levels: Sequence[int]) -> None:
    rows = []
    for level in levels:
        tools = [hz(level), zstd(RIVAL_LEVELS[level])]
        ours, theirs = bench.compare(tools, root)
        rows.append(
            [
                f"-{level} / {tools[1].name}",
                f"{ours.size / theirs.size:.3f}",
                seconds_against(ours.pack, theirs.pack),
                seconds_against(ours.unpack, theirs.unpack),
                ours.rounds,
                *(running.megabytes(cost.peak_bytes) for cost in (ours.pack, ours.unpack)),
            ]
        )
    header = ["hz / rival", "size", "pack time", "unpack time", "pack rounds"]
    header += ["pack memory", "unpack memory"]
    print_table("The whole corpus as one tree", header, rows)


def survey(bench: Bench, tree: Path) -> dict[Tool, Outcome]:
    """Every level and the other archivers, one after the other."""
    brief = replace(bench, rounds=3, patience=2)
    tools = [*map(hz, range(11)), *map(zstd, (1, 3, 6, 9, 12, 19))]
    tools += [tool for tool in _OTHER_TOOLS if shutil.which(tool.family)]
    outcomes = {tool: brief.compare([tool], tree)[0] for tool in tools}
    rows = [
        [
            tool.name,
            f"{outcome.size:,}",
            f"{outcome.pack.seconds:.2f} s",
            f"{outcome.unpack.seconds:.2f} s",
            running.megabytes(outcome.pack.peak_bytes),
            running.megabytes(outcome.unpack.peak_bytes),
        ]
        for tool, outcome in outcomes.items()
    ]
    header = ["archiver", "bytes", "pack", "unpack", "pack memory", "unpack memory"]
    print_table(f"Every level, and other archivers, on {tree.name}", header, rows)
    return outcomes


def small_jobs(bench: Bench, root: Path) -> None:
    small = [path for path in corpus.files_of(root) if path.stat().st_size < 10_000]
    path = shlex.quote(str(small[len(small) // 2].relative_to(root.parent)))
    bench.pack(hz(3), root)
    bench.pack(zstd(3), root)
    pairs = {
        "cat one small file": [
            f"hz cat archive.hz {path}",
            f"zstd -dc archive.zstd | tar -xO {path}",
        ],
        "list": ["hz list archive.hz", "zstd -dc archive.zstd | tar -t"],
    }
    rows = [[name, seconds_against(*bench.race(pair))] for name, pair in pairs.items()]
    often = replace(bench, rounds=bench.rounds * 5)
    version, bare = often.race(["hz --version", shlex.join([sys.executable, "-c", "pass"])])
    rows.append(
        ["hz --version, beyond bare Python", f"{(version.seconds - bare.seconds) * 1e3:.0f} ms"]
    )
    print_table("Small jobs", ["job", "hz / tar and zstd"], rows)


def cores(bench: Bench, root: Path) -> None:
    pinned = replace(hz(3, threads=1), pack=f"taskset -c 0 {hz(3, threads=1).pack}")
    actions = [partial(bench.pack, tool, root) for tool in (pinned, hz(3))]
    one, two = map(running.median, bench.in_turns(actions))
    rows = [["one core's time / two threads' time", seconds_against(one, two)]]
    # The calling thread does the start-up, the scan, the writing, and reads that are not shared.
    program = (
        "import sys, time, archiver;"
        "archiver.pack(sys.argv[1], 'serial.hz', threads=int(sys.argv[2]), force=True);"
        "print(time.thread_time() / time.process_time())"
    )
    for threads in (2, 8):
        command = [sys.executable, "-c", program, str(root), str(threads)]
        shares = [float(subprocess.check_output(command, cwd=bench.work)) for _ in range(5)]
        name = f"serial share of the CPU time, {threads} threads"
        rows.append([name, f"{statistics.median(shares):.0%}"])
    print_table("Packing on more cores, default level", ["measure", "figure"], rows)
