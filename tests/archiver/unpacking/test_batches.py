"""The C that restores many entries in one call finds its own way through the folders."""

import errno
import os
import stat
from itertools import product
from pathlib import Path

import pytest

import archiver
from archiver.base.options import UnpackOptions
from archiver.fs import batching
from archiver.unpacking import batches, waiting_folders
from archiver.unpacking.metadata import MetadataWriter
from formats.container.catalog import Row
from tests.crafting import TIME, archive, folder, segment
from tests.helpers import write_tree

pytestmark = pytest.mark.skipif(not batching.AVAILABLE, reason="needs batch.c")
PLAIN = MetadataWriter(None, UnpackOptions())


@pytest.fixture
def root_fd(here):
    os.mkdir("root")
    fd = os.open("root", os.O_RDONLY)
    yield fd
    os.close(fd)


def error_numbers(outcomes):
    return [error and error.errno for error in outcomes]


def test_folders_land_where_their_paths_say_at_any_depth(root_fd):
    """One name begins like the other, and the way is longer than the folders that stay open."""
    paths = sorted(b"/".join(way) for n in range(1, 9) for way in product([b"a", b"ab"], repeat=n))
    open_before = os.listdir("/proc/self/fd")
    assert not any(batches.make_folders(root_fd, paths))
    rows = [Row(path, mode=0o750, mtime_ns=number) for number, path in enumerate(paths)]
    assert not any(batches.finish_folders(root_fd, PLAIN, rows[::-1]))
    assert os.listdir("/proc/self/fd") == open_before
    assert len(list(os.walk("root"))) == len(paths) + 1
    for row in rows:
        status = os.stat(b"root/" + row.path)
        assert (stat.S_IMODE(status.st_mode), status.st_mtime_ns) == (0o750, row.mtime_ns)


def test_a_symlink_is_never_followed(root_fd):
    os.makedirs("outside/inner", 0o755)
    os.symlink("../outside", "root/link")
    before = os.stat("outside"), os.stat("outside/inner")
    assert all(batches.make_folders(root_fd, [b"link", b"link/new", b"link/inner/new"]))
    assert all(batches.finish_folders(root_fd, PLAIN, [Row(b"link/inner"), Row(b"link")]))
    Path("root/file").touch()
    os.symlink("../elsewhere", "root/way")
    write_tree("elsewhere", {"secret": "x"})
    assert all(batches.make_links(root_fd, [(b"link/new", b"file"), (b"new", b"way/secret")]))
    assert (os.stat("outside"), os.stat("outside/inner")) == before
    assert (os.listdir("outside"), os.listdir("outside/inner")) == (["inner"], [])


def test_a_failure_costs_its_own_step_alone(root_fd):
    paths = [b"a", b"a/" + b"x" * 300 + b"/b", b"a/b", b"missing/b", b"a", b"c"]
    expected = [None, errno.ENAMETOOLONG, None, errno.ENOENT, errno.EEXIST, None]
    assert error_numbers(batches.make_folders(root_fd, paths)) == expected


@pytest.mark.parametrize("last_call", range(1, 7))
def test_ctrl_c_after_any_call_leaves_every_folder_finished(here, monkeypatch, last_call):
    """Three calls make the folders, and three more finish them."""
    folders = [folder(f"top/{number:03}") for number in range(2 * batching.ENTRIES_PER_CALL + 9)]
    Path("a.hz").write_bytes(archive(segment(folder("top"), *folders)))
    take_steps, calls = batching.calls.take_steps, []

    def interrupted(*args):
        calls.append(take_steps(*args))
        if len(calls) == last_call:
            raise KeyboardInterrupt
        return calls[-1]

    monkeypatch.setattr(batching.calls, "take_steps", interrupted)
    monkeypatch.setattr(waiting_folders, "_CLEAN_UP_SECONDS", 60)
    with pytest.raises(KeyboardInterrupt):
        archiver.unpack("a.hz", "out")
    statuses = [path.stat() for path in Path("out").rglob("*")]
    assert len(statuses) >= batching.ENTRIES_PER_CALL
    assert {(stat.S_IMODE(s.st_mode), s.st_mtime_ns) for s in statuses} == {(0o755, TIME)}


def test_ctrl_c_while_the_last_folders_are_finished_does_not_skip_the_rest(here, monkeypatch):
    """A folder that cannot be entered waits until the very end."""
    Path("a.hz").write_bytes(archive(segment(folder("a", 0o640), folder("b", 0o640))))

    def interrupted(_root_fd, _metadata, rows):
        if rows:
            raise KeyboardInterrupt
        return []

    monkeypatch.setattr(waiting_folders, "finish_folders", interrupted)
    monkeypatch.setattr(waiting_folders, "_CLEAN_UP_SECONDS", 60)
    with pytest.raises(KeyboardInterrupt):
        archiver.unpack("a.hz", "out")
    assert [stat.S_IMODE(os.stat(f"out/{name}").st_mode) for name in "ab"] == [0o640, 0o640]
