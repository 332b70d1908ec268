"""Every command on archives whose rows are not in path order."""

import io
import json
import os
import random
import shutil
import stat
from pathlib import Path

import pytest

import archiver
from formats.container import limits
from formats.container.catalog import CONTINUED, FAILED, SHARED, SUPERSEDES, UNFINISHED
from tests.crafting import (
    TIME,
    archive,
    catalog_bytes,
    extents,
    file,
    folder,
    link,
    part,
    raw_segment,
    section,
    segment,
    shared,
    symlink,
    unordered,
)
from tests.helpers import snapshot, write_tree
from tests.in_process import SOURCES, read, regular_files

each_source = pytest.mark.parametrize("source", SOURCES)
pytestmark = pytest.mark.usefixtures("quick_folder")

ENTRIES = [
    folder("top", 0o750),
    file("top/a", b"a"),
    folder("top/closed", 0o500),
    folder("top/closed/in", 0o711),
    file("top/closed/in/b", b"bb", mode=0o600),
    file("top/closed/other", b"other"),
    folder("top/empty", 0o700),
    symlink("top/link", b"a"),
    file("top.txt", b"ccc"),
]
SUPERSEDING = archive(
    unordered(
        shared("z", b"old"),
        symlink("d", b"../outside"),
        folder("was-folder"),
        file("retried", b"r", flags=FAILED),
        part("long", b"1234", 0, UNFINISHED),
    ),
    unordered(
        part("long", b"5678", 4, CONTINUED),
        link("y", 3, (0, 0), b"z"),
        folder("d", flags=SUPERSEDES),
        file("d/f", b"f"),
        file("z", b"newer", flags=SUPERSEDES),
    ),
    unordered(
        link("x", 3, (0, 0), b"z"),
        file("long", b"s", flags=SUPERSEDES),
        file("was-folder", b"w", flags=SUPERSEDES),
        file("retried", b"ok", flags=SUPERSEDES),
    ),
)
COUNTING = {
    "d/f": b"f",
    "long": b"s",
    "retried": b"ok",
    "was-folder": b"w",
    "x": b"old",
    "y": b"old",
    "z": b"newer",
}


def shuffled(seed):
    entries = ENTRIES[::-1] if seed == 0 else random.Random(seed).sample(ENTRIES, len(ENTRIES))
    return archive(*(unordered(*entries[start : start + 3]) for start in range(0, 9, 3)))


def outcome(data, options, source, old):
    if os.path.exists("out"):
        for path, _, _ in os.walk("out"):
            os.chmod(path, 0o700)
        shutil.rmtree("out")
    for path in write_tree("out", old).rglob("*"):
        os.utime(path, ns=(0, 0))
    result = read("unpack", data, "out", "--json", *options, source=source)
    tree = {
        path: (mode, time == TIME, content)
        for path, (mode, time, content) in snapshot("out").items()
    }
    return result.code, result.code or json.loads(result.out)["entries"], tree


@each_source
@pytest.mark.parametrize(
    ("options", "old"),
    [
        ([], {}),
        (["--preserve-all"], {}),
        (["--only", "top/closed/in/b"], {}),
        (["--only", "top/closed", "--force"], {"top/closed": "in the way"}),
        (["--only", "b", "--strip-components", "1"], {}),
        (["--exclude", "in"], {}),
        (["--strip-components", "2", "--force"], {}),
        (["--force"], {"top/closed": "in the way", "top/a": "old"}),
        (["--skip-existing"], {"top/a": "old"}),
        (["--max-size", "11"], {}),
        (["--salvage"], {}),
    ],
    ids=str,
)
def test_unpacking_gives_what_path_order_gives(source, options, old):
    expected = outcome(archive(segment(*ENTRIES)), options, source, old)
    assert expected[2]
    for seed in range(5):
        assert outcome(shuffled(seed), options, source, old) == expected, seed


@each_source
def test_entries_are_listed_once_and_sorted(source):
    paths = [entry.row.path.decode() for entry in ENTRIES]
    assert read("list", shuffled(1), source=source).lines == paths
    assert read("list", shuffled(1), "in", source=source).lines == paths[3:5]
    assert read("list", SUPERSEDING, source=source).lines == ["d", *COUNTING]
    assert sorted(read("unpack", SUPERSEDING, "-n", source=source).lines) == ["d", *COUNTING]
    for command in ("info", "test"):
        facts = json.loads(read(command, SUPERSEDING, "--json", source=source).out)
        assert (facts["entries"], facts["content_bytes"]) == (8, 16)


@each_source
def test_only_the_last_entry_of_a_path_counts(source):
    os.mkdir("outside")
    assert read("unpack", SUPERSEDING, "out", "--max-size", "16", source=source).code == 0
    assert regular_files("out") == COUNTING
    assert os.path.samefile("out/x", "out/y")
    assert not os.listdir("outside")
    assert read("cat", SUPERSEDING, *COUNTING, source=source).data == b"".join(COUNTING.values())
    assert read("test", SUPERSEDING, "--against", "out", source=source).code == 0


def test_a_link_never_names_the_file_that_took_its_first_name():
    with archiver.Archive(io.BytesIO(SUPERSEDING)) as opened:
        assert len(opened) == 8
        assert [(e.type, e.target) for e in opened][-3:-1] == [("hardlink", "y"), ("file", None)]
        assert opened.entry("x").target == "y"


def test_stats_and_explain_read_it():
    assert read("stats", SUPERSEDING).code == 0
    assert read("explain", SUPERSEDING, "--block", "1").code == 0


@each_source
def test_comparing_finds_what_is_extra_missing_and_changed(source):
    read("unpack", shuffled(0), "out")
    assert read("test", shuffled(2), "--against", "out", source=source).code == 0
    write_tree("out", {"top/new": "", "top/closed/in/new": "", "top/a": "b"})
    os.remove("out/top.txt")
    expected = read("test", archive(segment(*ENTRIES)), "--against", "out")
    assert len(expected.lines) == 4
    for seed in range(5):
        found = read("test", shuffled(seed), "--against", "out", source=source)
        assert (found.code, sorted(found.lines)) == (expected.code, sorted(expected.lines))


@each_source
@pytest.mark.parametrize("options", [[], ["--force"], ["--skip-existing"]], ids=str)
def test_a_symlink_in_the_place_of_a_late_folder_is_not_followed(source, options):
    write_tree(".", {"outside/": "", "out/": ""})
    os.symlink("../outside", "out/top")
    read("unpack", shuffled(0), "out", *options, source=source)
    assert not os.listdir("outside")
    assert os.path.islink("out/top") == (options != ["--force"])


def test_salvage_needs_no_header_and_restores_no_stale_version():
    data = bytearray(SUPERSEDING)
    data[:20] = bytes(20)
    data[extents(SUPERSEDING)[2].end - 1] ^= 1
    result = read("unpack", bytes(data), "out", "--salvage")
    assert (result.code, "long: lost" in result.err) == (4, True)
    assert regular_files("out") == {name: COUNTING[name] for name in ("d/f", "x", "y", "z")}


def test_salvage_goes_on_without_the_entries_that_were_superseded():
    data = bytearray(SUPERSEDING)
    data[70] ^= 1
    assert read("unpack", bytes(data), "out", "--salvage").code == 4
    assert regular_files("out") == {n: data for n, data in COUNTING.items() if n not in "xy"}


def test_salvage_says_that_a_lost_catalog_may_leave_an_older_version():
    result = read("unpack", SUPERSEDING[: extents(SUPERSEDING)[1].end], "out", "--salvage")
    assert (result.code, "older version" in result.err) == (4, True)
    assert Path("out/long").read_bytes() == b"12345678"
    in_order = archive(segment(file("a", b"1")), segment(file("b", b"2")))
    result = read("unpack", in_order[: extents(in_order)[0].end], "other", "--salvage")
    assert ("after a, to the end" in result.err, "older version" in result.err) == (True, False)


def test_a_pipe_goes_on_without_room_to_look_ahead(monkeypatch):
    monkeypatch.setattr("archiver.storage.frame_spool.FrameSpool.offer", lambda *_: None)
    assert read("unpack", shuffled(0), "out", source="pipe").code == 0
    status = os.stat("out/top")
    assert (stat.S_IMODE(status.st_mode), status.st_mtime_ns) == (0o750, TIME)
    assert Path("out/top/closed/in/b").read_bytes() == b"bb"
    twice = archive(unordered(file("a", b"1")), unordered(file("a", b"2", flags=SUPERSEDES)))
    result = read("unpack", twice, "again", source="pipe")
    assert (result.code, "from a file" in result.err) == (1, True)


MALFORMED = {
    "repeated": [unordered(file("a"), file("b"), file("a"))],
    "repeated later": [unordered(folder("a")), unordered(file("b"), folder("a"))],
    "beneath a symlink": [unordered(symlink("a", b".."), file("z"), file("a/b/c"))],
    "symlink above": [unordered(file("a/b/c")), unordered(symlink("a", b".."))],
    "superseding a folder with content": [
        unordered(folder("a"), file("a/b"), symlink("a", b"..", flags=SUPERSEDES))
    ],
    "superseding nothing": [unordered(file("a", flags=SUPERSEDES))],
    "superseding in path order": [segment(file("a", flags=SUPERSEDES))],
    "partly superseding": [
        unordered(file("a"), part("a", b"1", 0, UNFINISHED | SUPERSEDES)),
        unordered(part("a", b"2", 1, CONTINUED)),
    ],
    "order given up": [segment(file("b")), unordered(file("a"))],
    "order taken up": [unordered(file("a")), segment(file("b"))],
    "unknown order": [raw_segment(catalog_bytes([file("a")]) + section(12, b"\2"))],
    "link to a later one": [unordered(link("b", 0, (0, 1)), file("a", flags=SHARED))],
}


@each_source
@pytest.mark.parametrize("case", MALFORMED)
def test_malformed_paths_are_damage(source, case):
    for command in (["test"], ["list"], ["unpack", "out"]):
        result = read(command[0], archive(*MALFORMED[case]), *command[1:], source=source)
        assert result.code == 4, (command, result)


def test_the_folders_that_deep_paths_imply_count_against_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNORDERED_COST", 1 << 20)
    result = read("list", archive(unordered(file("d/" * 2000 + "f"))))
    assert (result.code, "too many entries" in result.err) == (4, True)
