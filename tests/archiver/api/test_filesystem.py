import errno
import os
import tomllib
import tracemalloc
from pathlib import Path

import fsspec
import pytest

import archiver
from formats.container.catalog import FIFO
from tests.crafting import archive, entry, file, folder, segment, symlink, unordered
from tests.helpers import ROOT, noise
from tests.in_process import regular_files, run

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


def test_a_symlink_opens_as_the_file_that_it_leads_to(fs):
    links = {"l/chain": b"../m", "l/gone": b"none", "l/loop": b"loop", "l/out": b"../../d/f"}
    entries = [file("d/f", b"data"), symlink("dir", b"d"), *map(symlink, links, links.values())]
    last = [symlink("m", b"./dir/f"), entry("pipe", FIFO), file("z", b"z")]
    Path("a.hz").write_bytes(archive(unordered(*entries, *last)))
    fs = fsspec.filesystem("hz", fo="a.hz")
    assert (fs.cat("l/chain"), fs.size("l/chain"), fs.isfile("m")) == (b"data", 4, True)
    for path in ("l/gone", "l/loop", "l/out"):
        with pytest.raises(FileNotFoundError):
            fs.open(path)
    with pytest.warns(UserWarning, match="is not copied"):
        fs.get("/", "out", recursive=True)
    linked = dict.fromkeys(["d/f", "l/chain", "m"], b"data")
    assert regular_files("out") == {**linked, "pipe": b"", "z": b"z"}


def test_a_missing_archive_is_not_found(fs):
    with pytest.raises(FileNotFoundError) as caught:
        fsspec.open("hz://x::none.hz").open()
    assert isinstance(caught.value, archiver.HzError)


def test_the_key_of_a_file_changes_with_its_content(fs):
    keys = set()
    for content in (b"1", b"2"):
        Path("a.hz").write_bytes(archive(unordered(file("v", content))))
        opened = fsspec.filesystem("hz", fo="a.hz")
        keys |= {opened.ukey("v"), opened.checksum("v")}
    assert len(keys) == 4


def test_secrets_stay_out_of_the_json(fs):
    assert run("keygen", "key").code == 0
    secret = Path("key").read_text().split()[-1]
    by_name = fsspec.filesystem("hz", fo="a.hz", passphrase="sesame", identities=[secret, "key"])
    for opened in (by_name, type(fs)("a.hz", "file", {}, "sesame", secret)):
        public = opened.to_json(include_password=False)
        assert ("sesame" in public, secret in public, "a.hz" in public) == (False, False, True)
        assert "sesame" in opened.to_json()
    assert by_name.to_dict(include_password=False)["identities"] == ["key"]


def test_deep_paths_take_memory_in_proportion_to_their_size(fs):
    Path("a.hz").write_bytes(archive(segment(file("0" + "/aaaaaaaaaaaaaa" * 4000))))
    tracemalloc.start()
    try:
        assert fsspec.filesystem("hz", fo="a.hz").ls("0", detail=False) == ["0/" + "a" * 14]
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()
