"""An archive on a base is small, and is the whole tree to every reader."""

import io
import json
import os
import pickle
import shutil
import tarfile
from pathlib import Path

import fsspec
import pytest

import archiver
from archiver.api.filesystem import HzFileSystem
from archiver.reading.reader import Reader
from archiver.sources.disk import contents
from tests.archiver.bases.nights import advance_time, edit, night, restored, size, state
from tests.helpers import ROOT, hz_ok, noise, prose, write_tree
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("home")


@pytest.fixture
def home(here):
    files = {f"src/{n}.txt": noise(3000, n) for n in range(20)}
    write_tree("home", files | {"big": noise(200_000, 99), "log": prose(30_000), "empty/": ""})
    night(1)


def test_a_night_without_a_change_is_tiny_and_counts_the_whole_tree():
    summary = night(2)
    assert size("d2.hz") < 300
    assert (summary.entries, summary.content_bytes) == (25, 290_000)
    assert restored("d2.hz") == state()


def test_only_an_archive_with_a_base_has_format_3():
    night(2)
    night(3)
    archiver.convert("d2.hz", "alone.hz")
    facts = [json.loads(run("info", "--json", f"{n}.hz").out) for n in ("d1", "d3", "alone")]
    assert [(found["format_version"], found["bases"]) for found in facts] == [
        (2, []),
        (3, ["d2.hz", "d1.hz"]),
        (2, []),
    ]
    assert run("info", "d3.hz").lines[-2:] == ["Bases     d2.hz", "          d1.hz"]


@pytest.mark.parametrize(
    "work",
    [
        lambda: [edit("home/big", at, b"inserted") for at in range(0, 200_000, 20_000)],
        lambda: edit("home/big", 100, b"", 90_000),
        lambda: edit("home/big", 0, Path("home/big").read_bytes()[-70_000:]),
        lambda: os.rename("home/src", "home/moved"),
        lambda: (os.rename("home/src", "home/x"), edit("home/x/7.txt", 50, b"edited")),
        lambda: (os.rename("home/big", "home/big.1"), Path("home/big").write_text("rotated")),
        lambda: shutil.copyfile("home/big", "home/copy"),
        lambda: Path("home/joined").write_bytes(b"-".join(regular_files("home/src").values())),
        lambda: [advance_time(path) for path in Path("home").rglob("*")],
    ],
    ids=["edits", "cut", "shifted", "move", "move and edit", "rotation", "copy", "join", "touch"],
)
def test_bytes_that_the_base_has_are_not_stored_again(work):
    work()
    night(2)
    assert size("d2.hz") < 6000
    assert restored("d2.hz") == state()


def test_a_far_shift_is_found_in_the_old_version_of_a_base_too_large_to_search(monkeypatch):
    from archiver.packing.layer import references

    monkeypatch.setattr(references.ReferenceFinder, "_is_worth_searching", lambda _: False)
    edit("home/big", 0, b"", 100_000)
    night(2)
    assert size("d2.hz") < 3000
    assert restored("d2.hz") == state()


def test_a_file_with_the_same_size_and_time_is_read_only_with_reread():
    before, status = state(), os.stat("home/log")
    edit("home/log", 10, b"XX", 2)
    os.utime("home/log", ns=(status.st_atime_ns, status.st_mtime_ns))
    night(2)
    night(3, reread=True)
    assert (restored("d2.hz"), restored("d3.hz")) == (before, state())
    shutil.copy("d1.hz", "updated.hz")
    assert archiver.pack("home", "updated.hz", update=True, reread=True).replaced == ["home/log"]


def test_the_times_of_a_reproducible_base_prove_nothing(monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "7")
    archiver.pack("home/log", "r1.hz", reproducible=True)
    edit("home/log", 10, b"XX", 2)
    os.utime("home/log", (7, 7))
    archiver.pack("home/log", "r2.hz", base="r1.hz")
    assert run("cat", "r2.hz", "home/log").data == Path("home/log").read_bytes()


def test_a_reproducible_layer_depends_only_on_the_tree_and_the_base():
    archiver.pack("home", "r1.hz", reproducible=True)
    os.rename("home/src", "home/moved")
    edit("home/big", 5000, b"new")
    archiver.pack("home", "one.hz", base="r1.hz", reproducible=True, threads=1)
    for path in Path("home").rglob("*"):
        advance_time(path)
    archiver.pack("home", "two.hz", base="r1.hz", reproducible=True, threads=4)
    assert Path("one.hz").read_bytes() == Path("two.hz").read_bytes()
    assert size("one.hz") < 2000


def test_fewer_sources_keep_unchanged_entries_beneath_a_folder_that_goes():
    assert run("pack", "--base", "d1.hz", "--files-from", "-", "d2.hz", stdin=b"home/log").code == 0
    assert run("list", "d2.hz").lines == ["home/log"]


def test_a_stream_is_compared_with_last_night_s():
    dump = noise(100_000, 5)
    assert run("pack", "-", "--stdin-name", "db", "s1.hz", stdin=dump).code == 0
    dump = dump[:500] + b"row" + dump[500:]
    assert run("pack", "--base", "s1.hz", "-", "--stdin-name", "db", "s2.hz", stdin=dump).code == 0
    assert (run("cat", "s2.hz", "db").data, size("s2.hz") < 1000) == (dump, True)


def test_a_dry_run_names_what_differs_and_writes_nothing():
    edit("home/log", 0, b"new")
    assert night(2, dry_run=True).paths == ["home/log"]
    assert run("pack", "-n", "--base", "d1.hz", "home", "d2.hz").lines == ["home/log"]
    assert not os.path.exists("d2.hz")


def test_the_chain_is_left_out_of_a_folder_that_holds_it():
    for number in (1, 2, 3):
        base = f"home/n{number - 1}.hz" if number > 1 else None
        archiver.pack("home", f"home/n{number}.hz", base=base)
    assert [line for line in run("list", "home/n3.hz").lines if ".hz" in line] == []
    assert run("test", "home/n3.hz", "--against", ".").err.count(".hz") == 1


def test_a_file_that_fails_while_it_is_read_keeps_last_night_s_version(monkeypatch):
    old, read_into = Path("home/big").read_bytes(), contents.FileReader.read_into

    def failing(self, buffer):
        if self.position > 50_000:
            raise OSError(5, "Input/output error")
        return read_into(self, buffer)

    edit("home/big", 0, b"new")
    with monkeypatch.context() as patch, pytest.raises(archiver.Incomplete) as raised:
        patch.setattr(contents.FileReader, "read_into", failing)
        night(2)
    assert [problem.path for problem in raised.value.entries] == ["home/big"]
    assert restored("d2.hz") and Path("out/home/big").read_bytes() == old
    night(3)
    assert restored("d3.hz") == state()


def test_what_cannot_be_opened_keeps_last_night_s_version(as_user):
    write_tree("home", {"closed/a": "a", "closed/deep/b": "b", "secret": "old", "gone": "x"})
    assert as_user("pack", "home", "d1.hz").code == 0
    write_tree("home", {"secret": "newer", "fresh": "y"})
    os.remove("home/gone")
    os.chmod("home/secret", 0)
    os.chmod("home/closed", 0)
    result = as_user("pack", "--base", "d1.hz", "home", "d2.hz")
    assert (result.code, result.err.count("secret"), result.err.count("closed")) == (3, 1, 1)
    with archiver.Archive("d2.hz") as archive:
        files = {e.path: archive.open(e).read() for e in archive if e.type == "file"}
    assert files == {
        "home/closed/a": b"a",
        "home/closed/deep/b": b"b",
        "home/fresh": b"y",
        "home/secret": b"old",
    }


def test_hard_links_outlive_their_first_name():
    os.link("home/big", "home/y")
    os.link("home/big", "home/z")
    night(2)
    os.remove("home/big")
    night(3)
    assert restored("d3.hz") == state()
    assert os.path.samefile("out/home/y", "out/home/z")


def test_holes_stay_holes():
    with open("home/sparse", "wb") as file:
        file.seek(1 << 30)
        file.write(noise(5000))
    night(2)
    with open("home/sparse", "r+b") as file:
        file.write(b"start")
    night(3)
    archiver.unpack("d3.hz", "out")
    assert os.stat("out/home/sparse").st_blocks * 512 < 1 << 20
    with open("out/home/sparse", "rb") as file:
        assert (file.read(6), file.seek(1 << 30), file.read()) == (b"start\0", 1 << 30, noise(5000))
    assert size("d3.hz") < 2000


def test_a_night_that_stands_alone_frees_the_earlier_ones_and_keeps_the_later():
    for number in (2, 3):
        edit("home/big", 1000 * number, b"new")
        night(number)
    for level in (1, 5):
        archiver.convert("d2.hz", "d2.hz", force=True, level=level)
    os.remove("d1.hz")
    assert restored("d3.hz") == state()


def test_a_tar_in_any_order_can_be_a_base_and_a_layer():
    os.link("home/big", "home/a link")
    with tarfile.open("old.tar", "w") as tar:
        for name in ("home/log", "home/big", "home/a link", "home/src", "home/log"):
            tar.add(name)
    archiver.convert("old.tar", "t1.hz")
    edit("home/src/3.txt", 9, b"new")
    with tarfile.open("new.tar", "w") as tar:
        for name in ("home/src", "home/big", "home/a link"):
            tar.add(name)
    archiver.convert("new.tar", "t2.hz", base="t1.hz")
    archiver.convert("new.tar", "whole.hz")
    assert size("t2.hz") < 1000
    assert run("list", "-v", "t2.hz").lines[2:-1] == run("list", "-v", "whole.hz").lines[2:-1]
    assert restored("t2.hz") == restored("whole.hz")
    archiver.pack("home", "t3.hz", base="t2.hz")
    assert restored("t3.hz") == state()


def test_each_entry_keeps_the_owner_s_name_that_its_layer_gave():
    for name, user, members in (("one", "ann", "abc"), ("two", "bob", "abc")):
        with tarfile.open(f"{name}.tar", "w") as tar:
            for member in map(tarfile.TarInfo, members):
                member.uname = user if member.name == "b" else "ann"
                tar.addfile(member)
    archiver.convert("one.tar", "t1.hz")
    archiver.convert("two.tar", "t2.hz", base="t1.hz")
    archiver.convert("t2.hz", "back.tar")
    with tarfile.open("back.tar") as tar:
        assert [member.uname for member in tar] == ["ann", "bob", "ann"]


def test_pipes_carry_a_layer_in_and_out():
    edit("home/big", 7, b"new")
    layer = run("pack", "--base", "d1.hz", "home", "-").data
    refused = run("unpack", "-", "out", stdin=layer)
    assert (refused.code, "--base-dir" in refused.err, os.path.exists("out")) == (1, True, False)
    assert run("unpack", "--base-dir", ".", "-", "out", stdin=layer).code == 0
    assert state("out/home") == state()
    assert restored(io.BytesIO(layer), base_dir=".") == state()


def test_the_api_and_fsspec_see_the_whole_tree():
    edit("home/big", 7, b"new")
    night(2)
    big = Path("home/big").read_bytes()
    with open("d2.hz", "rb") as file, archiver.Archive(file) as archive:
        assert archive.open("home/big").read() == big
    os.mkdir("old")
    os.rename("d1.hz", "old/d1.hz")
    with archiver.Archive("d2.hz", base_dir="old") as archive:
        assert pickle.loads(pickle.dumps(archive)).open("home/big").read() == big
    fsspec.register_implementation("hz", HzFileSystem, clobber=True)
    with fsspec.open("hz://home/src/1.txt::d2.hz", hz={"base_dir": "old"}) as file:
        assert file.read() == noise(3000, 1)


def test_two_nights_tell_which_files_share_their_bytes():
    edit("home/log", 7, b"new")
    os.rename("home/big", "home/moved")
    night(2)
    with Reader(b"d1.hz") as one, Reader(b"d2.hz") as two:
        old, new = one.merged().origin_of, two.merged().origin_of
        assert old(b"home/big") == new(b"home/moved") != new(b"home/big")
        assert old(b"home/src/1.txt") == new(b"home/src/1.txt") != new(b"home/src/2.txt")
        assert old(b"home/log") != new(b"home/log")


def test_plain_python_writes_and_reads_a_layer():
    edit("home/big", 7, b"new", 3)
    python = {"HZ_KERNEL": "python"}
    hz_ok("pack", "--base", "d1.hz", "home", "d2.hz", env=python)
    assert size("d2.hz") < 10_000
    assert hz_ok("cat", "d2.hz", "home/big", env=python).data == Path("home/big").read_bytes()


def test_an_archive_without_a_base_loads_none_of_the_code_for_one():
    for args in (("unpack", "d1.hz", "out"), ("pack", "home", "new.hz")):
        imported = hz_ok(*args, env={"PYTHONPROFILEIMPORTTIME": "1"}).err
        assert "archiver.storage.output" in imported or "archiver.reading.store" in imported
        assert not [word for word in (".chain", ".layer", "references") if word in imported]


def test_a_large_protected_layer_comes_through_a_pipe():
    recipient = run("keygen", "key").out.strip()
    write_tree("home", {"new": noise(3 << 20, 7)})
    flags = ("--recovery", "5", "--recipient", recipient, "--frame-size", "8M")
    layer = run("pack", "--base", "d1.hz", *flags, "home", "-").data
    for command in (("unpack", "-", "out"), ("test", "-"), ("list", "-"), ("info", "-")):
        assert run(*command, "-i", "key", "--base-dir", ".", stdin=layer).code == 0
    assert state("out/home") == state()


def test_grep_and_stats_see_the_whole_tree():
    edit("home/log", 0, b"needle\n")
    night(2)
    night(3)
    assert run("grep", "-l", "needle", "d3.hz").lines == ["home/log"]
    stats = json.loads(run("stats", "--json", "d3.hz").out)
    assert min(method["bytes"] for method in stats["methods"]) > 250_000


def test_an_empty_file_with_two_names_can_grow():
    Path("home/x").touch()
    os.link("home/x", "home/y")
    night(2)
    edit("home/x", 0, prose(500))
    night(3)
    assert restored("d3.hz") == state()


def test_an_archive_of_format_1_can_be_a_base():
    shutil.copy(ROOT / "tests" / "golden" / "code-3.hz", "old.hz")
    archiver.unpack("old.hz", "tree")
    edit(max(Path("tree").rglob("*"), key=size), 100, b"new")
    archiver.pack(".", "new.hz", directory="tree", base="old.hz")
    archiver.unpack("new.hz", "out")
    assert (regular_files("out"), size("new.hz") < 1000) == (regular_files("tree"), True)
