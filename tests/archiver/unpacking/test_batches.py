"""The C that restores many entries in one call finds its own way through the folders."""

import errno
import os
import stat
from itertools import product
from pathlib import Path

import pytest

import archiver
from archiver.fs import batching
from archiver.reading.jobs import NO_CONTENT
from archiver.unpacking import restorer
from archiver.unpacking.python_steps import PythonSteps
from archiver.unpacking.steps import (
    FINISH_FOLDER,
    MAKE_FOLDER,
    MAKE_HARD_LINK,
    WRITE_FILE,
    Step,
    fast_path,
)
from tests.crafting import TIME, archive, file, folder, segment, symlink
from tests.helpers import write_tree
from tests.in_process import regular_files

pytestmark = pytest.mark.skipif(not batching.AVAILABLE, reason="needs batch.c")


@pytest.fixture
def root_fd(here):
    os.mkdir("root")
    fd = os.open("root", os.O_RDONLY)
    yield fd
    os.close(fd)


def error_numbers(root_fd, steps):
    """The outcome of each step."""
    outcomes = []
    taken = lambda steps: outcomes.extend([None] * len(steps))  # noqa: E731
    for _, error in fast_path(root_fd, steps, NO_CONTENT, taken):
        outcomes.append(error.errno)
    assert len(outcomes) == len(steps)
    return outcomes


def each(action, paths):
    return [Step(action, path) for path in paths]


def test_folders_land_where_their_paths_say_at_any_depth(root_fd):
    """One name begins like the other, and the way is longer than the folders that stay open."""
    paths = sorted(b"/".join(way) for n in range(1, 9) for way in product([b"a", b"ab"], repeat=n))
    open_before = os.listdir("/proc/self/fd")
    assert not any(error_numbers(root_fd, each(MAKE_FOLDER, paths)))
    rows = [Step(FINISH_FOLDER, path, mode=0o750, nanoseconds=n) for n, path in enumerate(paths)]
    assert not any(error_numbers(root_fd, rows[::-1]))
    assert os.listdir("/proc/self/fd") == open_before
    assert len(list(os.walk("root"))) == len(paths) + 1
    for row in rows:
        status = os.stat(b"root/" + row.path)
        assert (stat.S_IMODE(status.st_mode), status.st_mtime_ns) == (0o750, row.nanoseconds)


def test_a_symlink_is_never_followed(root_fd):
    os.makedirs("outside/inner", 0o755)
    os.symlink("../outside", "root/link")
    before = os.stat("outside"), os.stat("outside/inner")
    assert all(error_numbers(root_fd, each(MAKE_FOLDER, [b"link", b"link/new", b"link/inner/new"])))
    assert all(error_numbers(root_fd, each(FINISH_FOLDER, [b"link/inner", b"link"])))
    assert all(error_numbers(root_fd, each(WRITE_FILE, [b"link", b"link/new", b"link/a/new"])))
    Path("root/file").touch()
    os.symlink("../elsewhere", "root/way")
    write_tree("elsewhere", {"secret": "x"})
    links = {b"link/new": b"file", b"new": b"way/secret"}
    assert all(error_numbers(root_fd, [Step(MAKE_HARD_LINK, p, target=links[p]) for p in links]))
    assert (os.stat("outside"), os.stat("outside/inner")) == before
    assert (os.listdir("outside"), os.listdir("outside/inner")) == (["inner"], [])


def test_a_failure_costs_its_own_step_alone(root_fd):
    paths = [b"a", b"a/" + b"x" * 300 + b"/b", b"a/b", b"a", b"c"]
    steps = each(MAKE_FOLDER, paths)
    steps.insert(3, Step(FINISH_FOLDER, b"missing/b"))
    expected = [None, errno.ENAMETOOLONG, None, errno.ENOENT, errno.EEXIST, None]
    assert error_numbers(root_fd, steps) == expected


@pytest.mark.parametrize("force", [False, True])
def test_python_takes_only_the_steps_that_fail(here, monkeypatch, force):
    names = ["a", "b" * 300, "c", "old/f", "z"]
    files = [file(name, b"x", attributes=[(b"security.selinux", b"x")]) for name in names]
    rows = [*files[:3], folder("old"), files[3], symlink("s", b"a"), files[4]]
    Path("a.hz").write_bytes(archive(segment(*rows)))
    write_tree("out", {"old/f": "old"} if force else {"old/": ""})
    take, paths = PythonSteps.take, []
    monkeypatch.setattr(PythonSteps, "take", lambda *a: paths.append(a[2].path) or take(*a))
    with pytest.raises(archiver.Incomplete):
        archiver.unpack("a.hz", "out", force=force)
    assert sorted(paths) == [b"b" * 300, b"old"]
    assert regular_files("out") == dict.fromkeys(["a", "c", "old/f", "z"], b"x")


@pytest.mark.parametrize("last_call", range(1, 8))
def test_ctrl_c_after_any_call_leaves_every_folder_finished(here, monkeypatch, last_call):
    """The calling thread's first call makes two folders, a worker makes the others in three."""
    folders = [folder(f"top/{number:03}") for number in range(2 * batching.ENTRIES_PER_CALL + 9)]
    Path("a.hz").write_bytes(archive(segment(folder("top"), *folders)))
    take_steps, calls = batching.calls.take_steps, []

    def interrupted(*args):
        calls.append(take_steps(*args))
        if len(calls) == last_call:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(batching.calls, "take_steps", interrupted)
    monkeypatch.setattr(restorer, "_CLEAN_UP_SECONDS", 60)
    with pytest.raises(KeyboardInterrupt):
        archiver.unpack("a.hz", "out")
    statuses = [path.stat() for path in Path("out").rglob("*")]
    assert len(statuses) >= (batching.ENTRIES_PER_CALL if last_call > 1 else 1)
    assert {(stat.S_IMODE(s.st_mode), s.st_mtime_ns) for s in statuses} == {(0o755, TIME)}


def test_ctrl_c_while_the_last_folders_are_finished_does_not_skip_the_rest(here, monkeypatch):
    """A folder that cannot be entered waits until the very end."""
    Path("a.hz").write_bytes(archive(segment(folder("a", 0o640), folder("b", 0o640))))

    def interrupted(_restorer, steps):
        if steps:
            raise KeyboardInterrupt

    monkeypatch.setattr(restorer.Restorer, "_finish_folders", interrupted)
    monkeypatch.setattr(restorer, "_CLEAN_UP_SECONDS", 60)
    with pytest.raises(KeyboardInterrupt):
        archiver.unpack("a.hz", "out")
    assert [stat.S_IMODE(os.stat(f"out/{name}").st_mode) for name in "ab"] == [0o640, 0o640]
