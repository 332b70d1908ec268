"""A change spares what is not the archive's, and does not wait for its own caller."""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest

import archiver
from archiver.storage.lock_holders import is_locked_by_caller
from tests.helpers import hz_ok, noise, prose
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("here")


@pytest.fixture
def archive(here):
    Path("x").write_bytes(noise(50_000))
    archiver.pack("x", "a.hz", recovery=10)
    return Path("a.hz").read_bytes()


def split(data, name, size=20_000):
    for number, start in enumerate(range(0, len(data), size), 1):
        Path(f"{name}.{number:03}").write_bytes(data[start : start + size])


@pytest.mark.parametrize("prefix", [500, 20_000, 27_000])
def test_volumes_with_other_data_before_the_archive_are_not_repaired_in_place(archive, prefix):
    split(prose(prefix) + archive, "w.hz")
    before = regular_files(".")
    result = run("repair", "w.hz")
    assert (result.code, "OUTPUT" in result.err, regular_files(".")) == (2, True, before)
    assert run("repair", "w.hz", "out.hz").code == 0
    assert Path("out.hz").read_bytes() == archive


def test_padding_with_zeros_is_repaired_under_any_name(archive):
    Path("tape.dat").write_bytes(archive + bytes(5000))
    assert run("repair", "tape.dat").code == 0
    assert Path("tape.dat").read_bytes() == archive
    assert not os.path.exists("tape.dat.old")


def test_an_update_of_a_dangling_symlink_names_the_cause(archive):
    os.symlink("gone.hz", "b.hz")
    result = run("pack", "-u", "x", "b.hz")
    assert (result.code, "symlink" in result.err, "--update" in result.err) == (1, True, False)


@pytest.mark.parametrize(
    "command", ["pack -f x a.hz", "convert -f a.hz a.hz", "repair --strip a.hz"]
)
def test_a_lock_on_an_inherited_descriptor_is_not_waited_for(archive, command):
    with open("a.hz") as locked:
        fcntl.flock(locked, fcntl.LOCK_EX)
        assert not is_locked_by_caller(os.stat("a.hz"))  # it may be another thread's
        os.set_inheritable(locked.fileno(), True)
        assert is_locked_by_caller(os.stat("a.hz"))
        assert run(*command.split()).code == 0
        assert not os.path.samestat(os.fstat(locked.fileno()), os.stat("a.hz"))


def test_the_lock_of_an_ancestor_is_not_waited_for(archive):
    with open("a.hz") as locked:
        fcntl.flock(locked, fcntl.LOCK_EX)
        assert "waiting" not in hz_ok("pack", "-f", "x", "a.hz", timeout=20).err


def test_the_lock_of_a_stranger_counts_even_if_the_file_is_inherited(archive):
    hold = "import fcntl; fcntl.flock(f := open('a.hz'), fcntl.LOCK_EX); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with open("a.hz") as file, subprocess.Popen([sys.executable, "-c", hold], **pipes) as holder:
        holder.stdout.readline()
        os.set_inheritable(file.fileno(), True)
        assert not is_locked_by_caller(os.stat("a.hz"))
        holder.communicate(b"\n")


@pytest.mark.parametrize("first_lost", [0, 1])
def test_salvage_names_a_long_file_once_among_lost_hard_links(first_lost):
    os.mkdir("t")
    Path("t/a").write_bytes(noise(3000))
    Path("t/long").write_bytes(noise(3_500_000, 1))
    for first, name in ("a", "b"), ("a", "m"), ("long", "n"):
        os.link(f"t/{first}", f"t/{name}")
    archiver.pack("t", "a.hz", level=0, frame_size=1 << 20)
    data = bytearray(Path("a.hz").read_bytes())
    for segment in range(first_lost, 4):
        data[(segment << 20) + 100_000] ^= 1
    Path("a.hz").write_bytes(data)
    result = run("unpack", "--salvage", "a.hz", "out")
    assert (result.code, result.err.count("t/long: lost")) == (4, 1)


def names(pattern):
    return sorted(map(str, Path().glob(pattern)))


@pytest.mark.parametrize("command", ["pack -qf x v.hz", "convert -qf a.hz v.hz"])
@pytest.mark.parametrize("volume_size", [20_000, 1 << 20])
@pytest.mark.parametrize("following", [b"", b"notes"])
def test_force_removes_only_proven_volumes_and_names_all(archive, command, volume_size, following):
    split(archive, "v.hz", volume_size)
    own = names("v.hz.*")
    Path(other := f"v.hz.{len(own) + 1:03}").write_bytes(following)
    result = run(*command.split())
    assert (result.code, names("v.hz.*")) == (0, [other] if own[1:] else [*own, other])
    assert all(name in result.err for name in [own[0], own[-1], other])
    assert ("removed" in result.err) == bool(own[1:])


def test_encrypted_volumes_are_removed_only_if_the_key_shows_an_archive(archive):
    key = run("keygen", "key").out.strip()
    archiver.pack("x", "v.hz", recipients=key, volume_size=20_000)
    volumes = names("v.hz.*")
    assert "v.hz.001 is kept" in run("pack", "-qf", "x", "v.hz").err
    assert names("v.hz.*") == volumes
    os.unlink("v.hz")
    assert run("convert", "-f", "-i", "key", "--volume-size", "0", "v.hz", "v.hz").code == 0
    assert names("v.hz*") == ["v.hz"]


def test_a_repair_into_one_file_names_the_volumes_that_it_removes(archive):
    split(archive, "v.hz")
    result = run("repair", "-qf", "--strip", "v.hz.001", "v.hz")
    assert "removed with the old archive: 4 files from v.hz.001 to v.hz.004" in result.err


@pytest.mark.parametrize(
    ("name", "data"), [("v.hz.002", b""), ("v.hz.002", b"damaged"), ("v.hz.004", b"junk")]
)
def test_a_numbered_file_that_the_set_does_not_use_is_tested_by_itself(archive, name, data):
    os.rename("a.hz", "v.hz.001")
    Path(name).write_bytes(data)
    result = run("test", "v.hz.001", name)
    assert (result.code, name in result.err) == (4, True)
