"""Damage, failures, two changes at once, and protection."""

import errno
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

import archiver
from archiver.changing import remap_repeats
from archiver.reading.links import LinkResolver
from archiver.reading.reader import Reader
from formats.container.repeats import FIRST_LISTED, table_of
from tests import faults
from tests.archiver.changing.looking import FRAME, assert_equals_folder, pack, paths, update
from tests.helpers import HZ, environment, noise, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("source")


@pytest.fixture
def source(here):
    write_tree("src", {name: noise(FRAME - 100, ord(name)) for name in "abcd"})


@pytest.mark.parametrize("command", ["pack -u src a.hz", "pack -u src/d a.hz", "remove a.hz src/b"])
def test_damage_in_any_frame_is_refused(command):
    pack("src", "a.hz")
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
    pack("src", "before/a.hz", directory="before")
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
    pack(["src/a", "src/b"], "first.hz")
    with open("a.hz") as held:
        # Another process takes the lock, since hz does not wait for its parent.
        lock = "import fcntl; fcntl.flock(0, fcntl.LOCK_EX)"
        subprocess.run([HZ[0], "-c", lock], stdin=held, check=True)
        command = [*HZ, "pack", "-u", "src/c", "a.hz"]
        second = subprocess.Popen(command, stderr=subprocess.PIPE, env=environment())
        assert b"waiting for another program" in second.stderr.readline()
        os.rename("first.hz", "a.hz")
    second.communicate()
    assert second.returncode == 0
    assert paths() == ["src/a", "src/b", "src/c"]


CHANGES = {
    "update": update,
    "remove": lambda **options: archiver.remove("a.hz", "src/a", **options),
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("meanwhile", [os.rename, shutil.copyfile, lambda _, path: os.unlink(path)])
def test_an_archive_that_is_changed_meanwhile_is_not_overwritten(change, meanwhile):
    pack(["src/a", "src/c"], "a.hz")
    pack("src/b", "other.hz")
    found = []

    def interfere(progress):
        if progress.total_bytes and progress.done_bytes == progress.total_bytes and not found:
            meanwhile("other.hz", "a.hz")
            found.append(snapshot_of_archives())

    with pytest.raises(archiver.HzError, match="changed by another program meanwhile"):
        CHANGES[change](progress=interfere)
    assert [snapshot_of_archives()] == found
    assert not list(Path().glob(".*"))


def snapshot_of_archives():
    return {path: path.read_bytes() for path in Path().glob("[a-z]*.hz*")}


@pytest.mark.parametrize("change", CHANGES)
def test_only_the_archive_that_is_given_is_replaced(change):
    pack(["src/a", "src/c"], "a.hz")
    os.link("a.hz", "linked.hz")
    for name in ("a.hz.001", "a.hz.old"):
        shutil.copy("a.hz", name)
    before = snapshot_of_archives()
    CHANGES[change]()
    after = snapshot_of_archives()
    assert after.pop(Path("a.hz")) != before.pop(Path("a.hz"))
    assert after == before


@pytest.mark.parametrize("change", CHANGES)
def test_a_file_that_only_holds_an_archive_is_not_replaced(change):
    pack("src/a", "inner.hz")
    for data in (b"notes" * 200 + Path("inner.hz").read_bytes(), Path("inner.hz").read_bytes() * 2):
        Path("a.hz").write_bytes(data)
        with pytest.raises(archiver.DamagedArchive):
            CHANGES[change]()
        assert Path("a.hz").read_bytes() == data


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("is_encrypted", [False, True])
def test_a_repeat_that_is_remapped_wrongly_leaves_the_old_archive(
    monkeypatch, change, is_encrypted
):
    shared = noise(20_000)
    write_tree("src", {"a": noise(9000, 1), "a2": shared, "z": noise(2 * FRAME, 2) + shared * 4})
    key = run("keygen", "key").out.strip()
    pack(recipients=key if is_encrypted else None)
    write_tree("src", {"a": "shorter"})
    before = Path("a.hz").read_bytes()

    def off_by_one(repeats):
        return table_of((g, n, s, at - (s >= FIRST_LISTED and at > 0)) for g, n, s, at in repeats)

    with monkeypatch.context() as patch:
        patch.setattr(remap_repeats, "table_of", off_by_one)
        with pytest.raises(archiver.HzError, match=r"failed its check.*content"):
            CHANGES[change](identities="key")
    assert Path("a.hz").read_bytes() == before
    update(identities="key")
    assert_equals_folder(identities="key")


def test_a_hard_link_that_is_given_a_wrong_place_leaves_the_old_archive(monkeypatch):
    os.link("src/b", "src/e")
    pack()
    before = Path("a.hz").read_bytes()
    add = LinkResolver.add

    def add_wrongly(resolver, row, old, new):
        add(resolver, row, old, new._replace(row=new.row + 1))

    monkeypatch.setattr(LinkResolver, "add", add_wrongly)
    with pytest.raises(archiver.HzError, match="failed its check"):
        archiver.remove("a.hz", "src/a")
    assert Path("a.hz").read_bytes() == before


def test_a_full_tmpdir_gets_the_blame(monkeypatch, tmp_path):
    pack("src/a", "a.hz", recipients=run("keygen", "key").out.strip())
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "r+b", 0))  # noqa: SIM115
    with pytest.raises(archiver.HzError, match=f"temporary file in {tmp_path}.*no space"):
        update(identities="key")


def test_a_symlink_to_the_archive_and_its_mode_stay():
    pack("src/a", "real.hz")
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
    pack(["src/a", "src/b"], "a.hz", recipients=[one, two], recovery=10)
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
    pack("src/a", "a.hz", passphrase="several words")
    monkeypatch.setenv("HZ_PASSPHRASE", "several words")
    assert run("pack", "-u", "src", "a.hz").code == 0
    assert protection() == (True, 0)
    assert_equals_folder(passphrase="several words")


@pytest.mark.skipif(not shutil.which("age"), reason="needs age")
def test_recipients_that_cannot_be_known_must_be_given():
    key = run("keygen", "key").out.strip()
    pack("src/a", "plain.hz")
    subprocess.run(["age", "-r", key, "-o", "a.hz", "plain.hz"], check=True)
    assert "not known to whom" in run("remove", "-i", "key", "a.hz", "src/a").err
    update(identities="key", recipients=key)
    assert_equals_folder(identities="key")


@pytest.mark.parametrize("command", ["pack -u src a.hz", "remove a.hz.001 src/a"])
def test_volumes_are_refused(command):
    pack("src", "a.hz", volume_size=3 * FRAME)
    result = run(*command.split())
    assert (result.code, "is in volumes" in result.err) == (1, True)
    assert sorted(os.listdir()) == ["a.hz.001", "a.hz.002", "src"]
