"""Standard input as one file of the archive."""

import os
from pathlib import Path

import pytest

from formats.codec.frame import frame_size
from tests.helpers import hz, hz_ok, listed, noise, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("size", [0, 5, frame_size(1), 2 * frame_size(1) + 1])
def test_it_comes_back_whatever_its_size(size):
    data = noise(size)
    hz_ok("pack", "-1", "-", "a.hz", stdin=data)
    assert run("unpack", "a.hz").code == 0
    assert Path("stdin").read_bytes() == data


def test_it_takes_its_place_among_other_sources():
    write_tree(".", {"site/a": "1", "site/z": "2"})
    assert run("pack", "site", "-", "--stdin-name", "site/db.sql", "a.hz", stdin=b"rows").code == 0
    assert listed() == ["site", "site/a", "site/db.sql", "site/z"]
    assert run("cat", "a.hz", "site/db.sql").data == b"rows"


def test_alone_it_names_the_archive():
    assert run("pack", "-", "--stdin-name", "db.sql", stdin=b"rows").code == 0
    assert os.listdir() == ["db.sql.hz"]


def test_a_file_called_dash_wins_unless_a_name_is_given():
    write_tree(".", {"-": "on disk"})
    assert run("pack", "-", "a.hz", stdin=b"piped").code == 0
    assert run("pack", "-", "--stdin-name", "x", "b.hz", stdin=b"piped").code == 0
    assert run("cat", "a.hz", "-").data == b"on disk"
    assert run("cat", "b.hz", "x").data == b"piped"


@pytest.mark.parametrize(
    ("args", "code", "cause"),
    [
        (["-", "--stdin-name", "../x"], 2, "cannot store a file as ../x"),
        (["-", "--stdin-name", "/x"], 2, "cannot store a file as /x"),
        (["-", "--stdin-name", ""], 2, "cannot store a file as nothing"),
        (["-", "--files-from", "-"], 2, "both a source and a list"),
        (["site", "--stdin-name", "x"], 2, "there is none"),
        (["-", "site", "--stdin-name", "site"], 1, "would both be stored as site"),
        (["-", "site", "--stdin-name", "site/a"], 1, "would both be stored as site/a"),
        (["-", "site", "--stdin-name", "site/a/b"], 1, "is not a folder"),
        (["-", "site/a", "--stdin-name", "site"], 1, "is not a folder"),
    ],
)
def test_what_cannot_work_leaves_no_archive(args, code, cause):
    write_tree(".", {"site/a": "1"})
    result = run("pack", *args, "a.hz", stdin=b"rows")
    assert (result.code, os.listdir()) == (code, ["site"])
    assert cause in result.err


def test_input_that_cannot_be_read_leaves_no_archive():
    result = hz("pack", "-", "a.hz", preexec_fn=lambda: os.close(0))
    assert (result.code, os.listdir()) == (1, [])
    assert "cannot read" in result.err
