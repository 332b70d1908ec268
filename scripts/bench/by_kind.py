"""hz at its default level against zstd, on each kind of data."""

import random
import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from scripts.bench import corpus, running
from scripts.bench.running import Bench, Outcome, hz, print_table, seconds_against, zstd

_LONG = replace(
    zstd(3),
    pack=f"tar --sort=name -cf - {{tree}} | zstd -3 -T{running.THREADS} --long=31 > {{archive}}",
    unpack="zstd -dc --long=31 {archive} | tar -xf - -C {dest}",
)
_HEADER = ["input", "hz bytes", "size", "pack time", "unpack time", "hz memory"]
_MB = 1_000_000
_BLOCK = 4096


def _row(name: str, ours: Outcome, theirs: Outcome) -> list[object]:
    return [
        name,
        f"{ours.size:,}",
        f"{ours.size / theirs.size:.3f}",
        seconds_against(ours.pack, theirs.pack),
        seconds_against(ours.unpack, theirs.unpack),
        running.megabytes(max(ours.pack.peak_bytes, ours.unpack.peak_bytes)),
    ]


def kinds(bench: Bench, trees: list[Path]) -> None:
    rows = [_row(tree.name, *bench.compare([hz(3), zstd(3)], tree)) for tree in trees]
    print_table("Each kind of data, against tar | zstd -3", _HEADER, rows)


def preserving(bench: Bench, tree: Path) -> None:
    """tar restores owners by default when root runs it."""
    ours = replace(hz(3), unpack=hz(3).unpack.replace("unpack", "unpack --preserve-all"))
    rows = [_row(tree.name, *bench.compare([ours, zstd(3)], tree))]
    print_table("Unpacked with --preserve-all, against tar | zstd -3", _HEADER, rows)


def repeats(bench: Bench, versions: Path, image: Path) -> None:
    rows = [_row(tree.name, *bench.compare([hz(3), _LONG], tree)) for tree in (image, versions)]
    last = max(versions.iterdir())
    small = [path for path in corpus.files_of(last) if 1000 < path.stat().st_size < 10_000]
    path = shlex.quote(str(small[len(small) // 2].relative_to(versions.parent)))
    cat = [f"hz cat archive.hz {path}", f"zstd -dc --long=31 archive.zstd | tar -xO {path}"]
    cat_time = seconds_against(*bench.race(cat))
    tar = bench.work / "versions.tar"
    running.run(f"tar --sort=name -cf {shlex.quote(str(tar))} {versions.name}", versions.parent)
    piped = [
        replace(
            hz(3), pack="cat {tree} | " + hz(3).pack.replace("{tree}", "--stdin-name {tree} -")
        ),
        replace(
            _LONG,
            pack="cat {tree} |" + _LONG.pack.partition("|")[2],
            unpack="zstd -dc --long=31 {archive} > {dest}/tar",
        ),
    ]
    rows.append(_row("a tar of versions, from a pipe", *bench.compare(piped, tar)))
    tar.unlink()
    print_table("Repeats, against tar | zstd -3 --long=31", _HEADER, rows)
    print(f"\nhz cat of a small file of the last release: {cat_time}")


def far(bench: Bench) -> None:
    """Noise that comes again 3 GB later, and an image whose blocks come again shuffled."""
    rng, path = random.Random(1), bench.work / "data"
    once = rng.randbytes(50 * _MB)
    _write(path, iter([once, b"x"]), (rng.randbytes(50 * _MB) for _ in range(60)), iter([once]))
    outcomes = {"50 MB again after 3 GB": _measure(bench, path)}
    cost = outcomes["50 MB again after 3 GB"].size - (path.stat().st_size - len(once))
    for size in (100, 1000):
        blocks = [_block(rng) for _ in range(size * _MB // _BLOCK)]
        _write(path, iter(blocks), iter(rng.sample(blocks, len(blocks))))
        outcomes[f"{size:,} MB, and again shuffled"] = _measure(bench, path)
        (test,) = bench.race(["hz test -q archive.hz"])
        print(f"hz test of {size:,} MB, and again shuffled: {test.seconds:.2f} s")
    path.unlink()
    rows = [
        [
            name,
            f"{outcome.size:,}",
            *(f"{cost.seconds:.2f} s" for cost in (outcome.pack, outcome.unpack)),
            *(running.megabytes(cost.peak_bytes) for cost in (outcome.pack, outcome.unpack)),
        ]
        for name, outcome in outcomes.items()
    ]
    header = ["input", "hz bytes", "pack", "unpack", "pack memory", "unpack memory"]
    print_table("Far and shuffled repeats", header, rows)
    print(f"\nThe second 50 MB and all framing cost {cost:,} bytes.")


def _measure(bench: Bench, path: Path) -> Outcome:
    return replace(bench, rounds=3, patience=10).compare([hz(3)], path)[0]


def _block(rng: random.Random) -> bytes:
    """Of 16 letters, so that its frame takes real work to decode."""
    return rng.randbytes(_BLOCK).translate(b"etaoinshrdlucmfw" * 16)


def _write(path: Path, *parts: Iterator[bytes]) -> None:
    with path.open("wb") as file:
        for part in parts:
            file.writelines(part)
