import errno
import os
import tomllib
from pathlib import Path

import fsspec
import pytest

import archiver
from tests.crafting import archive, file, folder, symlink, unordered
from tests.helpers import ROOT, noise
from tests.in_process import regular_files

DATA = noise(5000)


@pytest.fixture
def fs(here):
    """Registered as an installation would, since the tests may run from a checkout."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for protocol, target in project["entry-points"]["fsspec.specs"].items():
        fsspec.register_implementation(protocol, target.replace(":", "."), clobber=True)
    entries = [file("d/e/b.csv", DATA), file("d/a.csv", b"a"), folder("empty"), file("../up", b"x")]
    Path("a.hz").write_bytes(archive(unordered(*entries, symlink("link", b"d"))))
    return fsspec.filesystem("hz", fo="a.hz")


def test_listing_and_globbing(fs):
    assert fs.ls("/", detail=False) == ["d", "empty", "link"]
    assert [(i["name"], i["type"], i["size"]) for i in fs.ls("hz://d/")] == [
        ("d/a.csv", "file", 1),
        ("d/e", "directory", 0),
    ]
    assert (fs.ls("empty"), fs.ls("d/a.csv", detail=False)) == ([], ["d/a.csv"])
    assert fs.glob("**/*.csv") == ["d/a.csv", "d/e/b.csv"]
    assert (fs.du("d"), fs.exists("d/none"), fs.info("link")["destination"]) == (5001, False, "d")
    assert fs.modified("d/a.csv").year == 2023


def test_ranged_reads(fs):
    assert fs.cat_file("d/e/b.csv", 10, 20) == DATA[10:20]
    assert fs.cat_file("d/e/b.csv", -30, -10) == DATA[-30:-10]
    assert fs.cat_ranges(["d/e/b.csv"] * 2, [0, 4990], [3, 6000]) == [DATA[:3], DATA[4990:]]


def test_urls_reach_into_an_archive_on_any_file_system(fs):
    fsspec.filesystem("memory").pipe("/inner.hz", Path("a.hz").read_bytes())
    for outer in ("a.hz", "file://a.hz", "memory://inner.hz"):
        with fsspec.open(f"hz://d/a.csv::{outer}", "rt") as text:
            assert text.read() == "a"


def test_a_replaced_archive_is_opened_anew(fs):
    with archiver.Writer("a.hz", force=True) as writer:
        writer.write("d/a.csv", b"new")
    assert fsspec.filesystem("hz", fo="a.hz").cat("d/a.csv") == b"new"


def test_get_stays_inside_its_destination(fs):
    fs.get(fs.glob("**/*p") + fs.glob("**/a.csv"), "out/", recursive=True)
    assert (regular_files("out"), os.path.exists("up")) == ({"a.csv": b"a"}, False)


@pytest.mark.parametrize(
    ("call", "number"),
    [
        (lambda fs: fs.open("none"), errno.ENOENT),
        (lambda fs: fs.ls("none"), errno.ENOENT),
        (lambda fs: fs.open("d"), errno.EISDIR),
        (lambda fs: fs.pipe("new", b""), errno.EROFS),
        (lambda fs: fs.mkdir("new"), errno.EROFS),
        (lambda fs: fs.rm("d/a.csv"), errno.EROFS),
    ],
)
def test_errors_are_those_of_a_file_system(fs, call, number):
    with pytest.raises(OSError) as caught:
        call(fs)
    assert caught.value.errno == number
