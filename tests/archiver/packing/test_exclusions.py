"""An exclude must not miss in silence."""

import os
import shutil
import subprocess

import pytest

from tests.helpers import write_tree
from tests.in_process import run

FILES = ["users/ann/notes", "users/ann/keys/id", "users/[b]/notes", "users/[b]/keys/id"]


@pytest.fixture(autouse=True)
def tree(here, monkeypatch):
    write_tree("disk", {**dict.fromkeys(FILES, ""), "work/": ""})
    os.symlink("disk", "link")
    monkeypatch.setenv("HOME", str(here / "disk/users/ann"))
    monkeypatch.chdir("disk/work")


def packed(*args):
    """The names of the files that go in, and the warnings."""
    result = run("pack", "-qn", *args, "a.hz")
    assert result.code == 0, result.err
    names = [os.path.basename(line) for line in result.lines]
    return [name for name in names if name in ("notes", "id")], result.err


SOURCES = ["./../users/ann", "{}/disk/users/ann/", "{}/link/users/ann", "../../link/users//ann/."]


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    "pattern",
    [*(f"{s}/keys" for s in SOURCES), "../*/*/keys/", "{}/link/users/*/keys", "{}/**/id", "~/keys"],
)
def test_any_spelling_of_a_place_excludes_it(here, source, pattern):
    assert packed(source.format(here), "-x", pattern.format(here)) == (["notes"], "")


@pytest.mark.parametrize(
    ("args", "names"),
    [
        (["../users/[b]", "-x", "../users/[b]/keys"], ["notes"]),
        (["-C", "..", "users/[b]", "-x", "users/[b]/keys"], ["notes"]),
        (["-C", "../users/ann", ".", "-x", "../ann/keys"], ["notes"]),
        (["../users/ann", "-x", "../users/ann/*", "-x", "!../users/ann/keys"], ["id"]),
        (["-C", "..", "users/ann/keys", "users/[b]/notes", "-x", "../disk/users/ann"], ["notes"]),
        (["../users/ann", "-x", "ann/keys/id", "-x", "ann/keys", "-x", "keys"], ["notes"]),
    ],
)
def test_a_pattern_that_works_gets_no_warning(args, names):
    assert packed(*args) == (names, "")


def test_a_listed_source_is_excluded_by_its_own_spelling():
    write_tree(".", {"list": "../users/ann/notes\n../users/ann/keys/id\n"})
    assert packed("--files-from", "list", "-x", "../users/ann/keys") == (["notes"], "")


def test_a_place_beside_the_source_does_not_exclude_its_namesake(here):
    names, warning = packed("../users/ann", "-x", f"{here}/disk/ann/keys")
    assert names == ["id", "notes"]
    assert "disk/ann/keys matches nothing" in warning


@pytest.mark.parametrize(
    ("pattern", "meant"),
    [("ann/keys", "**/ann/keys"), ("/keys/id", "**/keys/id"), ("[b]", r"\[b]")],
)
def test_a_pattern_that_misses_gets_one_that_works(pattern, meant):
    names, warning = packed("../users", "-x", pattern)
    assert names.count("id") == 2
    assert pattern in warning
    assert f"write '{meant}'" in warning
    assert packed("../users", "-x", meant)[0].count("id") < 2


@pytest.mark.skipif(not shutil.which("git"), reason="git is the reference")
@pytest.mark.parametrize(
    "setting", [("core.ignoreCase", "true"), ("core.excludesFile", ""), ("core.bare", "false")]
)
def test_gitignore_follows_the_settings_of_git(here, monkeypatch, setting):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(write_tree(here / "c", {"git/ignore": "*.swp"})))
    write_tree(".", dict.fromkeys(["A.KEY", "b.swp", "sub/.git/", "sub/c.key", "sub/d"], ""))
    write_tree(".", {".gitignore": "*.key"})
    subprocess.run(["git", "init", "-q"], check=True)
    subprocess.run(["git", "config", *setting], check=True)
    expected = subprocess.check_output(["git", "ls-files", "-o", "--exclude-standard"], text=True)
    assert run("pack", "-n", "--gitignore", ".", "a.hz").lines == sorted([*expected.split(), "sub"])


def test_a_pattern_for_the_top_does_not_fit_the_folders_above_by_accident(here):
    """As `/var/**/*.log` would, in a project under `/var/www` that has a `var` of its own."""
    top = here.resolve().parts[1]
    write_tree(".", {"notes": "", "keys/id": ""})
    assert packed(".", "-x", f"/{top}/**")[0] == ["id", "notes"]
    write_tree(top, {"id": ""})
    assert packed(".", "-x", f"/{top}/**/id") == (["id", "notes"], "")


def test_a_pattern_with_the_slashes_of_windows_gets_one_that_works():
    assert "write ann/keys" in packed("../users/ann", "-x", r"ann\keys")[1]
    assert packed("../users/ann", "-x", r"\#*") == (["id", "notes"], "")
