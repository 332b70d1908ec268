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
