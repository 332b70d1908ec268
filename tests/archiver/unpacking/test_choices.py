"""Random --only and --exclude choices over random trees, against a model that knows no hz."""

import os
import random
import shutil
import stat
import tracemalloc
from pathlib import Path

import pytest

import archiver
from archiver.fs import batching
from tests.crafting import archive, file, folder, segment, unordered
from tests.helpers import snapshot
from tests.in_process import SOURCES, read

pytestmark = pytest.mark.usefixtures("quick_folder")
FRAME = 16 << 10
NAMES = ["a", "ab", "b.x", "c", "d.x", "e"]


def grow(rng):
    """Makes the tree `t`, and returns its paths."""
    os.mkdir("t")
    folders, files, paths = ["t"], [], {"t"}
    for _ in range(40):
        path = f"{rng.choice(folders)}/{rng.choice(NAMES)}"
        kind = rng.choice(["folder", "folder", "empty", "small", "long", "holes", "copy", "link"])
        if path in paths:
            continue
        paths.add(path)
        if kind == "folder":
            os.mkdir(path, rng.choice([0o700, 0o750, 0o755]))
            folders.append(path)
            continue
        if kind == "link" and files:
            os.link(rng.choice(files), path)
        elif kind == "copy" and files:
            shutil.copyfile(rng.choice(files), path)
        else:
            with open(path, "wb") as out:
                out.write(rng.randbytes({"small": 900, "long": 5 * FRAME // 2}.get(kind, 0)))
                for _ in range(rng.randrange(3) if kind == "holes" else 0):
                    out.seek(rng.randrange(8 * FRAME), os.SEEK_CUR)
                    out.write(rng.randbytes(rng.randrange(1, FRAME)))
                out.truncate(out.tell() + 8 * FRAME * (kind == "holes"))
        files.append(path)
    for path in paths:
        os.utime(path, ns=(0, rng.randrange(10**18, 2 * 10**18)))
    return sorted(paths)


def pack(rng, paths, order):
    if order == "path order":
        archiver.pack("t", "packed.hz", frame_size=FRAME, threads=1)
    else:
        with archiver.Writer("packed.hz", frame_size=FRAME, threads=1, recursive=False) as writer:
            for path in rng.sample(paths, len(paths)):
                writer.add(path)
    return Path("packed.hz").read_bytes()


def with_parents(path):
    return ["/".join(path.split("/")[:depth]) for depth in range(1, path.count("/") + 2)]


def matches(pattern, path):
    """A pattern is a stored path or `*.x`, and takes in all beneath what it matches."""
    return any(p.endswith(".x") if pattern == "*.x" else p == pattern for p in with_parents(path))


def model(paths, only, exclude):
    chosen = [path for path in paths if not only or any(matches(o, path) for o in only)]
    kept = [path for path in chosen if not any(matches(e, path) for e in exclude)]
    return {parent for path in kept for parent in with_parents(path)}


def link_groups(root, paths):
    groups = {}
    for path in paths:
        groups.setdefault(os.stat(Path(root, path)).st_ino, set()).add(path)
    return set(map(frozenset, groups.values()))


@pytest.mark.parametrize("order", ["path order", "any order"])
@pytest.mark.parametrize("seed", range(int(os.environ.get("HZ_TEST_SEEDS", "4"))))
def test_random_choices_restore_just_what_the_model_says(monkeypatch, seed, order):
    rng = random.Random(seed)
    paths = grow(rng)
    stored = snapshot(".")
    data = pack(rng, paths, order)
    patterns = paths[1:] + ["*.x"] * 3 * any(path.endswith(".x") for path in paths)
    has_batches = batching.AVAILABLE
    for round_number in range(12):
        only, exclude = (rng.sample(patterns, rng.choice([0, 1, 1, 3])) for _ in range(2))
        flags = [f"--only={p}" for p in only] + [f"--exclude={p}" for p in exclude]
        flags += [f"-T{rng.randint(1, 3)}", *["--force"] * rng.randrange(2)]
        monkeypatch.setattr(batching, "AVAILABLE", has_batches and round_number % 3 > 0)
        source = SOURCES[round_number % 2]
        os.mkdir("out")
        result = read("unpack", data, "out", *flags, source=source)
        assert result.code == 0, (flags, source, result.err)
        expected = model(paths, only, exclude)
        assert snapshot("out") == {path: stored[path] for path in expected}, (flags, source)
        assert link_groups("out", expected) == link_groups(".", expected), (flags, source)
        for path in expected:  # holes stay holes
            assert os.stat(f"out/{path}").st_blocks <= os.stat(path).st_blocks + 16, path
        shutil.rmtree("out")


@pytest.mark.parametrize("source", SOURCES)
def test_an_empty_file_is_chosen_after_one_with_content(source):
    data = archive(segment(file("a", b"1"), file("b")))
    assert read("unpack", data, "out", "--only", "b", source=source).code == 0
    assert (os.listdir("out"), Path("out/b").read_bytes()) == (["b"], b"")


@pytest.mark.parametrize("only", [[], ["--only", "top"]], ids=str)
def test_a_deep_path_costs_no_memory_for_each_of_its_parents(only):
    """All its parents, each as a path of its own, would take 5 MB."""
    deep = "top/" + ("n" * 250 + "/") * 200 + "f"
    Path("a.hz").write_bytes(archive(unordered(file(deep, b"x"), folder("top", 0o750))))

    def peak():
        """Counts what is held when the entries are done, and that unpacking has allocated."""
        sizes = []
        ours = [tracemalloc.Filter(True, f"*/archiver/{name}/*") for name in ("unpacking", "fs")]

        def look(_progress):
            sizes.append(
                sum(t.size for t in tracemalloc.take_snapshot().filter_traces(ours).traces)
            )

        tracemalloc.start()
        try:
            archiver.unpack("a.hz", "out", only=only[1:], max_size=1 << 30, progress=look)
        finally:
            tracemalloc.stop()
        return max(sizes)

    assert peak() < 1 << 20
    assert stat.S_IMODE(os.stat("out/top").st_mode) == 0o750


@pytest.mark.parametrize("only", [[], ["--only", "a/b/f"]], ids=str)
def test_late_folders_get_their_modes_from_a_pipe_that_cannot_look_ahead(monkeypatch, only):
    monkeypatch.setattr("archiver.storage.frame_spool.FrameSpool.offer", lambda *_: None)
    rows = [file("a/b/f", b"x"), folder("a/b", 0o710), folder("a/c", 0o711), folder("a", 0o750)]
    os.mkdir("out")
    assert read("unpack", archive(*map(unordered, rows)), "out", *only, source="pipe").code == 0
    modes = {path: mode for path, (mode, _, _) in snapshot("out").items()}
    others = {} if only else {"a/c": "drwx--x--x"}
    assert modes == {"a": "drwxr-x---", "a/b": "drwx--x---", "a/b/f": "-rw-r--r--", **others}
