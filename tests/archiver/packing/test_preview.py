"""`--dry-run`, `-C` and `--fast`."""

import io
import json
import os
import sys
from pathlib import Path

import pytest

import archiver
from tests.helpers import prose, snapshot, write_tree
from tests.in_process import run


@pytest.fixture(autouse=True)
def tree(here):
    write_tree("top", {"site/a.log": "1", "site/b": prose(9000), "site/c/": "", "list": "site/b"})
    os.symlink("b", "top/site/link")


def test_a_dry_run_names_what_a_real_one_packs_and_writes_nothing():
    args = ["pack", "-x", "*.log", "top/site", "-", "a.hz"]
    before = snapshot(".")
    names, result = run(*args, "-n").lines, json.loads(run(*args, "-n", "--json").out)
    assert snapshot(".") == before
    run(*args)
    assert names == result["paths"] == run("list", "a.hz").lines
    assert (result["entries"], result["content_bytes"]) == (5, 9000)


def test_a_dry_run_names_what_could_not_be_read(as_user):
    write_tree("src", {"open": "", "shut": ""})
    os.chmod("src/shut", 0)
    result = as_user("pack", "-n", "src")
    assert (result.code, result.lines) == (3, ["src", "src/open"])
    assert "src/shut: not packed: permission denied" in result.err


@pytest.mark.parametrize(
    ("args", "archive", "names"),
    [
        (["-C", "top", "site/b", "a.hz"], "a.hz", ["site/b"]),
        (["-C", "top", "--files-from", "top/list", "a.hz"], "a.hz", ["site/b"]),
        (["-C", "top/site", "."], "site.hz", ["a.log", "b", "c", "link"]),
    ],
)
def test_sources_are_relative_to_the_directory_and_the_archive_is_not(args, archive, names):
    assert run("pack", *args).code == 0
    assert run("list", archive).lines == names


@pytest.mark.parametrize("directory", ["gone", "top/list", ""])
def test_a_directory_that_is_none_is_refused(directory):
    result = run("pack", "-C", directory, "top", "a.hz")
    assert result.code == 1
    assert "cannot use the folder" in result.err


def test_fast_is_level_1():
    for flag in ("--fast", "-1", "-3"):
        run("pack", flag, "top", flag.strip("-"))
    assert Path("fast").read_bytes() == Path("1").read_bytes() != Path("3").read_bytes()


def test_a_dry_run_refuses_an_archive_that_a_real_one_would_not_replace():
    run("pack", "top/list", "top/a.hz")
    assert run("pack", "-n", "top", "top/a.hz").code == 1
    result = run("pack", "-nf", "top", "top/a.hz")
    assert (result.code, "top/a.hz" in result.lines) == (0, False)


def test_the_api_takes_the_flags_as_keywords(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"rows")))
    keywords = {"directory": "top/site", "stdin_name": "db.sql", "fast": True}
    assert archiver.pack(["b", "-"], "a.hz", dry_run=True, **keywords).paths == ["b", "db.sql"]
    archiver.pack(["b", "-"], "a.hz", **keywords)
    assert run("cat", "a.hz", "db.sql", "b").data == b"rows" + prose(9000)
    with pytest.raises(archiver.HzError, match="no such file"):
        archiver.pack("-", "b.hz")


@pytest.mark.parametrize("archive", ["gone/a.hz", "shut/a.hz"])
def test_a_dry_run_refuses_a_place_that_cannot_be_written(as_user, archive):
    write_tree(".", {"file": "", "shut/": ""})
    os.chmod("shut", 0o555)
    dry, real = (as_user("pack", *flags, "file", archive) for flags in (["-n"], []))
    assert (dry.code, dry.out, dry.err) == (1, "", real.err)


@pytest.mark.parametrize("args", [["top", "a.zip"], ["top", "-x", "top"], ["top/site/link"]])
def test_a_dry_run_warns_as_a_real_one_does(args):
    assert run("pack", "-qn", *args).err == run("pack", "-q", *args).err != ""
