"""`hz test --against`, the check before deleting the original."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.helpers import hz, hz_ok, noise, write_tree
from tests.in_process import run

BIG = noise(1_000_000) * 5


@pytest.fixture(autouse=True)
def archive(here):
    write_tree("src", {"big": BIG, "copy": BIG, "d/f": "text", "empty": "", "sparse": "x"})
    os.truncate("src/sparse", 1_000_000)
    os.symlink("big", "src/link")
    hz_ok("pack", "-0", "src", "a.hz")


def overwrite(path, offset):
    """Changes or adds one byte, and hides that from the time."""
    status = os.stat(path)
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(b"!")
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def replace(path, make):
    os.unlink(path)
    make(path)


def test_an_unchanged_folder_matches_whatever_stands_beside_it():
    Path("neighbour").touch()
    assert "matches" in hz_ok("test", "a.hz", "--against", ".").err
    hz_ok("test", "-", "--against", ".", stdin=Path("a.hz").read_bytes())


@pytest.mark.parametrize(
    ("change", "lines"),
    [
        (lambda: overwrite("src/d/f", 0), ["changed: src/d/f (content)"]),
        (lambda: overwrite("src/big", 10), ["changed: src/big (content)"]),
        (lambda: overwrite("src/big", len(BIG)), ["changed: src/big (content)"]),
        (lambda: overwrite("src/copy", len(BIG) - 1), ["changed: src/copy (content)"]),
        (lambda: overwrite("src/empty", 0), ["changed: src/empty (content)"]),
        (lambda: overwrite("src/sparse", 500_000), ["changed: src/sparse (content)"]),
        (lambda: os.truncate("src/sparse", 999_999), ["changed: src/sparse (content, time)"]),
        (lambda: os.chmod("src/d/f", 0o601), ["changed: src/d/f (mode)"]),
        (lambda: replace("src/big", os.mkfifo), ["changed: src/big (type)"]),
        (
            lambda: replace("src/link", lambda p: os.symlink("x", p)),
            ["changed: src/link (target, time)"],
        ),
        (lambda: os.unlink("src/big"), ["missing: src/big"]),
        (lambda: shutil.rmtree("src/d"), ["missing: src/d", "missing: src/d/f"]),
        (lambda: Path("src/d/new").touch(), ["extra: src/d/new"]),
    ],
)
def test_each_kind_of_difference_is_reported(change, lines):
    change()
    result = hz("test", "a.hz", "--against", ".")
    assert (result.code, result.lines) == (1, lines)


def test_a_new_file_at_the_top_is_extra_when_that_folder_was_packed():
    hz_ok("pack", ".", "../dot.hz", cwd="src")
    Path("src/new").touch()
    result = hz("test", "--json", "dot.hz", "--against", "src")
    assert result.code == 1
    assert json.loads(result.out)["differences"] == [{"path": "new", "kind": "extra", "detail": ""}]


def test_a_symlink_is_followed_only_where_it_is_no_entry():
    os.symlink("src", "shortcut")
    assert run("pack", "shortcut/d", "b.hz").code == 0
    assert run("test", "b.hz", "--against", ".").code == 0
    os.rename("src/d", "moved")
    os.symlink("../moved", "src/d")
    lines = ["changed: shortcut/d (type)", "missing: shortcut/d/f"]
    assert run("test", "b.hz", "--against", ".").lines == lines


def test_short_reads_are_no_difference(monkeypatch):
    pread = os.pread
    monkeypatch.setattr(os, "pread", lambda fd, size, at: pread(fd, min(size, 50_000), at))
    assert run("test", "a.hz", "--against", ".").code == 0
