"""Converting a tar, against packing the folder that it was made of."""

import shlex
from pathlib import Path

from scripts.bench.running import THREADS, Bench, megabytes, print_table, run, seconds_against


def convert(bench: Bench, root: Path) -> None:
    folder, name = shlex.quote(str(root.parent)), shlex.quote(root.name)
    run(f"tar -cf in.tar -C {folder} {name}", bench.work)
    flags = f"-qf -T{THREADS}"
    commands = {
        "packed.hz": f"hz pack {flags} -C {folder} {name}",
        "from-tar.hz": f"hz convert {flags} in.tar",
        "from-hz.hz": f"hz convert {flags} packed.hz",
        "out.tar": f"hz convert {flags} packed.hz",
    }
    costs = bench.race([f"{command} {output}" for output, command in commands.items()])
    run(f"tar -df out.tar -C {folder}", bench.work)
    sizes = [(bench.work / output).stat().st_size for output in commands]
    ways = ["folder to hz", "tar to hz", "hz to hz", "hz to tar"]
    rows = [
        [way, seconds_against(cost, costs[0]), megabytes(cost.peak_bytes), f"{size / sizes[0]:.3f}"]
        for way, cost, size in zip(ways, costs, sizes, strict=True)
    ]
    print_table("Converting, against packing the folder", ["", "time", "memory", "size"], rows)
    for output in ("in.tar", *commands):
        (bench.work / output).unlink()
