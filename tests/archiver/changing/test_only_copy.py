"""An update does not throw away the only copy of anything in silence."""

import os
import shutil
import tracemalloc
import zipfile
from pathlib import Path

import pytest

import archiver
from tests.archiver.changing.looking import pack, paths, update
from tests.helpers import write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")


def stored(path, archive="a.hz"):
    with archiver.Archive(archive) as opened:
        return opened.read(path)


@pytest.mark.parametrize("now", ["empty", "only folders", "symlink", "file"])
def test_the_old_archive_is_kept_when_a_source_loses_everything(now):
    write_tree("src", {"2024/a": "only copy"})
    write_tree("other", {"b": "stays"})
    pack(["src", "other"])
    Path("a.hz.old").write_text("earlier")
    shutil.rmtree("src")
    if now == "symlink":
        os.symlink("nowhere", "src")
    elif now == "file":
        Path("src").touch()
    else:
        os.makedirs("src" if now == "empty" else "src/2024")
    summary = archiver.pack(["src", "other"], "a.hz", update=True, delete=True)
    assert "src/2024/a" not in paths()
    assert "kept as a.hz.old-2" in summary.warnings[-1]
    assert stored("src/2024/a", "a.hz.old-2") == b"only copy"
    assert Path("a.hz.old").read_text() == "earlier"


def test_no_second_archive_is_left_when_some_file_stays():
    write_tree("src", {"a": "1", "d/b": "2"})
    pack()
    shutil.rmtree("src/d")
    assert update(delete=True)[2] == ["src/d", "src/d/b"]
    assert sorted(os.listdir()) == ["a.hz", "src"]


def test_what_lies_behind_a_dangling_symlink_stays():
    write_tree("disk", {"deep/x": "1"})
    write_tree("src", {"d/gone": "2", "kept": "3"})
    os.symlink("../../disk", "src/d/mounted")
    pack(dereference=True)
    os.rename("disk", "away")
    os.unlink("src/d/gone")
    with pytest.raises(archiver.Incomplete):
        update(dereference=True, delete=True)
    assert stored("src/d/mounted/deep/x") == b"1"
    assert "src/d/gone" not in paths()


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("kind", ["symlink", "fifo"])
def test_content_that_gives_way_to_an_entry_without_any_is_named(kind, dry_run):
    write_tree("src", {"f": "content"})
    pack()
    os.unlink("src/f")
    os.symlink("elsewhere", "src/f") if kind == "symlink" else os.mkfifo("src/f")
    (warning,) = archiver.pack("src", "a.hz", update=True, dry_run=dry_run).warnings
    assert f"src/f is a {kind} now" in warning


def test_a_key_that_finds_no_archive_to_open_does_not_seem_to_encrypt():
    write_tree("src", {"a": "secret"})
    key = run("keygen", "key").out.strip()
    assert "not encrypted" in run("pack", "-qu", "-i", "key", "src", "a.hz").err
    assert (
        "not encrypted" in archiver.pack("src", "b.hz", update=True, identities="key").warnings[0]
    )
    assert not archiver.pack("src", "c.hz", update=True, identities="key", recipients=key).warnings


@pytest.mark.parametrize("change", ["remove", "update"])
def test_deep_paths_do_not_cost_all_their_parents(change):
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ["x", *(str(number) + "/folder" * 3000 for number in range(3))]:
            archive.writestr(name, b"")
    archiver.convert("a.zip", "a.hz", level=0)
    write_tree("src", {"new": ""})
    tracemalloc.start()
    try:
        if change == "remove":
            assert len(archiver.remove("a.hz", ["x", "1/folder"]).removed) == 2
        else:
            assert update("src/new")[0] == ["src/new"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 15 << 20  # the parents of one such path take 30 MB


def test_an_excluded_entry_does_not_hide_that_a_source_is_empty():
    write_tree("src", {"photo": "only copy", "x.log": "1"})
    pack()
    shutil.rmtree("src")
    os.mkdir("src")
    update(delete=True, exclude=["*.log"])
    assert stored("src/photo", "a.hz.old") == b"only copy"


def test_of_listed_folders_only_the_outermost_is_a_source():
    write_tree("src", {"spool/job": "1", "z": "2"})
    pack()
    command = "pack", "-u", "--delete", "--files-from", "list", "a.hz"
    os.unlink("src/spool/job")
    Path("list").write_text("src\nsrc/spool\nsrc/z\n")
    assert (run(*command).code, os.path.exists("a.hz.old")) == (0, False)
    os.unlink("src/z")
    Path("list").write_text("src\nsrc/spool\n")
    assert (run(*command).code, stored("src/z", "a.hz.old")) == (0, b"2")


def test_the_warning_says_that_the_kept_copy_is_not_encrypted():
    write_tree("src", {"a": "1"})
    pack()
    os.unlink("src/a")
    key = run("keygen", "key").out.strip()
    summary = archiver.pack("src", "a.hz", update=True, delete=True, recipients=key)
    assert "a.hz.old, which is not encrypted" in summary.warnings[-1]


@pytest.mark.parametrize("how", ["update", "force"])
def test_only_a_copy_that_hz_has_kept_is_left_out_of_the_archive(how):
    write_tree("src", {"a": "1"})
    archiver.pack("src", "src/a.hz")
    shutil.copyfile("src/a.hz", "src/a.hz.old")
    os.unlink("src/a")
    archiver.pack("src", "src/a.hz", update=True, delete=True)
    summary = archiver.pack("src", "src/a.hz", **{how: True})
    assert run("list", "src/a.hz").lines == ["src", "src/a.hz.old"]
    assert any("a.hz.old-2: left out: it is an old" in warning for warning in summary.warnings)
    assert run("test", "src/a.hz", "--against", ".").code == 0
