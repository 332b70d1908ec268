"""Sources that change, vanish or cannot be read while they are packed."""

import errno
import os
import resource
import subprocess
from functools import partial
from pathlib import Path

import pytest

import archiver
from archiver.cli import main
from archiver.sources.disk.contents import FileReader
from archiver.sources.disk.walk import Walk
from tests.helpers import hz, hz_ok, listed, noise, peak_memory, snapshot, write_tree

pytestmark = pytest.mark.usefixtures("here")


def pack_with_hook(monkeypatch, owner, name, before_call, hook, threads=2):
    """Packs in this process, calling `hook` once, just before the nth call of `owner.name`."""
    original, calls = getattr(owner, name), iter(range(1, 10**9))

    def intercept(*args):
        if next(calls) == before_call:
            hook()
        return original(*args)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, intercept)
        return main(["pack", "-0", f"-T{threads}", "src", "a.hz"])


def test_unreadable_files_and_folders_are_named_and_the_rest_is_packed(as_user):
    write_tree("src", {"a": "1", "locked": "2", "vault/x": "3", "z": "4"})
    os.chmod("src/locked", 0)
    os.chmod("src/vault", 0)
    result = as_user("pack", "src", "a.hz")
    assert result.code == 3
    assert "src/locked: not packed: permission denied" in result.err
    assert "src/vault" in result.err
    assert listed() == ["src", "src/a", "src/vault", "src/z"]


@pytest.mark.parametrize(
    "replace", [lambda _: None, os.mkfifo, os.mkdir], ids=["gone", "fifo", "dir"]
)
def test_a_file_that_is_gone_after_the_listing_is_named(monkeypatch, capsys, replace):
    write_tree("src", {"a": "1", "b": "2", "c": "3"})

    def swap():
        os.unlink("src/b")
        replace("src/b")

    assert pack_with_hook(monkeypatch, Walk, "_descriptor", 1, swap) == 3
    assert "src/b: not packed" in capsys.readouterr().err
    assert listed() == ["src", "src/a", "src/c"]
    hz_ok("test", "a.hz")


@pytest.mark.parametrize("threads", [2, 8], ids=["one reader", "shared reads"])
@pytest.mark.parametrize("new_size", [5_000_000, 20_000_000], ids=["shrinks", "grows"])
def test_a_file_that_changes_is_named_when_packed_and_when_restored(
    monkeypatch, capsys, new_size, threads
):
    content = noise(1_000_000) * 10
    write_tree("src", {"a": "1", "log": content, "z": "2"})
    resize = partial(os.truncate, "src/log", new_size)
    assert pack_with_hook(monkeypatch, FileReader, "read_into", 2, resize, threads) == 3
    assert "src/log: changed while it was read" in capsys.readouterr().err
    for command in (["unpack", "a.hz", "out"], ["test", "a.hz"], ["cat", "a.hz", "src/log"]):
        result = hz(*command)
        assert result.code == 3
        assert "src/log" in result.err
    assert Path("out/src/log").read_bytes() == content[:new_size]
    assert Path("out/src/z").read_text() == "2"
    with archiver.Archive("a.hz") as archive:
        assert archive.open("src/log").read() == content[:new_size]
        with pytest.raises(archiver.Incomplete, match="src/log"):
            archive.read("src/log")


@pytest.mark.parametrize(("threads", "call"), [(2, "readv"), (8, "preadv")])
def test_a_file_that_fails_half_way_is_dropped_and_named(monkeypatch, threads, call):
    write_tree("src", {"a": "1", "bad": noise(1_000_000) * 10, "z": "2"})

    def fail():
        raise OSError(errno.EIO, "Input/output error")

    assert pack_with_hook(monkeypatch, os, call, 3, fail, threads) == 3
    result = hz("unpack", "a.hz", "out")
    assert result.code == 3
    assert "src/bad" in result.err
    assert sorted(os.listdir("out/src")) == ["a", "z"]
    assert listed() == ["src", "src/a", "src/z"]
    assert hz("cat", "a.hz", "src/bad").code == 1


def test_shared_reads_that_come_short_give_the_archive_of_one_reader(monkeypatch):
    write_tree("src", {"a": noise(3_000_001), "b": noise(9_000_000, 1), "c": noise(600_000, 2)})
    with open("src/sparse", "wb") as file:
        for number in range(3):
            file.seek(number << 22)
            file.write(noise(1_500_000, 3 + number))
    preadv, shortened = os.preadv, []

    def short(fd, rooms, offset):
        if offset % 3 == 0:
            rooms = [rooms[0][:100_001]]
            shortened.append(offset)
        return preadv(fd, rooms, offset)

    monkeypatch.setattr(os, "preadv", short)
    for threads in (1, 8):
        archiver.pack("src", f"{threads}.hz", level=0, threads=threads)
    assert shortened
    assert Path("8.hz").read_bytes() == Path("1.hz").read_bytes()
    hz_ok("test", "8.hz", "--against", ".")


def test_a_file_is_no_copy_of_one_that_changed_after_it_was_stored(monkeypatch):
    first = noise(200_000)
    second = first[:50_000] + b"!" + first[50_001:]
    write_tree("src", {"a": first, "b/c": second})

    def overwrite():
        Path("src/a").write_bytes(second)

    assert pack_with_hook(monkeypatch, Walk, "_enter", 2, overwrite) == 0
    assert hz_ok("cat", "a.hz", "src/a", "src/b/c").data == first + second


def test_overlapping_sources_are_stored_once():
    write_tree("src", {"a": "", "d/b": "", "d/c": "", "d.e": ""})
    hz_ok("pack", "src/d/b", "src", "./src/", "src/d", os.path.abspath("src"), "a.hz")
    assert listed() == ["src", "src/a", "src/d", "src/d/b", "src/d/c", "src/d.e"]


def test_an_archive_inside_its_source_is_left_out_with_a_notice():
    write_tree("src", {"a": "1"})
    for options in ([], ["--force"]):
        assert "src/a.hz: left out" in hz_ok("pack", *options, "src", "src/a.hz").err
        assert listed("src/a.hz") == ["src", "src/a"]
    hz_ok("test", "src/a.hz", "--against", ".")


def test_a_file_cannot_be_its_own_archive():
    write_tree(".", {"a": "1", "b.hz": "precious"})
    result = hz("pack", "-f", "a", "b.hz", "b.hz")
    assert result.code == 1
    assert "both a source and the archive" in result.err
    assert Path("b.hz").read_text() == "precious"


def few_descriptors():
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))


def test_64_descriptors_are_enough_for_deep_trees_and_many_threads():
    write_tree("src", {"d/" * depth + "f": noise(300_000, depth) for depth in range(100)})
    hz_ok("pack", "-0", "-T64", "src", "a.hz", preexec_fn=few_descriptors)
    hz_ok("unpack", "-T64", "a.hz", "out", preexec_fn=few_descriptors)
    hz_ok("test", "-T64", "a.hz", "--against", "out", preexec_fn=few_descriptors)
    assert snapshot("out/src") == snapshot("src")


@pytest.mark.slow
def test_a_million_entries_take_bounded_memory():
    # Seen through symlinks, two thousand entries on disk make a million.
    write_tree("leaf", dict.fromkeys(map(str, range(1000)), "x"))
    os.mkdir("src")
    for number in range(1000):
        os.symlink("../leaf", f"src/{number}")
    assert peak_memory("pack", "-T2", "-L", "src", "a.hz", preexec_fn=few_descriptors) < 200e6
    assert peak_memory("test", "-T2", "a.hz") < 200e6
    assert len(listed()) == 1_001_001
    assert peak_memory("unpack", "-T2", "a.hz", "out", "--only", "src/777") < 200e6
    assert subprocess.run(["diff", "-r", "leaf", "out/src/777"]).returncode == 0
