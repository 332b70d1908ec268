"""A command replaces or removes only the file that was meant, in the state in which it was read."""

import errno
import fcntl
import io
import os
import tarfile
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import archiver
from archiver.storage import publishing
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.output import open_output, open_replacement
from archiver.storage.replacing import replacing
from archiver.storage.spool import Spool
from scripts.bench.damage import overwritten
from tests.helpers import noise, write_tree
from tests.in_process import read, regular_files, run

VOLUMES = ("--volume-size", "9K")


@pytest.fixture(autouse=True)
def files(quick_folder):
    write_tree(".", {"x": noise(30_000), "y": "small"})


@pytest.fixture
def meanwhile(monkeypatch):
    """Lets another program write a file, at the first sync of a new one."""

    def arrange(name):
        fsync = os.fsync

        def intrude(fd):
            monkeypatch.setattr(publishing.os, "fsync", fsync)
            Path(name).write_bytes(b"theirs")

        monkeypatch.setattr(publishing.os, "fsync", intrude)

    return arrange


def protected():
    return run("pack", "--recovery", "20", "x", "-").data


def damage(name):
    Path(name).write_bytes(overwritten(Path(name).read_bytes(), 2000, 10))


@pytest.mark.parametrize(
    ("old", "command", "written"),
    [
        ((), ["repair", "a.hz"], "a.hz"),
        ((), ["repair", "-f", "a.hz", "a.hz"], "a.hz"),
        (VOLUMES, ["repair", "a.hz"], "a.hz.002"),
        (VOLUMES, ["repair", "--strip", "a.hz.001"], "a.hz.005"),
        ((), ["pack", "-f", "y", "a.hz"], "a.hz"),
        ((), ["pack", "-f", *VOLUMES, "y", "a.hz"], "a.hz"),
        ((), ["pack", "y", "new.hz"], "new.hz"),
        (VOLUMES, ["pack", "-f", "y", "a.hz"], "a.hz.002"),
        (VOLUMES, ["pack", "-f", *VOLUMES, "y", "a.hz"], "a.hz.001"),
        (VOLUMES, ["pack", "-f", *VOLUMES, "y", "a.hz"], "a.hz.003"),
        ((), ["keygen", "key"], "key"),
    ],
)
def test_what_another_program_writes_meanwhile_is_kept(meanwhile, old, command, written):
    run("pack", "--recovery", "20", *old, "x", "a.hz")
    damage("a.hz.001" if old else "a.hz")
    before = regular_files(".")
    meanwhile(written)
    assert run(*command).code == 1
    assert regular_files(".") == {**before, written: b"theirs"}


@pytest.mark.parametrize(
    "change", [lambda: archiver.repair("a.hz"), lambda: archiver.pack("y", "a.hz", force=True)]
)
def test_a_change_waits_for_the_one_in_progress(monkeypatch, change):
    Path("a.hz").write_bytes(damaged := overwritten(protected(), 2000, 10))
    is_waiting, flock = threading.Event(), fcntl.flock

    def watched(fd, how):
        if how == fcntl.LOCK_EX:
            is_waiting.set()
        flock(fd, how)

    monkeypatch.setattr(fcntl, "flock", watched)
    thread = threading.Thread(target=change)
    with replacing(b"a.hz", print):
        thread.start()
        assert is_waiting.wait(60)
        assert Path("a.hz").read_bytes() == damaged
    thread.join()
    assert run("test", "a.hz").code == 0


@pytest.mark.parametrize("volumes", [(), VOLUMES])
def test_a_locked_archive_is_not_opened_a_second_time(monkeypatch, volumes):
    run("pack", *volumes, "x", "a.hz")
    opened, real_open = [], os.open
    with replacing(b"a.hz", print):
        monkeypatch.setattr(
            os, "open", lambda p, *a, **k: opened.append(p) or real_open(p, *a, **k)
        )
        assert run("test", "a.hz").code == 0
    assert not {b"a.hz", b"a.hz.001"}.intersection(opened)


@pytest.mark.parametrize("has_links", [True, False])
def test_the_old_archive_can_be_kept_but_never_over_an_earlier_one(monkeypatch, has_links):
    def refuse(*_, **__):
        raise OSError(errno.EPERM, "no hard links")

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    Path("a.hz").write_bytes(b"first")
    for content in b"second", b"third":
        with replacing(b"a.hz", print) as old, open_replacement(old) as output:
            old.keeps_a_copy = True
            output.write(content)
    kept = [Path(name).read_bytes() for name in ("a.hz.old", "a.hz.old-2", "a.hz")]
    assert (kept, old.kept_as) == ([b"first", b"second", b"third"], b"a.hz.old-2")


def test_one_file_replaces_volumes_and_no_other_numbered_file():
    run("pack", *VOLUMES, "x", "a.hz")
    run("pack", "y", "a.hz.005")
    Path("a.hz.100").write_text("notes")
    assert run("pack", "-f", "y", "a.hz").code == 0
    assert sorted(map(str, Path().glob("a.hz*"))) == ["a.hz", "a.hz.005", "a.hz.100"]


def test_numbered_backups_are_not_taken_for_volumes():
    for name in "a.hz.001", "a.hz.002":
        run("pack", "y", name)
        warnings = []
        with open_output(b"a.hz", (), True, warn=warnings.append):
            pass
        assert os.path.exists(name) and "a.hz.001 is kept" in warnings[0]
        os.unlink("a.hz")
    assert run("pack", "-f", "--volume-size", "1M", "y", "a.hz").code == 0
    assert run("cat", "a.hz.002", "y").data == b"small"


def in_tar(inner):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as tar:
        for name, data in ("notes", b"mine"), ("in.hz", inner):
            (info := tarfile.TarInfo(name)).size = len(data)
            tar.addfile(info, io.BytesIO(data))
    return out.getvalue()


def in_zip(inner):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as file:
        file.writestr("i", inner)
    return out.getvalue()


@pytest.mark.parametrize(
    ("name", "wrap"),
    [
        ("b.tar", in_tar),
        ("b.tar", lambda inner: in_tar(inner[:-500])),
        ("misnamed.hz", in_tar),
        ("misnamed.hz", in_zip),
        ("disk.img", lambda inner: noise(5000, 1) + inner + bytes(5000)),
        ("disk.img", lambda inner: bytes(5000) + inner),
        ("disk.img", lambda inner: inner + bytes(5000) + b"a file"),
        ("setup.sh", lambda inner: b"#!/bin/sh\ntail -n+3 $0 | hz x -; exit\n" + inner),
    ],
)
def test_repair_does_not_replace_a_file_that_only_holds_an_archive(name, wrap):
    inner = protected()
    Path(name).write_bytes(outer := wrap(inner))
    assert f"`hz repair {name}`" not in run("test", name).err
    refusal = run("repair", name)
    assert refusal.code and run("repair", "-f", name, name).code
    assert Path(name).read_bytes() == outer
    assert f"`hz repair {name} repaired.hz`" in refusal.err
    assert run("repair", name, "repaired.hz").code == 0
    assert Path("repaired.hz").read_bytes() == inner


def test_repair_keeps_an_archive_file_that_held_other_data_too():
    inner = protected()
    result = read("repair", joined := inner + b"notes that were appended by mistake")
    assert (result.code, "a.hz.old" in result.err) == (0, True)
    assert (Path("a.hz").read_bytes(), Path("a.hz.old").read_bytes()) == (inner, joined)


def test_the_files_of_an_archive_are_known_without_writing_any():
    run("pack", *VOLUMES, "x", "a.hz")
    os.link("a.hz.002", "link")
    before = regular_files(".")
    for name in b"a.hz", b"a.hz.001":
        files = ArchiveFiles.at(name)
        found = {name for name in before if files.includes(name.encode(), os.stat(name))}
        assert found == {"a.hz.001", "a.hz.002", "a.hz.003", "a.hz.004"}
    assert regular_files(".") == before


def test_a_temporary_file_that_keeps_a_name_is_not_packed(monkeypatch):
    def as_on_nfs(buffering, dir):
        return open(os.path.join(dir, b".nfs" + os.urandom(4).hex().encode()), "w+b", buffering)

    monkeypatch.setattr("tempfile.TemporaryFile", as_on_nfs)
    write_tree(".", {"t/tmp/kept": "1"})
    with closing(Spool(b"t/tmp")):
        assert run("pack", "--recovery", "5", *VOLUMES, "t", "t/a.hz").code == 0
    assert run("list", "t/a.hz").lines == ["t", "t/tmp", "t/tmp/kept"]
