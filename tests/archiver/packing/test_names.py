"""Names are bytes: they come back exactly, and never act as anything but names."""

import base64
import json
import os
import subprocess
from pathlib import Path

import pytest

from formats.container.limits import MAX_PATH_DEPTH
from tests.helpers import hz, hz_ok, listed, round_trip, write_tree

pytestmark = pytest.mark.usefixtures("here")

COMPOSED, DECOMPOSED = "caf\u00e9", "cafe\u0301"
ASCII_ONLY = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


@pytest.mark.parametrize("env", [{}, {"LC_ALL": "C"}, ASCII_ONLY])
def test_names_that_are_not_utf8_come_back_in_any_locale(env):
    write_tree("src", {b"\xff\xfe": "1", b"d\xe9/f": "2", "日本語": "3"})
    os.symlink(b"\x80", b"src/link")
    hz_ok("pack", "-v", "--progress", "src", "a.hz", env=env)
    hz_ok("unpack", "-v", "--progress", "a.hz", "out", env=env)
    assert sorted(os.listdir(b"out/src")) == sorted(os.listdir(b"src"))
    assert "src/\\xff\\xfe" in hz_ok("list", "a.hz", env=env).lines
    assert hz_ok("cat", "a.hz", b"src/d\xe9/f", env=env).out == "2"
    entries = [json.loads(line) for line in hz_ok("list", "--json", "a.hz", env=env).lines]
    raw = {base64.b64decode(e["path_base64"]) for e in entries if "path_base64" in e}
    assert raw == {b"src/\xff\xfe", b"src/d\xe9", b"src/d\xe9/f"}
    assert "src/日本語" in [entry["path"] for entry in entries]
    assert [e["target_base64"] for e in entries if e["type"] == "symlink"] == ["gA=="]


def test_control_codes_and_markup_are_shown_escaped_on_one_line_each():
    write_tree(
        "src", dict.fromkeys(["a\nb", "\x1b[31m", "[bold]", "[/x]", "\u202egpj", "\x9b"], "")
    )
    round_trip()
    expected = ["\\x1b[31m", "[", "[/x]", "[bold]", "a\\nb", "\\u009b", "\\u202egpj"]
    assert listed() == ["src", *(f"src/{name}" for name in expected)]
    assert len(listed("a.hz", "-v")) == 8
    assert "\x1b" not in hz("unpack", "a.hz", "out").err


def test_a_leading_dash_is_a_name_after_two_dashes():
    write_tree(".", {"-f": "1", "--help": "2"})
    hz_ok("pack", "-q", "--", "-f", "--help", "-a.hz")
    assert hz_ok("cat", "--", "-a.hz", "--help", "-f").out == "21"


def test_unicode_forms_and_cases_are_kept_apart():
    write_tree("src", {COMPOSED: "1", DECOMPOSED: "2", "A": "3", "a": "4"})
    round_trip()
    assert hz_ok("cat", "a.hz", f"src/{DECOMPOSED}", f"src/{COMPOSED}").out == "21"
    assert listed("a.hz", f"src/{DECOMPOSED}") == [f"src/{DECOMPOSED}"]


@pytest.mark.parametrize(("stored", "typed"), [(COMPOSED, DECOMPOSED), (DECOMPOSED, COMPOSED)])
def test_a_selection_in_one_unicode_form_finds_the_other(stored, typed):
    write_tree("src", {stored: "1", "other": "2"})
    hz_ok("pack", "src", "a.hz")
    assert hz_ok("cat", "a.hz", f"src/{typed}").out == "1"
    assert listed("a.hz", f"{typed}*") == [f"src/{stored}"]
    assert listed("a.hz", "-x", typed) == ["src", "src/other"]
    hz_ok("unpack", "a.hz", "out", "--only", f"src/{typed}")
    assert os.listdir("out/src") == [stored]


@pytest.mark.parametrize("name", ["a\\b", "c:d", "CON", "dot.", "a*", "[ab]", "#x", "!x", "sp "])
def test_a_stored_path_matches_itself_first(name):
    write_tree(".", {name: "right", "a": "wrong", "ab": "wrong", "x": "wrong"})
    hz_ok("pack", ".", "a.hz")
    assert hz_ok("cat", "a.hz", name).out == "right"
    hz_ok("unpack", "a.hz", "out", "--only", name)
    assert os.listdir("out") == [name]


def test_a_name_of_255_bytes_works_as_an_entry_and_as_the_archive():
    write_tree("src", {"n" * 255: "1", "d" * 255 + "/f": "2"})
    os.symlink("x", "src/" + "l" * 255)
    archive = "a" * 252 + ".hz"
    hz_ok("pack", "src", archive)
    hz_ok("pack", "-f", "src", archive)
    hz_ok("unpack", archive, "out")
    hz_ok("unpack", "-f", archive, "out")
    assert Path("out/src/" + "n" * 255).read_text() == "1"


@pytest.fixture
def deep_tree(here):
    def make(name, depth):
        fd = os.open(".", os.O_RDONLY)
        for level in range(depth):
            os.mkdir(name, dir_fd=fd)
            inner = os.open(name, os.O_RDONLY, dir_fd=fd)
            os.close(fd)
            fd = inner
            if level % 500 == 0 or level >= depth - 3:
                with open(os.open("z", os.O_WRONLY | os.O_CREAT, dir_fd=fd), "w") as file:
                    file.write(str(level))
        os.close(fd)

    yield make
    subprocess.run(["rm", "-rf", *os.listdir(here)], cwd=here, check=True)


@pytest.mark.parametrize(("name", "depth"), [("d", 1500), ("n" * 250, 200)], ids=["deep", "long"])
def test_very_deep_and_very_long_paths_come_back(deep_tree, name, depth):
    deep_tree(name, depth)
    hz_ok("pack", name, "a.hz")
    hz_ok("unpack", "a.hz", "out")
    find = ["find", name, "-printf", "%d %y %m %T@ %f\n"]
    original, restored = (subprocess.check_output(find, cwd=top) for top in (".", "out"))
    assert sorted(restored.splitlines()) == sorted(original.splitlines())
    assert hz_ok("cat", "a.hz", f"{name}/" * depth + "z").out == str(depth - 1)


def test_what_lies_beyond_the_depth_limit_is_named_and_the_rest_is_packed(deep_tree):
    deep_tree("d", MAX_PATH_DEPTH + 1)
    packed = hz("pack", "d", "a.hz")
    assert packed.code == 3
    assert "4,096 components" in packed.err
    assert max(path.count("/") + 1 for path in listed()) == MAX_PATH_DEPTH


@pytest.mark.parametrize(
    ("source", "stored"),
    [
        ("top/dir/", ["top/dir", "top/dir/f"]),
        ("./top//dir/./f", ["top/dir/f"]),
        ("top/../top/dir", ["dir", "dir/f"]),
        ("top/dir/..", ["top", "top/dir", "top/dir/f"]),
        ("{here}/top/dir/", ["dir", "dir/f"]),
        (".", ["top", "top/dir", "top/dir/f"]),
    ],
)
def test_sources_are_stored_under_the_documented_names(here, source, stored):
    write_tree(".", {"top/dir/f": ""})
    hz_ok("pack", source.format(here=here), "a.hz")
    assert listed() == stored


def test_one_source_alone_names_the_archive():
    write_tree(".", {"top/dir/f.txt": ""})
    hz_ok("pack", "top/dir/")
    hz_ok("pack", "top/dir/f.txt")
    assert sorted(os.listdir()) == ["dir.hz", "f.txt.hz", "top"]


@pytest.mark.parametrize(
    "sources", [["{0}/one/x", "{0}/two/x"], [".", "{0}/one/x"], ["link", "link/x"], [".", "link/x"]]
)
def test_two_different_files_with_one_stored_name_are_an_error(here, sources):
    write_tree(".", {"one/x": "1", "two/x": "2", "x": "3"})
    os.symlink("one", "link")
    before = sorted(os.listdir())
    result = hz("pack", *(source.format(here) for source in sources), "a.hz")
    assert result.code == 1
    assert "stored" in result.err
    assert sorted(os.listdir()) == before
