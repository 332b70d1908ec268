"""Damage, failures, two changes at once, and protection."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import archiver
from archiver.reading.reader import Reader
from tests import faults
from tests.archiver.changing.looking import FRAME, assert_equals_folder, paths, update
from tests.helpers import HZ, environment, noise, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("source")


@pytest.fixture
def source(here, small_frames):
    write_tree("src", {name: noise(FRAME - 100, ord(name)) for name in "abcd"})


@pytest.mark.parametrize("command", ["pack -u src a.hz", "pack -u src/d a.hz", "remove a.hz src/b"])
def test_damage_in_any_frame_is_refused(command):
    archiver.pack("src", "a.hz")
    write_tree("src", {"a": "changed"})
    intact = Path("a.hz").read_bytes()
    with Reader(b"a.hz") as reader:
        offsets = [segment.head.end - 50 for segment in reader.segments()]
    assert len(offsets) == 4
    for offset in offsets:
        damaged = bytearray(intact)
        damaged[offset] ^= 1
        Path("a.hz").write_bytes(damaged)
        result = run(*command.split())
        assert (result.code, "a.hz is damaged in segment" in result.err) == (4, True)
        assert Path("a.hz").read_bytes() == damaged
        assert sorted(os.listdir()) == ["a.hz", "src"]


def test_a_full_disk_leaves_the_old_archive_or_the_new(tmp_path):
    write_tree("before/src", {"a": "old"})
    archiver.pack("src", "before/a.hz", directory="before")
    old = Path("before/a.hz").read_bytes()
    write_tree("before/src", {"b": "new"})
    args = ["pack", "-u", "-T1", "-C", "work", "src", "work/a.hz"]
    *failed, last = faults.sweep(faults.build(tmp_path), args, faults.WRITING, errno.ENOSPC)
    assert {"write", "sync", "rename"} <= {outcome.call for outcome in failed}
    assert last.archive != old
    for outcome in failed:
        assert outcome.archive in ((old, last.archive) if outcome.code else (last.archive,))
        assert outcome.tree.keys() == last.tree.keys()


@pytest.mark.parametrize("is_empty", [False, True])
def test_a_second_update_waits_and_builds_on_the_first(is_empty):
    Path("a.hz").touch()
    if not is_empty:
        update("src/a")
    archiver.pack(["src/a", "src/b"], "first.hz")
    with open("a.hz") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        command = [*HZ, "pack", "-u", "src/c", "a.hz"]
        second = subprocess.Popen(command, stderr=subprocess.PIPE, env=environment())
        assert b"waiting for another program" in second.stderr.readline()
        os.rename("first.hz", "a.hz")
    second.communicate()
    assert second.returncode == 0
    assert paths() == ["src/a", "src/b", "src/c"]


def test_an_archive_that_is_replaced_meanwhile_is_not_overwritten():
    archiver.pack("src/a", "a.hz")
    archiver.pack("src/b", "other.hz")

    def replace(_):
        if os.path.exists("other.hz"):
            os.rename("other.hz", "a.hz")

    with pytest.raises(archiver.HzError, match="changed by another program meanwhile"):
        update(progress=replace)
    assert paths() == ["src/b"]


def test_a_symlink_to_the_archive_and_its_mode_stay():
    archiver.pack("src/a", "real.hz")
    os.chmod("real.hz", 0o640)
    os.symlink("real.hz", "a.hz")
    update()
    assert os.path.islink("a.hz")
    assert os.stat("real.hz").st_mode & 0o777 == 0o640


def protection(*keys):
    info = json.loads(run("info", "--json", "a.hz", *keys).out)
    return info["encrypted"], info["recovery_percent"]


def test_all_recipients_and_the_recovery_data_stay_unless_others_are_given():
    one, two = (run("keygen", name).out.strip() for name in ("one.key", "two.key"))
    archiver.pack(["src/a", "src/b"], "a.hz", recipients=[one, two], recovery=10)
    header = Path("a.hz").read_bytes()[:120]
    assert run("pack", "-u", "src", "a.hz").code == 1
    assert run("remove", "-i", "two.key", "a.hz", "src/b").code == 0
    assert run("pack", "-u", "--encrypt", "-i", "two.key", "src", "a.hz").code == 0
    assert Path("a.hz").read_bytes()[:120] != header
    assert protection("-i", "one.key") == (True, 10)
    assert_equals_folder(identities="one.key")

    result = run("pack", "-u", "-i", "one.key", "--recipient", two, "src", "a.hz")
    assert "only the keys that are given open a.hz" in result.err
    assert run("list", "-i", "one.key", "a.hz").code == 1
    update(identities="two.key", no_encrypt=True, recovery=0)
    assert protection() == (False, 0)


def test_a_passphrase_stays(monkeypatch):
    monkeypatch.setattr("formats.protection.age.WORK", 4)
    archiver.pack("src/a", "a.hz", passphrase="several words")
    monkeypatch.setenv("HZ_PASSPHRASE", "several words")
    assert run("pack", "-u", "src", "a.hz").code == 0
    assert protection() == (True, 0)
    assert_equals_folder(passphrase="several words")


@pytest.mark.skipif(not shutil.which("age"), reason="needs age")
def test_recipients_that_cannot_be_known_must_be_given():
    key = run("keygen", "key").out.strip()
    archiver.pack("src/a", "plain.hz")
    subprocess.run(["age", "-r", key, "-o", "a.hz", "plain.hz"], check=True)
    assert "not known to whom" in run("remove", "-i", "key", "a.hz", "src/a").err
    update(identities="key", recipients=key)
    assert_equals_folder(identities="key")


@pytest.mark.parametrize("command", ["pack -u src a.hz", "remove a.hz.001 src/a"])
def test_volumes_are_refused(command):
    archiver.pack("src", "a.hz", volume_size=3 * FRAME)
    result = run(*command.split())
    assert (result.code, "is in volumes" in result.err) == (1, True)
    assert sorted(os.listdir()) == ["a.hz.001", "a.hz.002", "src"]
