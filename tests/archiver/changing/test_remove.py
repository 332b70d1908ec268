import io
import json
import os
import tarfile
from pathlib import Path

import pytest

import archiver
from tests.archiver.changing.looking import (
    FRAME,
    all_decoded,
    assert_equals_folder,
    pack,
    paths,
    update,
)
from tests.helpers import noise, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")

SECRET, SHARED = noise(2 * FRAME, 1), noise(20_000, 2)


def holds_part_of(data):
    decoded = all_decoded()
    return any(data[start : start + 12] in decoded for start in range(0, len(data) - 12, 499))


def remove_from_both(path):
    time = os.stat("src").st_mtime_ns
    assert archiver.remove("a.hz", path).removed == [path]
    os.unlink(path)
    os.utime("src", ns=(0, time))
    assert_equals_folder()


def test_neither_the_name_nor_the_bytes_remain_but_what_others_repeat_does():
    files = {"a": noise(FRAME, 3), "b-secret": SECRET[:FRAME] + SHARED + SECRET[FRAME:]}
    files |= {"c": noise(2 * FRAME, 4), "d": SHARED + noise(2 * FRAME, 5), "e": SHARED}
    pack(write_tree("src", files), "a.hz")
    assert holds_part_of(SECRET)
    assert all_decoded().count(SHARED[5000:5100]) == 1
    remove_from_both("src/b-secret")
    assert not holds_part_of(SECRET)
    assert b"secret" not in all_decoded()
    assert all_decoded().count(SHARED[5000:5100]) == 1


@pytest.mark.parametrize("content", [b"", b"small", SECRET], ids=len)
def test_hard_links_and_copies_outlive_their_first(content):
    write_tree("src", {"a-first": content, "b": noise(FRAME), "d-copy": content})
    write_tree("src", {"e": noise(2 * FRAME, 6)})
    for name in ("c-second", "f-third", "g-fourth"):
        os.link("src/a-first", f"src/{name}")
    pack("src", "a.hz")
    for name in ("a-first", "c-second", "f-third", "d-copy"):
        remove_from_both(f"src/{name}")
        assert name.encode() not in all_decoded()
    remove_from_both("src/g-fourth")
    assert not holds_part_of(SECRET)


@pytest.fixture
def packed():
    files = {"key": "1", "d/key": "2", "d/x.log": "3", "y.log": "4", "[z]": "5", "z": "6"}
    pack(".", "a.hz", directory=write_tree("src", files))
    return Path("a.hz").read_bytes()


@pytest.mark.parametrize(
    ("pattern", "removed"),
    [
        ("key", ["key"]),
        ("./d/", ["d", "d/key", "d/x.log"]),
        ("*.log", ["d/x.log", "y.log"]),
        ("**/key", ["d/key", "key"]),
        ("[z]", ["[z]"]),
        ("*", ["[z]", "d", "d/key", "d/x.log", "key", "y.log", "z"]),
    ],
)
def test_what_an_argument_removes(packed, pattern, removed):
    before = paths()
    assert run("remove", "-n", "a.hz", pattern).lines == [f"remove {path}" for path in removed]
    assert Path("a.hz").read_bytes() == packed
    assert json.loads(run("remove", "--json", "a.hz", pattern).out)["removed"] == removed
    assert paths() == [path for path in before if path not in removed]


@pytest.mark.parametrize(
    ("pattern", "code"), [("x.log", 1), ("*.txt", 1), ("", 2), ("/", 2), (".", 2)]
)
def test_one_argument_that_names_nothing_stops_all(packed, pattern, code):
    assert run("remove", "a.hz", "key", pattern).code == code
    assert Path("a.hz").read_bytes() == packed


def test_a_symlink_that_gives_the_name_away_is_named():
    os.symlink("../key", write_tree("src", {"key": "1", "d/": ""}) / "d/link")
    pack("src", "a.hz")
    warnings = archiver.remove("a.hz", "src/key").warnings
    assert warnings == ["src/d/link stays, and is a symlink to src/key"]


def test_an_archive_in_any_order_loses_its_superseded_bytes_too():
    members = [("z", SECRET), ("m", noise(2 * FRAME, 7)), ("z", b"later"), ("b", b"2"), ("a", b"1")]
    with tarfile.open("a.tar", "w") as tar:
        for name, data in members:
            info = tarfile.TarInfo(name)
            info.size, info.uname = len(data), f"owner-of-{name}"
            tar.addfile(info, io.BytesIO(data))
    archiver.convert(io.BufferedReader(io.FileIO("a.tar")), "a.hz")
    archiver.remove("a.hz", "b")
    assert not holds_part_of(SECRET)
    write_tree(".", {"c": "new", "m": "newer"})
    assert update(["c", "m"]) == (["c"], ["m"], [])
    with archiver.Archive("a.hz") as archive:
        held = {entry.path: archive.read(entry) for entry in archive}
        assert next(iter(archive)).user == "owner-of-a"
    assert held == {"a": b"1", "c": b"new", "m": b"newer", "z": b"later"}
