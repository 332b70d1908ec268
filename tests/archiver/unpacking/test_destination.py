"""What is already in the destination, and file systems that fold names."""

import os
import unicodedata

import pytest

from archiver.fs import batching
from archiver.fs.atomic import Pending
from formats.container.catalog import CONTINUED, FIFO, UNFINISHED
from tests.crafting import archive, entry, file, folder, part, segment, symlink
from tests.helpers import snapshot, write_tree
from tests.in_process import SOURCES, read, regular_files

pytestmark = [pytest.mark.usefixtures("quick_folder"), pytest.mark.parametrize("source", SOURCES)]

TREE = archive(segment(folder("d"), file("d/a", b"new"), file("d/b", b"new"), folder("e")))


def test_a_file_is_not_replaced_unasked(source):
    write_tree("out", {"d/b": "old"})
    result = read("unpack", TREE, "out", source=source)
    assert (result.code, "out/d/b already exists" in result.err) == (1, True)
    written_first = {"d/a": b"new"} if source == "pipe" else {}
    assert regular_files("out") == {"d/b": b"old", **written_first}


@pytest.mark.parametrize(("option", "kept"), [("--force", b"new"), ("--skip-existing", b"old")])
def test_only_the_archives_own_entries_are_touched(source, option, kept):
    write_tree("out", {"d/b": "old", "d/other": "other", "e/other": "other"})
    os.link("out/d/b", "out/link")
    assert read("unpack", TREE, "out", option, source=source).code == 0
    others = {"d/other": b"other", "e/other": b"other", "link": b"old"}
    assert regular_files("out") == {"d/a": b"new", "d/b": kept, **others}


@pytest.mark.parametrize("has_batches", [True, False])
@pytest.mark.parametrize("choice", [[], ["-x", "b"], ["--only", "d/[!b]*", "--only", "e"]], ids=str)
def test_force_replaces_only_what_the_archive_names(source, monkeypatch, has_batches, choice):
    monkeypatch.setattr(batching, "AVAILABLE", batching.AVAILABLE and has_batches)
    named = ["d/a", "d/b", "d/long", "d/symlink"]
    others = ["d/A", "d/a~", "d/.hz-0.tmp", "d/sub/a", "e/a", "a", "target"]
    write_tree("out", dict.fromkeys([*named[1:], *others], "old"))
    os.symlink("../target", "out/d/a")
    os.link("out/d/long", "out/second-name")
    before = snapshot("out")
    first = [folder("d"), file("d/a", b"new"), file("d/b", b"new")]
    data = archive(
        segment(*first, part("d/long", b"n", 0, UNFINISHED)),
        segment(part("d/long", b"ew", 1, CONTINUED), symlink("d/symlink", b"sub"), folder("e")),
    )
    assert read("unpack", data, "out", "--force", *choice, source=source).code == 0
    after = snapshot("out")
    changed = {path for path in {*before, *after} if before.get(path) != after.get(path)}
    assert changed == {"d", "e", *named} - ({"d/b"} if choice else set())
    assert [regular_files("out")[path] for path in ("d/a", "d/long")] == [b"new"] * 2


@pytest.mark.parametrize("has_batches", [True, False])
def test_force_swaps_files_and_empty_folders(source, monkeypatch, has_batches):
    monkeypatch.setattr(batching, "AVAILABLE", batching.AVAILABLE and has_batches)
    write_tree("out", {"d/a/": "", "e": "old"})
    assert read("unpack", TREE, "out", "--force", source=source).code == 0
    assert sorted(snapshot("out")) == ["d", "d/a", "d/b", "e"]
    assert regular_files("out") == {"d/a": b"new", "d/b": b"new"}


@pytest.mark.parametrize("new", [file("a", b"new"), symlink("a", b"b")], ids=["file", "symlink"])
def test_force_never_removes_a_folder_with_content(source, new):
    write_tree("out", {"a/precious": "old"})
    result = read("unpack", archive(segment(new)), "out", "--force", source=source)
    assert (result.code, "out/a is a folder with content" in result.err) == (1, True)
    assert sorted(snapshot("out")) == ["a", "a/precious"]


@pytest.mark.parametrize(("option", "winner"), [("--force", -1), ("--skip-existing", 0)])
@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_entries_decides_between_stripped_names(source, option, winner, step):
    makers = [file, lambda path: symlink(path, b"b"), folder][::step]
    data = archive(segment(*(make(f"{top}/a") for top, make in zip("xyz", makers, strict=True))))
    assert read("unpack", data, "out", "--strip-components", "1", option, source=source).code == 0
    assert snapshot("out")["a"][0][0] == "-ld"[::step][winner]


@pytest.fixture
def folding(monkeypatch):
    """Any name in a folder stands for the existing one that differs only in case or form."""

    def key(name):
        return unicodedata.normalize("NFD", os.fsdecode(name)).casefold()

    def found(name, folder_fd):
        if folder_fd is None:
            return name
        listing = os.listdir(f"/proc/self/fd/{folder_fd}")
        return next((other for other in listing if key(other) == key(name)), name)

    def one_name(call):
        return lambda name, *a, **k: call(found(name, k.get("dir_fd")), *a, **k)

    def two_names(call):
        return lambda old, new, **k: call(old, found(new, k.get("dst_dir_fd")), **k)

    monkeypatch.setattr(batching, "AVAILABLE", False)  # its calls would pass this by
    for name in ("open", "lstat", "mkdir", "unlink", "rmdir"):
        monkeypatch.setattr(os, name, one_name(getattr(os, name)))
    for name in ("link", "rename"):
        monkeypatch.setattr(os, name, two_names(getattr(os, name)))


@pytest.mark.usefixtures("folding")
@pytest.mark.parametrize("option", ["-q", "--force", "--skip-existing"])
@pytest.mark.parametrize("names", [("A", "a"), ("e\u0301", "\u00e9"), ("D/x", "d/x")])
def test_names_that_the_file_system_folds_are_named_and_not_overwritten(source, option, names):
    data = archive(segment(file(names[0], b"first"), file(names[1], b"second")))
    result = read("unpack", data, "out", option, source=source)
    assert (result.code, "takes it for another name" in result.err) == (3, True)
    assert regular_files("out") == {names[0]: b"first"}


@pytest.mark.usefixtures("folding")
def test_force_works_as_ever_on_a_file_system_that_folds(source):
    write_tree("out", {"d/a": "old"})
    assert read("unpack", TREE, "out", "--force", source=source).code == 0
    assert regular_files("out") == {"d/a": b"new", "d/b": b"new"}


@pytest.mark.usefixtures("folding")
def test_what_lies_in_a_folded_folder_stays_out_of_its_namesake(source):
    secret = [folder("d", 0o700), folder("d/in"), file("d/in/key", b"1"), file("d/key", b"2")]
    data = archive(segment(folder("D"), *secret, file("e", b"3")))
    result = read("unpack", data, "out", source=source)
    assert (result.code, sorted(snapshot("out"))) == (3, ["D", "e"])
    assert "d/in/key: not restored" in result.err


@pytest.mark.parametrize("has_batches", [True, False])
def test_skip_existing_keeps_a_file_that_appears_meanwhile(source, monkeypatch, has_batches):
    monkeypatch.setattr(batching, "AVAILABLE", batching.AVAILABLE and has_batches)
    publish = Pending.publish

    def overtaken(pending, **options):
        if pending.final_name == b"a":
            write_tree("out", {"d/a": "theirs"})
        publish(pending, **options)

    monkeypatch.setattr(Pending, "publish", overtaken)
    data = archive(segment(folder("d"), entry("d/a", FIFO), file("d/b", b"new")))
    assert read("unpack", data, "out", "--skip-existing", source=source).code == 0
    assert regular_files("out") == {"d/a": b"theirs", "d/b": b"new"}


@pytest.mark.parametrize(
    ("entries", "warning"),
    [
        ([folder("d"), file("d/a", b""), file("top", b"")], "leaves out 1 file"),
        ([folder("d")], "leaves nothing"),
        ([folder("d"), file("d/a", b"")], ""),
    ],
)
def test_stripping_warns_when_it_takes_files_or_everything(source, entries, warning):
    data = archive(segment(*entries))
    result = read("unpack", data, "out", "-q", "--strip-components", "1", source=source)
    assert (result.code, warning in result.err, bool(result.err)) == (0, True, bool(warning))


def test_a_dry_run_names_what_would_be_written_and_writes_nothing(source):
    assert read("unpack", TREE, "-n", "-C", "out", source=source).lines == ["d", "d/a", "d/b", "e"]
    assert not os.path.exists("out")
    write_tree("out", {"b": "old"})
    before, stripping = snapshot("out"), ["-n", "--strip-components", "1", "out"]
    assert read("unpack", TREE, *stripping, source=source).code == 1
    assert read("unpack", TREE, *stripping, "--skip-existing", source=source).lines == ["a"]
    assert read("unpack", TREE, *stripping, "--force", source=source).lines == ["a", "b"]
    assert read("unpack", TREE, *stripping, "--max-size", "4", "-f", source=source).code == 1
    assert snapshot("out") == before


def test_the_destination_is_named_once(source):
    assert read("unpack", TREE, "one", "-C", "two", source=source).code == 2
    assert read("unpack", TREE, "-C", "two", source=source).code == 0
    assert (os.path.exists("one"), sorted(regular_files("two"))) == (False, ["d/a", "d/b"])
