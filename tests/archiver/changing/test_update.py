import json
import os
import shutil
from pathlib import Path

import pytest

import archiver
from archiver.sources.disk.contents import FileReader
from tests.archiver.changing.looking import FRAME, assert_equals_folder, pack, paths, update
from tests.helpers import ROOT, hz_ok, noise, snapshot, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("packed")

LARGE = noise(3 * FRAME)


@pytest.fixture
def packed(here):
    write_tree("src", {"a": "one", "d/b": "two", "d/c.log": "three", "large": LARGE})
    os.symlink("a", "src/link")
    pack("src", "a.hz", level=1)


def keeping_times(path, change):
    kept = {name: os.lstat(name).st_mtime_ns for name in (path, os.path.dirname(path))}
    change(Path(path))
    for name, time in kept.items():
        os.utime(name, ns=(0, time), follow_symlinks=False)


def read(path):
    with archiver.Archive("a.hz") as archive:
        return archive.read(path)


def info():
    return json.loads(run("info", "--json", "a.hz").out)


@pytest.mark.parametrize(
    ("path", "change"),
    [
        ("src/a", lambda path: path.write_text("longer")),
        ("src/a", lambda path: path.chmod(0o600)),
        ("src/d/b", lambda path: os.setxattr(path, "user.note", b"x")),
        ("src/d/b", lambda path: (path.unlink(), path.mkdir())),
        ("src/link", lambda path: (path.unlink(), path.symlink_to("d"))),
    ],
)
def test_what_differs_is_replaced_even_if_its_time_is_the_same(path, change):
    keeping_times(path, change)
    assert update() == ([], [path], [])
    assert_equals_folder()
    assert update() == ([], [], [])


def test_an_older_file_replaces_a_newer_one():
    os.utime("src/d/b", ns=(0, 5))
    assert update() == ([], ["src/d/b"], [])


def test_an_archive_in_which_nothing_changes_is_not_written():
    before = os.stat("a.hz")
    result = run("pack", "-u", "--delete", "src")  # this one is src.hz, and is created
    assert (result.code, os.path.exists("src.hz")) == (0, True)
    assert "(no entry changed): 7 entries" in run("pack", "-u", "src", "a.hz").err
    assert os.stat("a.hz").st_ino == before.st_ino


def test_only_delete_drops_entries_and_only_beneath_the_sources():
    os.unlink("src/a")
    os.unlink("src/d/b")
    assert update()[2] == []
    assert update("src/d", delete=True)[2] == ["src/d/b"]
    assert "src/a" in paths()


@pytest.mark.parametrize("choice", [{"exclude": "*.log"}, {"gitignore": True}])
@pytest.mark.parametrize("exists", [True, False])
def test_delete_keeps_what_is_excluded(choice, exists):
    write_tree("src", {".gitignore": "*.log"})
    os.unlink("src/d/b")
    if not exists:
        os.unlink("src/d/c.log")
    assert update(delete=True, **choice)[2] == ["src/d/b"]


def test_delete_keeps_what_is_beneath_a_listed_source_that_is_missing():
    shutil.rmtree("src/d")
    result = run("pack", "-u", "--delete", "--files-from", "-", "a.hz", stdin=b"src/d\n")
    assert result.code == 3
    assert "src/d/b" in paths()


def test_what_may_not_be_read_keeps_its_old_version(as_user):
    write_tree("src", {"file": "old", "closed/inside": "old", "other": "old"})
    assert as_user("pack", "src", "a.hz").code == 0
    write_tree("src", {"file": "newer", "other": "newer"})
    os.chmod("src/file", 0)
    os.chmod("src/closed", 0)
    result = as_user("pack", "-u", "--delete", "src", "a.hz")
    assert result.code == 3
    assert "src/file: not packed: permission denied" in result.err
    assert list(map(read, ["src/file", "src/closed/inside", "src/other"])) == [
        b"old",
        b"old",
        b"newer",
    ]


@pytest.mark.parametrize("fault", ["fails", "changes"])
def test_a_file_that_is_not_read_whole_keeps_its_old_version(fault, monkeypatch):
    write_tree("src", {"large": noise(4 * FRAME, 1), "a": "newer"})
    read_into = FileReader.read_into

    def faulty(self, room):
        if self.position > 2 * FRAME and fault == "fails":
            raise OSError(5, "Input/output error")
        if self.position > 2 * FRAME:
            os.utime("src/large", ns=(0, self.position))
        return read_into(self, room)

    monkeypatch.setattr(FileReader, "read_into", faulty)
    with pytest.raises(archiver.Incomplete) as caught:
        update()
    assert caught.value.summary.replaced == ["src/a"]
    assert (read("src/large"), read("src/a")) == (LARGE, b"newer")


def test_a_file_that_vanishes_once_it_is_compared_is_named_and_keeps_its_old_version():
    write_tree("src", {"a": "newer"})

    def delete(progress):
        if progress.path == "src/link":
            Path("src/a").unlink(missing_ok=True)

    with pytest.raises(archiver.Incomplete, match="src/a: not packed: it has vanished"):
        update(progress=delete)
    assert read("src/a") == b"one"


def test_a_folder_that_has_become_a_file_takes_its_entries_with_it():
    shutil.rmtree("src/d")
    write_tree("src", {"d": "a file"})
    result = run("pack", "-u", "src", "a.hz")
    assert "src/d is no longer a folder, so the 2 entries in it had to go" in result.err
    assert_equals_folder()


def test_a_file_makes_way_for_an_entry_beneath_it():
    os.unlink("src/a")
    write_tree("src", {"a/inside": "x"})
    assert update("src/a/inside") == (["src/a/inside"], [], ["src/a"])


def test_hard_links_follow_the_disk():
    os.link("src/large", "src/d/same")
    update()
    assert_equals_folder()
    assert update() == ([], [], [])
    keeping_times("src/d/same", lambda path: (path.unlink(), shutil.copy2("src/large", path)))
    assert update() == ([], ["src/large"], [])
    assert_equals_folder()


def test_paths_longer_than_the_system_allows_are_added_and_deleted():
    top = os.getcwd()
    os.chdir("src")
    for _ in range(20):
        os.mkdir("x" * 250)
        os.chdir("x" * 250)
    Path("deep").write_text("down here")
    innermost = os.open(".", os.O_RDONLY)
    os.chdir(top)
    path = "src/" + ("x" * 250 + "/") * 20 + "deep"
    update()
    assert read(path) == b"down here"
    os.unlink("deep", dir_fd=innermost)
    os.close(innermost)
    assert update(delete=True)[2] == [path]


def test_an_archive_among_its_sources_is_left_out():
    assert "a.hz: left out: it is the archive itself" in run("pack", "-u", ".", "a.hz").err
    assert "a.hz" not in paths()


def test_standard_input_replaces_its_entry():
    for data in (b"first", b"again"):
        hz_ok("pack", "-u", "-", "--stdin-name", "src/d/b", "a.hz", stdin=data)
        assert read("src/d/b") == data


def test_the_level_stays_unless_it_is_given():
    write_tree("src", {"new": "x"})
    assert run("pack", "-u", "src", "a.hz").code == 0
    assert info()["level"] == 1
    assert run("pack", "-u", "-0", "src", "a.hz").code == 0
    assert info()["level"] == 0
    assert_equals_folder()


def test_a_reproducible_update_compares_content_and_gives_the_bytes_of_a_fresh_archive():
    pack("src", "a.hz", reproducible=True, force=True)
    os.utime("src/a", ns=(0, 5))
    assert update(reproducible=True) == ([], [], [])
    keeping_times("src/large", lambda path: path.write_bytes(LARGE[:-1] + b"!"))
    assert update(reproducible=True) == ([], ["src/large"], [])
    pack("src", "fresh.hz", reproducible=True)
    assert Path("a.hz").read_bytes() == Path("fresh.hz").read_bytes()


def test_version_1_comes_out_as_version_2():
    shutil.copy(ROOT / "tests/golden/code-3.hz", "a.hz")
    before = run("list", "--json", "a.hz").lines
    archiver.unpack("a.hz", "before")
    update("src/a")
    archiver.remove("a.hz", "src/a")
    archiver.unpack("a.hz", "after")
    assert info()["format_version"] == 2
    assert run("list", "--json", "a.hz").lines == before
    assert snapshot("after") == snapshot("before")


def test_a_dry_run_names_the_changes_and_writes_nothing():
    before = Path("a.hz").read_bytes()
    keeping_times("src/d", lambda folder: (folder / "b").rename(folder / "e"))
    write_tree("src", {"a": "newer"})
    command = ["pack", "-u", "--delete", "src", "a.hz"]
    lines = ["replace src/a", "remove src/d/b", "add src/d/e"]
    assert run(*command, "-n").lines == lines
    planned = json.loads(run(*command, "-n", "--json").out)
    assert Path("a.hz").read_bytes() == before
    result = run(*command, "--json", "-v")
    assert result.err.splitlines() == lines
    expected = {"added": ["src/d/e"], "replaced": ["src/a"], "removed": ["src/d/b"], "entries": 7}
    expected["content_bytes"] = len(LARGE) + 13
    assert expected.items() <= planned.items()
    assert expected.items() <= json.loads(result.out).items()


@pytest.mark.parametrize(
    "words",
    [
        "--delete src a.hz",
        "-u src -",
        "-u src /dev/null",
        "-u --volume-size 1M src a.hz",
        "-u --encrypt --no-encrypt src a.hz",
    ],
)
def test_wrong_usage(words):
    assert run("pack", *words.split()).code == 2


def test_a_forgotten_archive_name_destroys_nothing():
    assert run("pack", "-u", "src/d", "src/a").code == 4
    assert Path("src/a").read_text() == "one"
