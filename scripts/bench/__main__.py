"""Runs the parts of the benchmark that are asked for, with the hz beside this Python."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from scripts.bench import (
    best,
    by_kind,
    convert,
    corpus,
    extremes,
    footprint,
    inside,
    kinds,
    nights,
    protection,
    rivals,
    update,
)
from scripts.bench.running import Bench

_USUAL_PARTS = ["kernel", "sizes", "times", "small", "cores", "repeats", "kinds"]
_LONG_PARTS = ["survey", "scale", "far", "awkward", "convert", "protection", "best", "update"]
_LONG_PARTS += ["levels", "memory", "nights", "inside"]
_ROOT = Path(__file__).resolve().parents[2]


def main() -> None:
    args = _parse_arguments()
    os.environ["PATH"] = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    root = (args.corpus or args.work / "hz-corpus").resolve()
    if not args.corpus:
        corpus.lay_out(root)
    _describe_machine()
    parts = args.parts or _USUAL_PARTS
    with tempfile.TemporaryDirectory(dir=args.work) as work:
        bench = Bench(Path(work), args.rounds, args.patience)
        if "kernel" in parts:
            _kernel(bench, root)
        if "sizes" in parts:
            rivals.sizes(bench, root, args.levels)
        if "times" in parts:
            rivals.times(bench, root, args.levels)
            if args.other_hz:
                footprint.against_other_hz(bench, root, args.other_hz.resolve())
        if "small" in parts:
            rivals.small_jobs(bench, root)
            footprint.start_up(bench, root)
        if "levels" in parts:
            footprint.levels(bench, root)
        if "memory" in parts:
            footprint.memory(bench, corpus.largest_file(root / "prose").read_bytes())
        if "cores" in parts:
            rivals.cores(bench, root)
        fetch = partial(kinds.lay_out, args.work / "hz-kinds")
        if "repeats" in parts:
            by_kind.repeats(bench, fetch("versions"), fetch("image"))
        if "kinds" in parts:
            logs = [args.logs.resolve()] if args.logs else []
            by_kind.kinds(bench, [*map(fetch, kinds.SETS), *logs])
            by_kind.preserving(bench, root)
        if "far" in parts:
            by_kind.far(bench)
        if "best" in parts:
            best.best(bench, root)
        if "survey" in parts:
            from scripts.bench import plot

            plot.draw(rivals.survey(bench, root / "source"), args.plot)
        if "scale" in parts:
            extremes.scale(bench, corpus.largest_file(root / "prose").read_bytes())
        if "awkward" in parts:
            extremes.awkward(bench, corpus.largest_file(root / "prose").read_bytes())
        if "convert" in parts:
            convert.convert(bench, root)
        if "protection" in parts:
            protection.protection(bench, root)
        if "update" in parts:
            update.measure(bench, root)
        if "nights" in parts:
            nights.measure(bench, root, fetch("versions"))
        if "inside" in parts:
            inside.measure(bench, root)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m scripts.bench", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help=f"any of {', '.join(_USUAL_PARTS)} (the default), {', '.join(_LONG_PARTS)}",
    )
    levels = list(rivals.RIVAL_LEVELS)
    parser.add_argument("--levels", type=int, nargs="+", choices=levels, default=levels)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--patience", type=float, default=60, help="seconds for one comparison")
    parser.add_argument("--work", type=Path, default=Path("/dev/shm"), help="a folder on tmpfs")
    parser.add_argument("--corpus", type=Path, help="a folder of your own trees")
    parser.add_argument("--logs", type=Path, help="a folder of your own logs, for `kinds`")
    parser.add_argument("--other-hz", type=Path, help="another hz to race, for `times`")
    parser.add_argument("--plot", type=Path, default=_ROOT / "docs/size-against-time.svg")
    args = parser.parse_args()
    if unknown := set(args.parts) - {*_USUAL_PARTS, *_LONG_PARTS}:
        parser.error(f"there is no part {unknown.pop()}")
    return args


def _describe_machine() -> None:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    print(f"{os.cpu_count()} cores, {models[0] if models else platform.machine()}")
    print(f"Python {platform.python_version()}", flush=True)
    for program in ("hz", "zstd"):
        subprocess.run([program, "--version"], check=True)


def _kernel(bench: Bench, root: Path) -> None:
    """The Huffman kernel against Huff0, which Debian's libzstd-dev provides."""
    samples = [bench.work / name for name in ("prose", "source", "program")]
    for sample in samples:
        sample.write_bytes(b"".join(map(Path.read_bytes, corpus.files_of(root / sample.name))))
    program = _ROOT / "build/bench_huffman"
    kernels = [path for path in _ROOT.glob("formats/native/**/*.c") if path.name != "binding.c"]
    sources = [_ROOT / "scripts/bench_huffman.c", *kernels]
    build = ["cc", "-O3", f"-I{_ROOT}/formats/native", *map(str, sources), "-l:libzstd.a"]
    program.parent.mkdir(exist_ok=True)
    if subprocess.run([*build, "-o", str(program)]).returncode:
        sys.exit("cannot build the kernel's benchmark\n    Install libzstd-dev.")
    print("\nThe Huffman kernel against Huff0\n", flush=True)
    subprocess.run([program, *(sample.name for sample in samples)], cwd=bench.work, check=True)


main()
