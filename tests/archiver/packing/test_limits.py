"""`pack` never writes what `unpack` would refuse, however extreme the source."""

import os
from pathlib import Path

import pytest

from archiver.packing import pack
from archiver.sources.disk import describe
from tests.helpers import write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("quick_folder")


def entries_after_a_check(*pack_args, code=0):
    assert run("pack", "-1", *pack_args, "a.hz").code == code
    assert run("test", "a.hz").code == 0
    return len(run("list", "a.hz").lines)


@pytest.mark.parametrize(
    ("count", "size", "entries", "code"),
    [(1 << 14, 0, 9, 0), (1 << 14 | 1, 0, 1, 3), (256, 65_524, 3, 0), (256, 65_525, 1, 3)],
)
def test_the_most_attributes_fit_and_more_are_named(monkeypatch, count, size, entries, code):
    attributes = [(b"user.%07d" % number, bytes(size)) for number in range(count)]
    monkeypatch.setattr(describe, "read_attributes", lambda *_: attributes)
    monkeypatch.setattr(pack, "owner_name", lambda *_: b"n" * 256)
    names = [f"d{number}/" for number in range(entries)]
    write_tree(".", dict.fromkeys(names, ""))
    assert entries_after_a_check(*names, code=code) == entries


@pytest.mark.slow
def test_more_pieces_than_a_catalog_holds_are_spread_over_several(monkeypatch):
    def every_other_byte(fd, offset, whence, real=os.lseek):
        if whence in (os.SEEK_DATA, os.SEEK_HOLE):
            return offset + (offset % 2 != (whence == os.SEEK_HOLE))
        return real(fd, offset, whence)

    Path("src").write_bytes(b"x\0" * 135_000)
    monkeypatch.setattr(describe, "has_holes", lambda *_: True)
    monkeypatch.setattr(os, "lseek", every_other_byte)
    assert run("pack", "src", "a.hz").code == 0
    result = run("cat", "a.hz", "src")
    assert (result.code, result.data) == (0, Path("src").read_bytes())


def test_more_path_bytes_than_a_catalog_holds_are_spread_over_several():
    fd = os.open(".", os.O_RDONLY)
    for name in ["src", *["d" * 255] * 230]:
        os.mkdir(name, dir_fd=fd)
        parent, fd = fd, os.open(name, os.O_RDONLY, dir_fd=fd)
        os.close(parent)
    for number in range(600):
        os.close(os.open(str(number), os.O_CREAT, dir_fd=fd))
    os.close(fd)
    assert entries_after_a_check("src") == 231 + 600


@pytest.mark.parametrize("sources", [["d/link", "d/link/a"], ["d", "d/link/a"], ["d/link/a", "."]])
def test_nothing_is_stored_beneath_a_symlink(sources):
    write_tree("d", {"real/a": "a", "first": "1", "last": "2"})
    os.symlink("real", "d/link")
    result = run("pack", *sources, "a.hz")
    assert (result.code, "is not a folder" in result.err, os.listdir()) == (1, True, ["d"])
