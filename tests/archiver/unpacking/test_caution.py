"""Actions that would destroy something, or lose it in silence."""

import os
from pathlib import Path

import pytest

import archiver
from tests.crafting import archive, file, segment
from tests.helpers import write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("name", ["in/backup.hz", "alias.hz"])
def test_force_does_not_replace_the_archive_that_it_reads(name):
    data = archive(segment(file("in/backup.hz", b"older"), file("in/other", b"new")))
    write_tree(".", {"in/backup.hz": data})
    os.symlink("in/backup.hz", "alias.hz")
    for dry in (["-n"], []):
        result = run("unpack", "-f", *dry, name)
        assert (result.code, "would replace the archive" in result.err) == (3, True)
    assert (Path(name).read_bytes(), Path("in/other").read_bytes()) == (data, b"new")


def test_force_makes_an_archive_of_an_empty_file_but_of_no_other():
    write_tree(".", {"f": "x", "empty": "", "notes": "n"})
    assert [run("pack", "f", "empty").code, run("pack", "-f", "f", "notes").code] == [1, 1]
    assert [run("pack", "-f", "f", "empty").code, run("test", "empty").code] == [0, 0]


@pytest.mark.parametrize("seconds", [0, 1 << 32, -(1 << 33), 1 << 40])
def test_a_time_that_the_file_system_clamps_is_mentioned(seconds):
    Path("a.hz").write_bytes(archive(segment(file("f", b"x", mtime_ns=seconds * 10**9))))
    warnings = archiver.unpack("a.hz", "out").warnings
    is_clamped = os.stat("out/f").st_mtime_ns != seconds * 10**9
    assert ["times of 1 entry" in warning for warning in warnings] == [True] * is_clamped


def test_a_dry_run_from_python_returns_the_paths():
    Path("a.hz").write_bytes(archive(segment(file("a", b"12"), file("b", b"3"))))
    summary = archiver.unpack("a.hz", "out", dry_run=True, exclude="b")
    assert (summary.paths, summary.content_bytes, os.listdir()) == (["a"], 2, ["a.hz"])


@pytest.mark.parametrize("dest", ["shut/new/deep", ""])
def test_a_dry_run_refuses_a_destination_that_cannot_be_made(as_user, dest):
    write_tree(".", {"file": "", "shut/": ""})
    run("pack", "file", "a.hz")
    os.chmod("shut", 0o555)
    dry, real = (as_user("unpack", *flags, "a.hz", dest) for flags in (["-n"], []))
    assert (dry.code, dry.out, dry.err) == (1, "", real.err)
