"""Caches, the archive's own files, frame sizes, and names that clash."""

import os
import re
import shlex

import pytest

import archiver
from archiver.base.options import PackOptions
from archiver.base.reporting import Report
from archiver.reading.reader import Reader
from archiver.sources.disk.left_out import LeftOut
from archiver.sources.disk.paths import SourcePath
from archiver.sources.disk.walk import Walk
from tests.helpers import noise, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")

TAG = "Signature: 8a477f597d28d172789f06886806bc55\n# made by a build tool\n"


def test_only_folders_with_a_valid_tag_are_caches():
    files = {"a/cache/CACHEDIR.TAG": TAG, "a/cache/x": "", "b/CACHEDIR.TAG": " " + TAG, "c/": ""}
    write_tree("src", files)
    os.mkfifo("src/c/CACHEDIR.TAG")
    assert run("pack", "--exclude-caches", "src", "a.hz").code == 0
    kept = ["src", "src/a", "src/b", "src/b/CACHEDIR.TAG", "src/c", "src/c/CACHEDIR.TAG"]
    assert run("list", "a.hz").lines == kept


def test_asking_about_a_path_agrees_with_the_walk():
    files = {".gitignore": "build/\n", "d/build/o": "", "d/x.log": "", "d/x": "", "c/d/e": ""}
    write_tree("src", files | {"c/CACHEDIR.TAG": TAG})
    options = PackOptions(exclude=(b"*.log",), gitignore=True, exclude_caches=True)
    sources = [SourcePath(b"src", b"src")]

    def walked(options, **choice):
        batches = Walk(sources, options, Report(), **choice).look()
        return [path for batch in batches for path in batch.rows.paths]

    left_out = LeftOut(sources, options)
    kept = [p for p in walked(PackOptions()) if not left_out.covers(p, os.path.isdir(p))]
    assert kept == walked(options) == [b"src", b"src/.gitignore", b"src/d", b"src/d/x"]
    assert walked(options, only={b"src/d/x", b"src"}) == [b"src", b"src/d/x"]


@pytest.mark.parametrize("flags", [[], ["--volume-size", "20k"]])
def test_a_dry_run_leaves_out_the_archive_as_the_real_run_does(flags):
    write_tree("src", {"d/x": noise(50_000)})
    assert run("pack", *flags, "src", "src/d/a.hz").code == 0
    preview = run("pack", "-nf", *flags, "src", "src/d/a.hz").lines
    assert run("pack", "-f", *flags, "src", "src/d/a.hz").code == 0
    assert preview == run("list", "src/d/a.hz").lines == ["src", "src/d", "src/d/x"]


def test_a_small_file_is_split_only_if_no_frame_can_hold_it():
    files = {"a": noise(10_000), "b": noise(10_000, 1), "c": noise(20_000, 2)}
    write_tree("src", files)
    assert run("pack", "--frame-size", "16K", "-C", "src", ".", "a.hz").code == 0
    with Reader(b"a.hz") as reader:
        assert [s.catalog.paths for s in reader.segments()] == [[b"a"], [b"b", b"c"], [b"c"]]
    with archiver.Archive("a.hz") as archive:
        assert {name: archive.read(name) for name in files} == files


@pytest.mark.parametrize("size", ["0", "15K", "65M"])
def test_a_frame_size_out_of_range_is_refused(size):
    result = run("pack", "--frame-size", size, ".", "a.hz")
    assert (result.code, "16K to 64M" in result.err) == (2, True)


@pytest.mark.parametrize("second", ["../other/my data", "../-x/my data/"])
def test_the_hint_for_two_sources_with_one_name_works(monkeypatch, second):
    write_tree(".", {"work/my data/a": "1", second[3:].rstrip("/") + "/b": "2"})
    monkeypatch.chdir("work")
    result = run("pack", "my data", second, "a.hz")
    assert result.code == 1
    assert run(*shlex.split(re.search("`hz (.*)`", result.err)[1])).code == 0
    assert {"work/my data/a", second[3:].rstrip("/") + "/b"} < set(run("list", "a.hz").lines)
