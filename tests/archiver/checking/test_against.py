"""`hz test --against`, the check before deleting the original."""

import json
import os
import shutil
import subprocess
import zipfile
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


def test_what_pack_left_out_is_not_extra():
    tag = "Signature: 8a477f597d28d172789f06886806bc55\n"
    files = {"a": "", "x.log": "", "d/build/o": "", ".gitignore": "*.tmp", "d/y.tmp": ""}
    write_tree("p", files | {"cache/CACHEDIR.TAG": tag, "cache/blob": "", "../list": "*.log\n"})
    flags = [("-x", "build"), ("--exclude-from", "list"), ("--gitignore",), ("--exclude-caches",)]
    assert run("pack", *sum(flags, ()), "p", "p.hz").code == 0
    assert run("test", "p.hz", "--against", ".", *sum(flags, ())).code == 0
    for flag, path in zip(flags, ["p/d/build", "p/x.log", "p/d/y.tmp", "p/cache"], strict=True):
        others = [word for other in flags if other != flag for word in other]
        assert run("test", "p.hz", "--against", ".", *others).lines == [f"extra: {path}"]
    assert run("test", "p.hz", "-x", "build").code == 2


@pytest.mark.parametrize(
    ("found_ns", "is_same"), [(0, True), (999_999_999, True), (10**9, False), (-1, False)]
)
def test_a_tar_is_compared_in_whole_seconds(found_ns, is_same):
    write_tree("t", {"f": "1"})
    os.utime("t/f", ns=(0, 1_000 * 10**9))
    subprocess.run(["tar", "--format=gnu", "-cf", "t.tar", "t"], check=True)
    assert run("convert", "t.tar", "t.hz").code == 0
    os.utime("t/f", ns=(0, 1_000 * 10**9 + found_ns))
    assert run("test", "t.hz", "--against", ".").lines == (
        [] if is_same else ["changed: t/f (time)"]
    )


def test_a_time_with_nanoseconds_is_compared_exactly():
    os.utime("src/empty", ns=(0, 10**12 + 5))
    assert run("pack", "-f", "src/empty", "a.hz").code == 0
    os.utime("src/empty", ns=(0, 10**12 + 6))
    assert run("test", "a.hz", "--against", ".").lines == ["changed: src/empty (time)"]


def test_a_set_of_volumes_is_tested_once():
    write_tree(".", {"x": noise(50_000)})
    assert run("pack", "--volume-size", "20k", "x", "v.hz").code == 0
    result = run("test", "--json", *sorted(map(str, Path().glob("v.hz.*"))))
    assert (result.code, len(result.lines)) == (0, 1)


def test_a_zip_is_compared_in_steps_of_two_seconds():
    write_tree("t", {"f": "1"})
    os.utime("t/f", ns=(0, 1_700_000_001_500_000_000))
    with zipfile.ZipFile("t.zip", "w") as made:
        made.write("t/f")
    assert run("convert", "t.zip", "t.hz").code == 0
    assert run("test", "t.hz", "--against", ".").code == 0
    os.utime("t/f", (0, 1_700_000_002))
    assert run("test", "t.hz", "--against", ".").lines == ["changed: t/f (time)"]
