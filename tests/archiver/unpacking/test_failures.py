"""The file system fails: once at any call, for good when it is full, or for want of a feature."""

import errno
import os
import re
import resource
import sys
from functools import partial
from pathlib import Path

import pytest

import archiver
from archiver.fs import batching
from tests import faults
from tests.helpers import hz, hz_ok, noise, snapshot, write_tree
from tests.in_process import read, regular_files, run

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs LD_PRELOAD")

FAILURES = {
    "once": (faults.ALL, errno.EIO, False),
    "full": (faults.WRITING, errno.ENOSPC, True),
}
LARGE = noise(70_000)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return faults.build(tmp_path_factory.mktemp("faults"))


@pytest.fixture(autouse=True)
def source(quick_folder):
    """A tree that takes every way through pack and unpack."""
    files = {"a": "new a", "b": "new b", "copy": LARGE, "d/e": "e", "d/f": "f", "large": LARGE}
    write_tree("src", {**files, "marked": "m", "sparse": "s", "was-file/": "", "was-folder": "w"})
    os.link("src/a", "src/link")
    os.symlink("a", "src/symlink")
    os.mkfifo("src/fifo")
    os.truncate("src/sparse", 1 << 17)
    try:
        os.setxattr("src/marked", "user.mark", b"x")
    except OSError as error:
        assert error.errno == errno.ENOTSUP


def contents(tree):
    """Folders change with what is put in them, so only their being there counts."""
    return {path: "folder" if value[0][0] == "d" else value for path, value in tree.items()}


def require_clear_message(outcome, error):
    cause = os.strerror(error).lower()
    assert re.search(f"(src|work|a.hz).*: {cause}", outcome.err), outcome[:3]


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("is_replacing", [False, True])
@pytest.mark.slow
def test_pack_survives_the_failure_of_any_call(library, failure, is_replacing):
    calls, error, lasting = FAILURES[failure]
    write_tree("before", {"a.hz": "old"} if is_replacing else {})
    os.makedirs("before", exist_ok=True)
    old = b"old" if is_replacing else None
    args = ["pack", "-f", "-T1", "src", "work/a.hz"]
    *failed, whole = faults.sweep(library, args, calls, error, lasting=lasting)
    assert read("test", whole.archive, "--against", ".").code == whole.code == 0
    assert {"create", "write", "sync", "close"} <= {outcome.call for outcome in failed}
    for outcome in failed:
        assert set(outcome.tree) <= {"a.hz"}, outcome
        if outcome.call in faults.WRITING:
            assert outcome.code == 1, outcome
        if outcome.code:
            require_clear_message(outcome, error)
        if outcome.code == 1:
            assert outcome.archive in (old, whole.archive)
            assert outcome.archive == old or "finished" in outcome.err, outcome[:3]
        elif outcome.code == 3:
            assert read("test", outcome.archive).code in (0, 3)
        elif outcome.archive != whole.archive:  # hz has found another way
            assert (outcome.code, read("test", outcome.archive, "--against", ".").code) == (0, 0)


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("is_replacing", [False, True])
@pytest.mark.slow
def test_unpack_survives_the_failure_of_any_call(library, failure, is_replacing):
    calls, error, lasting = FAILURES[failure]
    assert run("pack", "src", "a.hz").code == 0
    names = ["a", "large", "link", "symlink", "was-file", "was-folder/", "d/e", "other"]
    os.mkdir("before")
    write_tree("before/src", dict.fromkeys(names if is_replacing else [], "old"))
    old = contents(snapshot("before"))
    new = {"src": "folder", **{f"src/{p}": v for p, v in contents(snapshot("src")).items()}}
    args = ["unpack", "-T1", "a.hz", "work", *["--force"] * is_replacing]
    outcomes = faults.sweep(library, args, calls, error, lasting=lasting)
    assert {"create", "write", "close", "rename", "link"} <= {outcome.call for outcome in outcomes}
    for outcome in outcomes:
        found = contents(outcome.tree)
        for path in {*found, *old}:
            assert found.get(path) in (old.get(path), new.get(path, 0)), (path, outcome[:3])
        if outcome.code == 0:
            assert outcome.call not in faults.WRITING
            assert found == {**old, **new}
        else:
            assert outcome.code == 1, outcome[:3]
            require_clear_message(outcome, error)


def test_a_limit_on_the_size_of_files_ends_a_pack_and_costs_an_unpack_the_large_files():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    hz_ok("pack", "src", "a.hz")
    before = Path("a.hz").read_bytes()
    for code, args in ((1, ["pack", "-f", "src", "a.hz"]), (3, ["unpack", "a.hz", "out"])):
        result = hz(*args, preexec_fn=limit)
        assert (result.code, "file too large" in result.err) == (code, True)
    assert (sorted(os.listdir()), Path("a.hz").read_bytes()) == (["a.hz", "out", "src"], before)
    small = {path: data for path, data in regular_files("src").items() if len(data) < 50_000}
    assert regular_files("out/src") == small


@pytest.mark.parametrize(
    ("error", "kernel"), [(errno.EPERM, ""), (errno.EACCES, ""), (errno.ENOTSUP, "python")]
)
def test_a_destination_without_modes_links_or_attributes_gets_the_content(library, error, kernel):
    for name in ("symlink", "fifo"):
        os.unlink(f"src/{name}")
    hz_ok("pack", "src", "a.hz")
    lacking = faults.always_failing(library, ["chmod", "link", "setxattr", "utime"], error)
    result = hz_ok("unpack", "-q", "a.hz", "out", env={**lacking, "HZ_KERNEL": kernel})
    assert regular_files("out/src") == regular_files("src")
    (warning,) = result.err.splitlines()
    assert all(what in warning for what in ("modes", "hard links", "times"))
    assert ("attributes" in warning) == bool(os.listxattr("src/marked"))


def test_a_destination_without_symlinks_gets_the_rest_and_they_are_named(library):
    hz_ok("pack", "src", "a.hz")
    lacking = faults.always_failing(library, ["symlink"], errno.EPERM)
    result = hz("unpack", "a.hz", "out", env=lacking)
    assert (result.code, "src/symlink: not restored" in result.err) == (3, True)
    assert regular_files("out/src") == regular_files("src")


@pytest.mark.parametrize("lacking", [["rename2"], ["rename2", "link"]], ids=["NFS", "no links"])
def test_the_fast_path_does_without_a_rename_that_refuses_to_replace(library, lacking):
    write_tree("few", {"a": "1", "d/b": "2", "d/c": "3"})
    assert run("pack", "few", "a.hz").code == 0
    env = faults.always_failing(library, lacking, errno.EINVAL)
    result = hz_ok("unpack", "a.hz", "out", env={**env, "PYTHONPROFILEIMPORTTIME": "1"})
    assert snapshot("out/few") == snapshot("few")
    assert ("python_steps" in result.err) == (not batching.AVAILABLE)
    Path("out/few/a").write_text("mine")
    assert hz("unpack", "-", "out", stdin=Path("a.hz").read_bytes(), env=env).code == 1
    assert regular_files("out/few") == {"a": b"mine", "d/b": b"2", "d/c": b"3"}


def test_long_files_in_deep_folders_need_few_descriptors():
    files = {"a/" * 12 + f"{number}/long": noise(20_000, number) for number in range(20)}
    archiver.pack(write_tree("deep", files), "a.hz", frame_size=16 << 10)
    limit = partial(resource.setrlimit, resource.RLIMIT_NOFILE, (30, 30))
    hz_ok("unpack", "-T8", "a.hz", "out", preexec_fn=limit)
    assert regular_files("out/deep") == files


def test_times_survive_a_file_system_that_cannot_set_one_alone(library):
    hz_ok("pack", "src", "a.hz")
    hz_ok("unpack", "a.hz", "out", env={"LD_PRELOAD": library})
    assert snapshot("out/src") == snapshot("src")


@pytest.mark.parametrize("error", [errno.EINVAL, errno.ENOENT, errno.EACCES, errno.EBUSY])
def test_a_refused_name_costs_one_entry(library, error):
    write_tree("few", {"a": "1", "b": "2", "c": "3"})
    os.symlink("a", "few/link")
    hz_ok("pack", "few", "a.hz")
    result = hz("unpack", "a.hz", "out", env=faults.always_failing(library, ["symlink"], error))
    assert (result.code, "few/link: not restored" in result.err) == (3, True)
    assert sorted(os.listdir("out/few")) == ["a", "b", "c"]


def test_attributes_that_do_not_fit_cost_neither_the_file_nor_the_rest(library):
    if not os.listxattr("src/marked"):
        pytest.skip("this file system has no attributes")
    hz_ok("pack", "src", "a.hz")
    no_room = faults.always_failing(library, ["setxattr"], errno.ENOSPC)
    result = hz("unpack", "a.hz", "out", env=no_room)
    assert (result.code, "src/marked: the file system has no room" in result.err) == (3, True)
    assert snapshot("out/src") == snapshot("src")


def test_no_warning_calls_content_restored_that_is_not(library):
    hz_ok("pack", "src", "a.hz")
    lacking = faults.always_failing(library, ["utime", "rename", "link"], errno.EACCES)
    result = hz("unpack", "a.hz", "out", env=lacking)
    assert (result.code, regular_files("out")) == (3, {})
    assert "refused the times" in result.err
    assert "is restored" not in result.err


def test_an_interrupted_call_is_made_again(library):
    assert run("pack", "src", "a.hz").code == 0
    os.mkdir("before")
    calls = ["create", "write", "rename", "link", "symlink", "chmod", "utime"]
    outcomes = faults.sweep(library, ["unpack", "-T1", "a.hz", "work"], calls, errno.EINTR)
    assert {"create", "write", "rename", "utime"} <= {outcome.call for outcome in outcomes}
    for outcome in outcomes:
        assert (outcome.code, outcome.tree) == (0, outcomes[-1].tree), outcome[:3]
