"""The public Python API."""

import io
import os
import pickle
import random
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import archiver
from tests.helpers import environment, noise, prose, snapshot, write_tree

pytestmark = pytest.mark.usefixtures("here")


class Trickle:
    """A stream that cannot seek, and moves few bytes at a time."""

    def __init__(self, data=b""):
        self.buffer = io.BytesIO(data)

    def read(self, size):
        return self.buffer.read(min(size, 7))

    def write(self, data):
        return self.buffer.write(data[:7])


def test_the_public_names_are_these():
    assert sorted(archiver.__all__) == [
        *("Archive", "DamagedArchive", "Entry", "HzError", "Incomplete", "Problem", "Progress"),
        *("Summary", "Writer", "convert", "diff", "pack", "remove", "repair", "unpack"),
    ]
    assert all(getattr(archiver, name).__name__ == name for name in archiver.__all__)


def test_a_tree_comes_back_and_nothing_is_printed(capfd):
    write_tree("dir", {"a.txt": "hello", b"\xff": "raw"})
    summary = archiver.pack([Path("dir")], "out.hz", level=3)
    assert (summary.entries, summary.content_bytes) == (3, 8)
    assert summary.archive_bytes == os.path.getsize("out.hz")
    archiver.unpack(Path("out.hz"), "dest")
    assert snapshot("dest/dir") == snapshot("dir")
    with archiver.Archive("out.hz") as archive:
        entries = list(archive)
        assert [(entry.path, entry.type, entry.size) for entry in entries] == [
            ("dir", "dir", 0),
            ("dir/a.txt", "file", 5),
            (os.fsdecode(b"dir/\xff"), "file", 3),
        ]
        assert entries[1].mtime_ns == os.stat("dir/a.txt").st_mtime_ns
        assert [archive.read(entry) for entry in archive if entry.size] == [b"hello", b"raw"]
        assert io.TextIOWrapper(archive.open("dir/a.txt")).read() == "hello"
    assert capfd.readouterr() == ("", "")


def test_file_objects_work_from_where_they_stand_and_stay_open():
    write_tree("dir", {"a": prose(3000)})
    with open("both", "w+b") as file:
        file.write(b"prefix")
        archiver.pack("dir", file)
        file.seek(6)
        with archiver.Archive(file) as archive:
            assert archive.read("dir/a") == prose(3000)
        assert not file.closed
    stream = Trickle()
    archiver.pack("dir", stream)
    data = stream.buffer.getvalue()
    assert Path("both").read_bytes() == b"prefix" + data
    for number, source in enumerate([Trickle(data), io.BytesIO(data)]):
        archiver.unpack(source, f"dest{number}")
        assert snapshot(f"dest{number}/dir") == snapshot("dir")
    with archiver.Archive(Trickle(data)) as archive:
        assert archive.read("dir/a") == prose(3000)


def test_an_open_file_seeks_across_frames_and_holes_from_several_threads():
    write_tree(".", {"a": "before", "z": "after"})
    with open("big", "wb") as file:
        for offset in (300_000, 7_000_000):
            file.seek(offset)
            file.write(noise(5_000_000, offset))
        file.truncate(13_000_000)
    content = Path("big").read_bytes()
    archiver.pack(["a", "big", "z"], "a.hz", level=0)

    def wander(seed):
        rng = random.Random(seed)
        with archive.open("big") as file:
            assert file.seek(0, os.SEEK_END) == len(content)
            for _ in range(15):
                offset, size = rng.randrange(len(content) + 9999), rng.randrange(900_000)
                file.seek(offset)
                assert file.read(size) == content[offset : offset + size]

    with archiver.Archive("a.hz") as archive, ThreadPoolExecutor(3) as pool:
        list(pool.map(wander, range(3)))
        assert archive.read("big") == content
        assert archive.read("z") == b"after"


def test_progress_rises_to_the_whole_and_can_cancel():
    write_tree("dir", {"a": noise(9_000_000)})
    seen = []
    archiver.pack("dir", "a.hz", level=0, progress=seen.append)
    done = [progress.done_bytes for progress in seen]
    assert len(done) > 1
    assert done == sorted(done)
    assert (done[-1], seen[-1].path) == (9_000_000, "dir/a")

    def cancel(progress):
        assert progress.total_bytes == 9_000_000
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        archiver.unpack("a.hz", "dest", progress=cancel)
    assert os.listdir("dest/dir") == []


def test_incomplete_comes_after_the_work_with_the_entries_concerned():
    write_tree("dir", {"a": "1"})
    os.symlink("nowhere", "dir/link")
    with pytest.raises(archiver.Incomplete) as caught:
        archiver.pack("dir", "a.hz", dereference=True)
    error = pickle.loads(pickle.dumps(caught.value))
    assert [entry.path for entry in error.entries] == ["dir/link"]
    assert (error.summary.entries, error.exit_code) == (2, 3)
    with archiver.Archive("a.hz") as archive:
        assert archive.read("dir/a") == b"1"


def read_after_close():
    with archiver.Archive("a.hz") as archive:
        pass
    list(archive)


@pytest.mark.parametrize(
    "call",
    [
        lambda: archiver.pack("gone", "b.hz"),
        lambda: archiver.pack("a", "a.hz"),
        lambda: archiver.pack("a", "b.hz", level=11),
        lambda: archiver.pack("a", "b.hz", threads=-1),
        lambda: archiver.pack("a\0", "b.hz"),
        lambda: archiver.pack("a", io.StringIO()),
        lambda: archiver.pack(None, "b.hz"),
        lambda: archiver.unpack("gone.hz"),
        lambda: archiver.unpack("a.hz", "dest", max_size="1M"),
        lambda: archiver.unpack("a.hz"),
        lambda: archiver.unpack("a.hz", "a"),
        lambda: archiver.unpack("a.hz", "dest", max_size=0),
        lambda: archiver.unpack("a.hz", "dest", only="gone"),
        lambda: archiver.Archive("."),
        lambda: archiver.Archive(io.BytesIO(Path("a.hz").read_bytes())).read("gone"),
        read_after_close,
    ],
)
def test_every_failure_is_an_hz_error(call):
    write_tree(".", {"a": "1"})
    archiver.pack("a", "a.hz")
    with pytest.raises(archiver.HzError) as caught:
        call()
    assert not isinstance(caught.value, archiver.DamagedArchive)
    assert sorted(os.listdir()) == ["a", "a.hz"]


def test_damage_is_a_damaged_archive():
    write_tree(".", {"a": "1"})
    archiver.pack("a", "a.hz")
    os.truncate("a.hz", os.path.getsize("a.hz") - 1)
    with pytest.raises(archiver.DamagedArchive, match="cut short"):
        archiver.Archive("a.hz")


def test_no_descriptor_stays_open():
    write_tree("dir", {"d/a": noise(100_000), "e": noise(100_000)})
    before = os.listdir("/proc/self/fd")
    archiver.pack("dir", "a.hz")
    archiver.unpack("a.hz", "dest")
    archiver.unpack(Trickle(Path("a.hz").read_bytes()), "part", only="dir/e")
    assert os.listdir("/proc/self/fd") == before


@pytest.mark.parametrize("seed", range(12))
def test_random_trees_come_back_the_same_with_and_without_batched_calls(seed, monkeypatch):
    rng = random.Random(seed)
    # Small frames put a boundary at every kind of place.
    monkeypatch.setattr("archiver.packing.drafts.MAX_ROWS", 17)
    text = prose(400_000) + noise(100_000)
    files = []
    for number in range(80):
        path = Path("src", *rng.choices(["a", "a.b", "a b", "é"], k=rng.randrange(4)), str(number))
        path.parent.mkdir(parents=True, exist_ok=True)
        kind = (
            rng.choices(["file", "copy", "link", "symlink"], [7, 1, 1, 1])[0] if files else "file"
        )
        if kind == "symlink":
            path.symlink_to(rng.choice(files))
        elif kind == "file":
            size = rng.choice([0, 1, 999, 32_768, 65_535, 65_536, 131_072, 300_000])
            path.write_bytes(text[rng.randrange(200_000) :][:size])
            files.append(path)
        else:
            (shutil.copy if kind == "copy" else os.link)(rng.choice(files), path)
    archiver.pack("src", "a.hz", level=seed % 10, frame_size=1 << 17)
    archiver.unpack("a.hz", "batched", threads=3)
    monkeypatch.setattr("archiver.fs.batching.AVAILABLE", False)
    archiver.pack("src", "b.hz", level=seed % 10, threads=5, frame_size=1 << 17)
    archiver.unpack("b.hz", "single")
    assert Path("a.hz").read_bytes() == Path("b.hz").read_bytes()
    assert snapshot("batched/src") == snapshot("single/src") == snapshot("src")
    with archiver.Archive("a.hz") as archive:
        assert [archive.read(path) for path in files] == [path.read_bytes() for path in files]


class Inverting(io.RawIOBase):
    """Like a TLS socket, it has a descriptor, but other bytes go there."""

    def __init__(self, file):
        self.file = file

    def writable(self):
        return True

    def fileno(self):
        return self.file.fileno()

    def write(self, data):
        return self.file.write(bytes(byte ^ 255 for byte in data))


def test_a_buffered_wrapper_is_not_bypassed():
    write_tree("src", {"a": "secret"})
    with open("inverted", "wb") as file, io.BufferedWriter(Inverting(file)) as wrapper:
        archiver.pack("src", wrapper)
    restored = bytes(byte ^ 255 for byte in Path("inverted").read_bytes())
    assert archiver.Archive(io.BytesIO(restored)).read("src/a") == b"secret"


@pytest.mark.parametrize("answer", [0, None])
def test_a_stream_that_takes_nothing_is_a_failure(answer):
    class Full(io.RawIOBase):
        def write(self, data):
            return answer

    with pytest.raises(archiver.HzError, match="takes no more"):
        archiver.pack(write_tree("src", {"a": "text"}), Full())


def test_a_wrapped_file_inside_the_source_is_left_out():
    write_tree("src", {"a": "text"})
    with tempfile.NamedTemporaryFile(dir="src") as file:
        archiver.pack("src", file)
        assert [entry.path for entry in archiver.Archive(file.name)] == ["src", "src/a"]


def test_a_system_error_from_the_callback_is_passed_on_as_it_is():
    def give_up(_):
        raise TimeoutError

    archiver.pack(write_tree("src", {"a": "text"}), "a.hz")
    with pytest.raises(TimeoutError):
        archiver.pack("src", "b.hz", progress=give_up)
    assert sorted(os.listdir()) == ["a.hz", "src"]
    with pytest.raises(TimeoutError):
        archiver.unpack("a.hz", "out", progress=give_up)


def test_a_mapping_of_sources_is_pointed_out():
    write_tree(".", {"report": "text"})
    (warning,) = archiver.pack({"report": "renamed"}, "mapped.hz").warnings
    assert "values are ignored" in warning


def test_a_module_that_hides_formats_is_named():
    write_tree(".", {"formats.py": ""})
    done = subprocess.run(
        [sys.executable, "-c", "import archiver"], capture_output=True, text=True, env=environment()
    )
    assert f"{os.path.abspath('formats.py')} hides" in done.stderr


def test_an_archive_holds_its_paths_and_its_entries():
    archiver.pack(write_tree("notes", {"é": "text"}), "held.hz")
    with archiver.Archive("held.hz") as archive:
        held = ["notes/", b"notes", Path("notes/é"), "./notes/e\u0301", *archive]
        assert all(item in archive for item in held)
        assert not any(item in archive for item in ["é", "", "notes/\0", 7, None])


@pytest.mark.parametrize(
    "use", [list, lambda a: a.read("x"), lambda a: a.open("x"), lambda a: "x" in a]
)
def test_a_closed_archive_says_so(use):
    archiver.pack(write_tree(".", {"x": "text"}) / "x", "closed.hz")
    with archiver.Archive("closed.hz") as archive:
        use(archive)
    with pytest.raises(archiver.HzError, match="is already closed"):
        use(archive)
