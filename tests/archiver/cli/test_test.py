"""`hz test` on several archives, and what it and `hz list` print for a person."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.helpers import write_tree
from tests.in_process import run
from tests.terminal import on_terminal


@pytest.fixture(autouse=True)
def archives(here):
    write_tree("top/site", {f"page{number:02}": "12345" for number in range(30)})
    run("pack", "top/site", "good.hz")
    Path("cut.hz").write_bytes(Path("good.hz").read_bytes()[:-9])


@pytest.mark.parametrize(
    ("names", "code"),
    [(["good.hz", "good.hz"], 0), (["gone.hz", "good.hz"], 1), (["cut.hz", "gone.hz"], 4)],
)
def test_every_archive_is_tested_and_the_worst_result_counts(names, code):
    result = run("test", "--json", *names)
    objects = [json.loads(line) for line in result.lines]
    assert result.code == code
    assert [(o["archive"], "error" in o) for o in objects] == [(n, n != "good.hz") for n in names]


def test_a_flood_of_differences_is_summed_up_on_a_terminal_only():
    for path in Path("top/site").iterdir():
        path.unlink()
    write_tree("top/site", {"new": ""})
    code, screen = on_terminal("test", "good.hz", "--against", ".")
    assert (code, screen.count("missing: top/site/page")) == (1, 10)
    assert "missing: and 20 more" in screen
    assert "extra: top/site/new" in screen
    assert run("test", "good.hz", "--against", ".").out.count("missing: top/site/page") == 30


@pytest.mark.parametrize(("given", "meant"), [("top", "."), ("top/site/", "."), ("usb/top", "usb")])
def test_a_folder_too_deep_gets_the_right_one_as_advice(given, meant):
    shutil.copytree("top", "usb/top")
    assert f"`hz test good.hz --against {meant}`" in run("test", "good.hz", "--against", given).err


def test_a_long_listing_ends_with_totals_on_a_terminal_only():
    size = os.path.getsize("good.hz")
    assert on_terminal("ls", "-v", "good.hz")[1].endswith(f"\n31 entries, 150 B in {size} B\r\n")
    assert len(run("l", "-v", "good.hz").lines) == 31


def test_a_symlink_in_place_of_a_folder_is_not_taken_for_a_wrong_folder():
    os.rename("top/site", "top/moved")
    os.symlink("moved", "top/site")
    result = run("test", "good.hz", "--against", ".")
    assert (result.code, "Did you mean" in result.err) == (1, False)
    assert "symlink" in result.err
