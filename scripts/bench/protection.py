"""What recovery data and encryption cost, and what the former mends, beside par2 -r5."""

import shlex
import shutil
import subprocess
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from scripts.bench.damage import DAMAGE
from scripts.bench.running import (
    THREADS,
    Bench,
    Tool,
    hz,
    median,
    print_table,
    run,
    seconds_against,
)

_PAR2 = f"-qq -t{THREADS}"


def protection(bench: Bench, root: Path) -> None:
    """The whole corpus is one archive. Without par2 its figures are left out."""
    run("hz keygen -q key.txt > recipient.txt", bench.work)
    recipients = shlex.quote(str(bench.work / "recipient.txt"))
    tools = [
        _with("plain", ""),
        _with("recovery", "--recovery 5"),
        _with("encrypted", f"--recipients-file {recipients}"),
    ]
    costs = bench.in_turns([partial(bench.pack, tool, root) for tool in tools])
    plain_cost, *others = map(median, costs)
    plain, mendable, _ = map(bench.archive, tools)
    size = plain.stat().st_size
    rows = [
        [
            name,
            f"{bench.archive(tool).stat().st_size / size - 1:.2%}",
            seconds_against(c, plain_cost),
        ]
        for name, tool, c in zip(("--recovery 5", "--recipient"), tools[1:], others, strict=True)
    ]
    has_par2 = shutil.which("par2") is not None
    if has_par2:
        cost = run(f"par2 create {_PAR2} -r5 {plain.name}", bench.work)
        added = sum(path.stat().st_size for path in bench.work.glob("*.par2"))
        both = replace(cost, seconds=plain_cost.seconds + cost.seconds)
        rows.append(["then par2 -r5", f"{added / size:.2%}", seconds_against(both, plain_cost)])
    print_table(
        f"Protecting {size:,} bytes", ["with", "growth", "time to pack, against plain"], rows
    )

    repairs = {"hz repair": (mendable, ["hz", "repair", "-q", mendable.name])}
    if has_par2:
        repairs["par2 repair"] = (plain, ["par2", "repair", *_PAR2.split(), f"{plain.name}.par2"])
    rows = [[kind, *(_repair(kind, *repair) for repair in repairs.values())] for kind in DAMAGE]
    print_table("Repairing; par2's own files stay intact", ["damage", *repairs], rows)


def _with(name: str, flags: str) -> Tool:
    tool = hz(3)
    return replace(tool, family=name, pack=f"{tool.pack} {flags}")


def _repair(kind: str, archive: Path, command: list[str]) -> str:
    intact = archive.read_bytes()
    archive.write_bytes(DAMAGE[kind](intact))
    start = time.perf_counter()
    subprocess.run(command, cwd=archive.parent, capture_output=True, check=False)
    seconds = time.perf_counter() - start
    is_identical = archive.exists() and archive.read_bytes() == intact
    archive.with_name(f"{archive.name}.1").unlink(missing_ok=True)  # par2 keeps the damaged file
    archive.write_bytes(intact)
    return f"identical, {seconds:.2f} s" if is_identical else "failed"
