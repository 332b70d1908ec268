"""Runs archivers as whole processes, in turns, and measures them."""

import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

THREADS = 2
_METER = Path(__file__).resolve().with_name("meter.py")


@dataclass(frozen=True)
class Tool:
    """Shell commands with the placeholders {tree}, {archive} and {dest}."""

    family: str
    level: int
    pack: str
    unpack: str

    @property
    def name(self) -> str:
        return f"{self.family} -{self.level}"


def hz(level: int, threads: int = THREADS) -> Tool:
    return Tool(
        "hz",
        level,
        f"hz pack -q -l {level} -T{threads} {{tree}} {{archive}}",
        f"hz unpack -q -T{threads} {{archive}} {{dest}}",
    )


def seven_zip(level: int) -> Tool:
    """-snld20, of 7-Zip 25.01 and later, restores the symlinks that lead out of a tree."""
    flags = f"-mmt{THREADS}"
    pack = f"7z a -mx{level} {flags} {{archive}} {{tree}}"
    return Tool("7z", level, pack, f"7z x -snld20 {flags} -o{{dest}} {{archive}}")


def tar_with(program: str, level: int, threads: str = "") -> Tool:
    unpack_threads = threads if program == "xz" else ""
    return Tool(
        program,
        level,
        f"tar --sort=name -cf - {{tree}} | {program} -{level} {threads} > {{archive}}",
        f"{program} -dc {unpack_threads} {{archive}} | tar -xf - -C {{dest}}",
    )


def zstd(level: int) -> Tool:
    return tar_with("zstd", level, f"-T{THREADS}")


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Outcome:
    size: int
    pack: Cost
    unpack: Cost
    rounds: int


def run(command: str, cwd: Path) -> Cost:
    meter = [sys.executable, "-I", "-S", str(_METER), command]
    exit_code, seconds, peak_bytes = subprocess.check_output(meter, cwd=cwd, text=True).split()
    if int(exit_code):
        sys.exit(f"failed with exit code {exit_code}: {command}")
    return Cost(float(seconds), int(peak_bytes))


def median(costs: Sequence[Cost]) -> Cost:
    """The median time, and the highest peak."""
    return Cost(statistics.median(c.seconds for c in costs), max(c.peak_bytes for c in costs))


@dataclass(frozen=True)
class Bench:
    work: Path
    rounds: int
    patience: float  # no further round starts after this many seconds

    def in_turns(self, actions: Sequence[Callable[[], Cost]]) -> list[list[Cost]]:
        """Taking turns lets a drift in the machine's speed hit all alike."""
        costs: list[list[Cost]] = [[] for _ in actions]
        deadline = time.monotonic() + self.patience
        for turn in range(self.rounds):
            order = list(enumerate(actions))
            for number, action in reversed(order) if turn % 2 else order:
                costs[number].append(action())
            if time.monotonic() > deadline:
                break
        return costs

    def race(self, commands: Sequence[str]) -> list[Cost]:
        actions = [partial(run, command, self.work) for command in commands]
        return [median(costs) for costs in self.in_turns(actions)]

    def archive(self, tool: Tool) -> Path:
        return self.work / f"archive.{tool.family}"

    def pack(self, tool: Tool, tree: Path) -> Cost:
        self.archive(tool).unlink(missing_ok=True)
        return run(self._filled(tool.pack, tool, tree), tree.parent)

    def unpack(self, tool: Tool, tree: Path, *, verify: bool = False) -> Cost:
        dest = self.work / "dest"
        dest.mkdir()
        cost = run(self._filled(tool.unpack, tool, tree), self.work)
        if verify:
            run(shlex.join(["diff", "-r", "--no-dereference", str(tree), tree.name]), dest)
        run("rm -rf dest", self.work)
        return cost

    def size(self, tool: Tool, tree: Path) -> int:
        self.pack(tool, tree)
        return self.archive(tool).stat().st_size

    def compare(self, tools: Sequence[Tool], tree: Path, *, verify: bool = True) -> list[Outcome]:
        """The tools must be of different families. Their archives stay in the work folder."""
        packs = self.in_turns([partial(self.pack, tool, tree) for tool in tools])
        for tool in tools:
            if verify and tool.family == "hz":
                self.unpack(tool, tree, verify=True)
        unpacks = self.in_turns([partial(self.unpack, tool, tree) for tool in tools])
        return [
            Outcome(self.archive(tool).stat().st_size, median(pack), median(unpack), len(pack))
            for tool, pack, unpack in zip(tools, packs, unpacks, strict=True)
        ]

    def _filled(self, command: str, tool: Tool, tree: Path) -> str:
        paths = {"tree": tree.name, "archive": self.archive(tool), "dest": self.work / "dest"}
        return command.format(**{key: shlex.quote(str(path)) for key, path in paths.items()})


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, so that it can go into the docs as it is."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("| " + " | ".join(map(str.ljust, line, widths)) + " |", flush=True)


def seconds_against(ours: Cost, theirs: Cost) -> str:
    return f"{ours.seconds / theirs.seconds:.2f} ({ours.seconds:.2f} s / {theirs.seconds:.2f} s)"


def megabytes(size: int) -> str:
    return f"{size / 1e6:.0f} MB"
