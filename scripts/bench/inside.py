"""Looking inside an archive: mount, random reads, grep, tar and zip, and HTTP."""

import hashlib
import multiprocessing
import random
import re
import shlex
import statistics
import subprocess
import sys
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import archiver
from scripts.bench.corpus import files_of, largest_file
from scripts.bench.running import (
    THREADS,
    Bench,
    Cost,
    median,
    megabytes,
    print_table,
    run,
    seconds_against,
)

_READERS = 8
_SAMPLES = 19_000
_SAMPLE_SIZE = 2048
_WORD = "Huffman"


def measure(bench: Bench, root: Path) -> None:
    for part in (mount, random_reads, grep, tar_and_zip, over_http):
        part(bench, root)


def mount(bench: Bench, root: Path) -> None:
    """Each round mounts anew, so that the kernel has nothing cached."""
    _pack(bench, root)
    run(f"mksquashfs {_q(root)} in.squashfs -comp zstd -keep-as-directory -quiet", bench.work)
    ours = ["hz", "mount", "-q", "--foreground", "in.hz"]
    view = bench.work / "view"

    def read_all(command: list[str]) -> Cost:
        with _mounted(command, view):
            return run("tar -cf - view | cat", bench.work)  # to /dev/null, tar would read nothing

    commands = (ours, ["squashfuse", "-f", "in.squashfs"])
    costs = map(median, bench.in_turns([partial(read_all, command) for command in commands]))
    rows = [["tar -c, against squashfuse", seconds_against(*costs)]]
    with _mounted(ours, view):
        run(f"diff -r --no-dereference {_q(root)} {_q(view / root.name)}", bench.work)
    names = [path.relative_to(root.parent) for path in files_of(root)]
    shares = [names[n * len(names) // _READERS :][: len(names) // 4] for n in range(_READERS)]
    with _mounted(ours, view) as process, ThreadPoolExecutor(_READERS) as pool:
        found = list(pool.map(partial(_digests, view), shares))
        peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]
    _require(found == [_digests(root.parent, share) for share in shares], "a reader's bytes differ")
    rows.append([f"memory, with {_READERS} readers at once", megabytes(int(peak) * 1024)])
    print_table("The mounted corpus", ["", "hz"], rows)
    run("rm in.hz in.squashfs", bench.work)


def random_reads(bench: Bench, root: Path) -> None:
    """A round opens the archive, untimed, and reads every sample once."""
    text = largest_file(root / "prose").read_bytes()
    few = _write_samples(bench, "few", text, _SAMPLES)
    many = _write_samples(bench, "many", text, 10 * _SAMPLES)
    zipped, small, large = (bench.work / name for name in ("few.zip", "few.hz", "many.hz"))
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as writer:
        for name in sorted(few):
            writer.write(bench.work / name, name)
    actions = [
        partial(_time_a_read, partial(zipfile.ZipFile, zipped), few),
        partial(_time_a_read, partial(archiver.Archive, small), few),
        partial(_time_a_read, partial(archiver.Archive, large), many),
    ]
    theirs, ours, tenfold = (median(costs).seconds * 1e6 for costs in bench.in_turns(actions))
    expected = [(bench.work / name).read_bytes() for name in few]
    for method in ("fork", "spawn"):
        context = multiprocessing.get_context(method)
        with archiver.Archive(small) as archive, ProcessPoolExecutor(THREADS, context) as pool:
            found = list(pool.map(archive.read, few, chunksize=len(few) // THREADS))
        _require(found == expected, f"workers by {method} read other bytes")
    rows = [
        ["a read, against zipfile", f"{ours / theirs:.2f} ({ours:.0f} µs / {theirs:.0f} µs)"],
        ["size, against the zip", f"{small.stat().st_size / zipped.stat().st_size:.3f}"],
        ["a read, with ten times the entries", f"{tenfold / ours:.2f} ({tenfold:.0f} µs)"],
    ]
    print_table(f"{_SAMPLES:,} samples in shuffled order, frames of 32K", ["", "hz"], rows)
    run("rm -r few many few.zip few.hz many.hz", bench.work)


def grep(bench: Bench, root: Path) -> None:
    _pack(bench, root)
    run(f"tar -cf - -C {_q(root.parent)} {_q(root.name)} | zstd -q > in.tar.zst", bench.work)
    commands = [
        f"hz grep -T{THREADS} -l {_WORD} in.hz > ours",
        f"zstd -dc in.tar.zst | grep -c {_WORD} > count",  # to /dev/null, grep would stop early
    ]
    ours, theirs = bench.race(commands)
    run(f"grep -rl {_WORD} {_q(root.name)} | sort > {_q(bench.work / 'theirs')}", root.parent)
    run("sort ours | cmp - theirs", bench.work)
    rows = [[f"hz grep -l {_WORD}", seconds_against(ours, theirs), megabytes(ours.peak_bytes)]]
    print_table("Searching, against zstd -dc and grep -c", ["", "time", "memory"], rows)
    run("rm in.hz in.tar.zst ours theirs count", bench.work)


def tar_and_zip(bench: Bench, root: Path) -> None:
    tarred, zipped, tree = _q(bench.work / "in.tar.gz"), _q(bench.work / "in.zip"), _q(root.name)
    run(f"tar -czf {tarred} {tree} && zip -qry {zipped} {tree}", root.parent)

    def unpack(command: str) -> Cost:
        (bench.work / "dest").mkdir()
        cost = run(command, bench.work / "dest")
        run(f"diff -r --no-dereference {_q(root)} dest/{tree} && rm -rf dest", bench.work)
        return cost

    rows = []
    for peer, archive in (("tar -xzf", tarred), ("unzip -q", zipped)):
        commands = (f"hz unpack -q -T{THREADS} {archive} .", f"{peer} {archive}")
        ours, theirs = map(median, bench.in_turns([partial(unpack, each) for each in commands]))
        rows.append([peer, seconds_against(ours, theirs), megabytes(ours.peak_bytes)])
    print_table("Unpacking tar and zip", ["against", "time", "memory"], rows)
    run("rm in.tar.gz in.zip", bench.work)


def over_http(bench: Bench, root: Path) -> None:
    """Which frames a file needs depends on the file, so a sample of them is tried."""
    import fsspec

    _pack(bench, root)
    data = (bench.work / "in.hz").read_bytes()
    small = [path for path in files_of(root) if 0 < path.stat().st_size < 16 << 10]
    shares = []
    for path in random.Random(1).sample(small, min(len(small), 20)):
        with _serving(data) as (url, sent):
            with fsspec.open(f"hz://{path.relative_to(root.parent)}::{url}") as file:
                _require(file.read() == path.read_bytes(), f"{path} differs over HTTP")
            shares.append(sum(sent) / len(data))
    rows = [[len(shares), f"{statistics.median(shares):.3f}", f"{max(shares):.3f}"]]
    title = "One small file over HTTP: the share of the archive that is transferred"
    print_table(title, ["files tried", "median", "most"], rows)
    (bench.work / "in.hz").unlink()


def _pack(bench: Bench, root: Path) -> None:
    run(f"hz pack -qf -T{THREADS} -C {_q(root.parent)} {_q(root.name)} in.hz", bench.work)


@contextmanager
def _mounted(command: list[str], view: Path) -> Iterator[int]:
    """Gives the id of the process that serves the mount."""
    view.mkdir()
    with subprocess.Popen([*command, view.name], cwd=view.parent) as process:
        try:
            while not view.is_mount():
                _require(process.poll() is None, f"{command[0]} cannot mount")
                time.sleep(0.01)
            yield process.pid
        finally:
            subprocess.run(["fusermount3", "-uzq", view])
    view.rmdir()


def _digests(folder: Path, names: list[Path]) -> list[bytes]:
    return [hashlib.sha1((folder / name).read_bytes()).digest() for name in names]


def _write_samples(bench: Bench, folder: str, text: bytes, count: int) -> list[str]:
    """Packs pieces of the text, and returns their paths in shuffled order.

    Each further pass over the text has its bytes shifted, or deduplication would store it once.
    """
    (bench.work / folder).mkdir()
    names = [f"{folder}/{number:06}.txt" for number in range(count)]
    in_a_pass = min(_SAMPLES, len(text) // _SAMPLE_SIZE)
    for number, name in enumerate(names):
        shift, piece = divmod(number, in_a_pass)
        table = bytes(range(shift, 256)) + bytes(range(shift))
        sample = text[piece * _SAMPLE_SIZE : (piece + 1) * _SAMPLE_SIZE]
        (bench.work / name).write_bytes(sample.translate(table))
    run(f"hz pack -q -T{THREADS} --frame-size 32K {folder} {folder}.hz", bench.work)
    random.Random(1).shuffle(names)
    return names


def _time_a_read(
    opener: Callable[[], archiver.Archive | zipfile.ZipFile], names: list[str]
) -> Cost:
    with opener() as archive:
        start = time.perf_counter()
        for name in names:
            archive.read(name)
        return Cost((time.perf_counter() - start) / len(names), 0)


@contextmanager
def _serving(data: bytes) -> Iterator[tuple[str, list[int]]]:
    """Serves the bytes on loopback, with ranges. Gives the URL, and the size of each answer."""
    sent: list[int] = []

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self) -> None:
            asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            start, end = (int(asked[1]), int(asked[2]) + 1) if asked else (0, len(data))
            body = memoryview(data)[start:end]
            self.send_response(206 if asked else 200)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Accept-Ranges", "bytes")
            if asked:
                last = start + len(body) - 1
                self.send_header("Content-Range", f"bytes {start}-{last}/{len(data)}")
            self.end_headers()
            if self.command == "GET":
                sent.append(len(body))
                self.wfile.write(body)

        do_GET = do_HEAD

        def log_message(self, *_: object, **__: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/in.hz", sent
        finally:
            server.shutdown()


def _q(path: Path | str) -> str:
    return shlex.quote(str(path))


def _require(condition: bool, otherwise: str) -> None:
    if not condition:
        sys.exit(otherwise)
