"""Runs the fuzz targets one after another. What they learn and find is kept in build/fuzz."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.fuzz import chain_seeds, deflate_seeds, jpeg_seeds, protection_seeds, seeds
from scripts.fuzz.compiling import ROOT, SANITIZE, compile_c, kernel_sources

WORK = ROOT / "build" / "fuzz"
# Each target with its seeds, and the size of its largest input.
TARGETS = {
    "age": (protection_seeds.age_files, 1024),
    "archives": (seeds.archives, 4096),
    "chains": (chain_seeds.chains, 4096),
    "decode": (seeds.decode, 8192),
    "deflate_rebuild": (deflate_seeds.rebuild, 8192),
    "deflate_round_trip": (deflate_seeds.round_trip, 4096),
    "delta": (seeds.repeats, 2048),
    "jpeg_rebuild": (jpeg_seeds.rebuild, 8192),
    "jpeg_round_trip": (jpeg_seeds.round_trip, 8192),
    "recovery": (protection_seeds.recovery, 128),
    "repeats": (seeds.repeats, 512),
    "round_trip": (seeds.round_trip, 8192),
}
# To trace every comparison would make the per-byte loops many times slower.
_FUZZER = ["-fsanitize=fuzzer", "-fno-sanitize-coverage=trace-cmp,stack-depth"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m scripts.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--seed", type=int, default=0, help="0 draws one")
    args = parser.parse_args()
    if args.seconds < 1 or not set(args.targets) <= set(TARGETS):
        parser.error(f"give at least one second, and targets among {', '.join(TARGETS)}")
    passed = [_fuzz(target, args.seconds, args.seed) for target in args.targets or TARGETS]
    return 0 if all(passed) else 1


def _fuzz(target: str, seconds: int, seed: int) -> bool:
    make_seeds, largest = TARGETS[target]
    corpus, log = WORK / target / "corpus", WORK / target / "log"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, data in enumerate(make_seeds()):
        (corpus / f"seed-{number}").write_bytes(data)
    options = {
        "max_total_time": seconds,
        "seed": seed,
        "max_len": largest,
        "timeout": 120,
        "entropic_scale_per_exec_time": 1,
        "print_final_stats": 1,
        "artifact_prefix": f"{WORK / target}/",
    }
    command = [*_program(target), *(f"-{key}={value}" for key, value in options.items()), corpus]
    with log.open("w") as output, tempfile.TemporaryDirectory() as scratch:
        environment = {**os.environ, "TMPDIR": scratch}
        done = subprocess.run(command, cwd=ROOT, env=environment, stdout=output, stderr=output)
    text = log.read_text(errors="replace")
    if done.returncode:
        print(text[-6000:], f"{target}: FAILED; the whole log is {log}", sep="\n")
        return False
    runs, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", text)[-1]
    print(f"{target}: no finding in {int(runs):,} executions, which reached {int(edges):,} edges")
    return True


def _program(target: str) -> list[str | Path]:
    source = Path(__file__).with_name(f"{target}.c")
    if not source.exists():
        return [sys.executable, "-m", f"scripts.fuzz.{target}"]
    program = WORK / target / "fuzzer"
    compile_c([source, *kernel_sources()], program, [*SANITIZE, *_FUZZER])
    return [program]


if __name__ == "__main__":
    sys.exit(main())
