"""Choosing what goes into an archive, and what comes out of it."""

import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.helpers import hz, hz_ok, listed, noise, write_tree

pytestmark = pytest.mark.usefixtures("here")
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="git is the reference")

TREE = dict.fromkeys(["a.txt", "b.log", "build/x.o", "doc/build", "doc/keep.log", "é"], "text")


def files_under(root):
    return sorted(str(p.relative_to(root)) for p in Path(root).rglob("*") if p.is_file())


@pytest.mark.parametrize(
    ("patterns", "left_out"),
    [
        (["*.log"], ["b.log", "doc/keep.log"]),
        (["*.log", "!keep.log"], ["b.log"]),
        (["build/"], ["build/x.o"]),
        (["build", "!x.o"], ["build/x.o", "doc/build"]),
        (["src/doc"], ["doc/build", "doc/keep.log"]),
        (["./src/*.log"], ["b.log"]),
        (["/a.txt"], []),
        (["**/doc/**"], ["doc/build", "doc/keep.log"]),
    ],
)
def test_excludes_mean_the_same_when_packing_and_unpacking(patterns, left_out):
    write_tree("src", TREE)
    flags = [f"--exclude={pattern}" for pattern in patterns]
    hz_ok("pack", "src", "all.hz")
    hz_ok("unpack", "all.hz", "late", *flags)
    hz_ok("pack", "src", *flags, "some.hz")
    hz_ok("unpack", "some.hz", "early")
    assert files_under("early/src") == files_under("late/src") == sorted(set(TREE) - set(left_out))
    assert listed("all.hz", *flags) == listed("some.hz")


@pytest.mark.parametrize("source", ["{}/src", "src", "."])
def test_an_exclude_may_be_an_absolute_path(here, source):
    write_tree("src", {"secret": "", "d/secret": ""})
    hz_ok("pack", source.format(here), "-x", here / "src/secret", "a.hz")
    assert listed() == ["src", "src/d", "src/d/secret"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_lists_read_the_same_however_they_were_saved(encoding, newline):
    write_tree("src", TREE)
    Path("sources").write_text("src/é\n\nsrc/doc\nsrc/a.txt", encoding, newline=newline)
    Path("patterns").write_text("*.log\n# a comment\na.txt\n", encoding, newline=newline)
    hz_ok("pack", "--files-from", "sources", "--exclude-from", "patterns", "a.hz")
    assert listed() == ["src/doc", "src/doc/build", "src/é"]


def test_a_null_separated_list_from_find_is_packed_as_it_stands():
    write_tree("src", {"new\nline": "", "d/in": "", "d/out": "", b"\xff": ""})
    found = subprocess.check_output(["find", ".", "!", "-name", "out", "-print0"])
    hz_ok("pack", "--files-from", "-", "--null", "--no-recursion", "a.hz", stdin=found)
    assert listed() == ["src", "src/d", "src/d/in", "src/new\\nline", "src/\\xff"]
    assert "--null" in hz("pack", "--files-from", "-", "b.hz", stdin=found).err


def test_listed_paths_keep_their_components_but_not_the_way_up(here):
    write_tree(".", {"a/f": "", "b/g": "", "work/": ""})
    hz_ok("pack", "--files-from", "-", "../a.hz", cwd="work", stdin=f"../a/f\n{here}/b/g\n")
    assert sorted(listed()) == sorted(["a/f", f"{here}/b/g"[1:]])


def test_a_missing_source_fails_but_a_missing_listed_one_is_named():
    write_tree(".", {"a": ""})
    assert hz("pack", "a", "typo", "a.hz").code == 1
    assert os.listdir() == ["a"]
    result = hz("pack", "--files-from", "-", "a.hz", stdin="a\ngone\n")
    assert result.code == 3
    assert "gone" in result.err
    assert listed() == ["a"]


def test_an_empty_list_gives_an_empty_archive():
    hz_ok("pack", "--files-from", "-", "a.hz")
    assert listed() == []
    hz_ok("unpack", "a.hz", "out")
    assert os.listdir("out") == []


def test_dereference_stores_targets_and_names_loops_and_dangling_links():
    write_tree(".", {"src/": "", "real/f": "content"})
    links = {"dir": "../real", "file": "../real/f", "loop": ".", "dangles": "no"}
    for name, target in links.items():
        os.symlink(target, f"src/{name}")
    result = hz("pack", "-L", "src", "a.hz")
    assert result.code == 3
    assert "src/loop" in result.err
    assert "src/dangles" in result.err
    assert listed() == ["src", "src/dir", "src/dir/f", "src/file"]
    assert hz_ok("cat", "a.hz", "src/file").out == "content"


def test_one_file_system_stores_a_mount_point_without_its_content():
    write_tree("src", {"f": ""})
    os.symlink("/proc/sys/fs", "src/mount")
    hz_ok("pack", "-L", "--one-file-system", "src", "a.hz")
    assert listed() == ["src", "src/f", "src/mount"]


@pytest.mark.parametrize("archive", ["a.hz", "-"])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--only", "src/doc/"], ["src/doc/build", "src/doc/keep.log"]),
        (["--only", "*.log", "--only", "./src/é"], ["src/b.log", "src/doc/keep.log", "src/é"]),
        (["--only", "*.log", "-x", "doc"], ["src/b.log"]),
        (["--strip-components", "2"], ["build", "keep.log", "x.o"]),
        (["--strip-components", "1", "--only", "src/build"], ["build/x.o"]),
    ],
)
def test_only_and_strip_components_choose_what_comes_out(archive, options, expected):
    write_tree("src", TREE)
    hz_ok("pack", "src", "a.hz")
    hz_ok("unpack", archive, "out", *options, stdin=Path("a.hz").read_bytes())
    assert files_under("out") == expected


def test_the_folders_above_a_chosen_file_stay_private():
    write_tree("src", {"private/key": "", "other/": ""})
    os.chmod("src/private", 0o700)
    hz_ok("pack", "src", "a.hz")
    hz_ok("unpack", "a.hz", "out", "--only", "key")
    assert os.listdir("out/src") == ["private"]
    assert os.stat("out/src/private").st_mode & 0o777 == 0o700


def test_a_choice_that_matches_nothing_is_an_error_before_anything_is_written():
    write_tree("src", TREE)
    hz_ok("pack", "src", "a.hz")
    for command in (
        ["unpack", "a.hz", "out", "--only", "*.txt", "--only", "nope"],
        ["list", "a.hz", "nope"],
        ["cat", "a.hz", "src/a.txt", "nope"],
    ):
        result = hz(*command)
        assert (result.code, result.out) == (1, "")
        assert "nope" in result.err
    assert not os.path.exists("out")


def test_frames_that_are_not_needed_are_not_decoded():
    write_tree("src", {"a": noise(9_000_000), "z": "wanted"})
    hz_ok("pack", "-0", "src", "a.hz")
    with open("a.hz", "r+b") as archive:
        archive.seek(100_000)
        archive.write(b"damage")
    assert hz("test", "a.hz").code == 4
    assert hz_ok("cat", "a.hz", "src/z").out == "wanted"
    hz_ok("unpack", "a.hz", "out", "--only", "src/z")
    assert listed() == ["src", "src/a", "src/z"]


def compare_with_git(folder, env):
    command = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    expected = subprocess.check_output(command, cwd=folder, env={**os.environ, **env})
    archive = hz_ok("pack", "--gitignore", ".", "-", cwd=folder, env=env).data
    shutil.rmtree("out", ignore_errors=True)
    hz_ok("unpack", "-", "out", stdin=archive)
    assert files_under("out") == sorted(expected.decode().split("\0")[:-1])


@needs_git
def test_gitignore_follows_git_through_nesting_negation_and_its_other_lists(here):
    names = ["a.log", "keep/b.log", "keep/c", "out/d", "e.tmp", "f.swp", "1", "x y", "#h", "top"]
    write_tree("repo", {folder + name: "" for name in names for folder in ("", "sub/", "sub/in/")})
    subprocess.run(["git", "init", "-q", "repo"], check=True)
    lists = {
        "repo/.gitignore": "\ufeff*.log\r\nout/\r\n!out/d\r\n/top\r\n[[:digit:]]\r\nsub/in/x*\r\n",
        "repo/sub/.gitignore": "!keep/\n!/a.log\n\\#h  \n",
        "repo/.git/info/exclude": "*.tmp\n",
        "config/git/ignore": "*.swp\n",
    }
    write_tree(".", lists)
    for folder in ("repo", "repo/sub", "repo/sub/in"):
        compare_with_git(folder, {"XDG_CONFIG_HOME": str(here / "config"), "HOME": str(here)})


@needs_git
def test_gitignore_follows_git_on_random_rules(here):
    rng = random.Random(7)
    names = ["a", "b", "ab", "a.c", "b-"]
    globs = [
        *names,
        "*",
        "**",
        "?",
        "a*",
        "*b*",
        "[ab]",
        "[!a]*",
        "[a-b]?",
        "\\a",
        "[]a]",
        "[",
        "*.c",
    ]

    def rule():
        body = "/".join(rng.choices(globs, k=rng.choice([1, 1, 2, 3])))
        return rng.choice(["", "", "!", "/", "!/"]) + body + rng.choice(["", "", "/", " "])

    for case in range(150):
        folders = ["", *(f"{n}/" for n in names[:2]), "a/ab/", "b/a/"]
        files = {f"{d}{n}": "" for d in folders for n in names if f"{d}{n}/" not in folders}
        for folder in rng.sample(folders, 2):
            files[f"{folder}.gitignore"] = "\n".join(rule() for _ in range(3))
        write_tree(f"repo/{case}", files)
    subprocess.run(["git", "init", "-q", "repo"], check=True)
    compare_with_git("repo", {"HOME": str(here)})


def test_a_pattern_full_of_stars_is_answered_at_once():
    write_tree("src", {"a" * 200: "", "a/" * 60 + "f": ""})
    hz_ok("pack", "-x", "*a" * 40 + "b", "-x", "**/a/" * 20 + "b", "src", "a.hz", timeout=30)
    assert len(listed()) == 63


def test_a_missing_source_that_is_listed_in_two_spellings_is_only_named():
    write_tree(".", {"a": "text"})
    result = hz("pack", "--files-from", "-", "a.hz", stdin="a\ngone\n./gone\n")
    assert (result.code, result.err.count("gone"), listed()) == (3, 1, ["a"])


def test_ignore_rules_reach_a_folder_that_is_also_a_source():
    write_tree("src", {".gitignore": "*.o\n", "sub/a.o": "", "sub/a.c": ""})
    hz_ok("pack", "--gitignore", "src", "src/sub", "a.hz")
    assert listed() == ["src", "src/.gitignore", "src/sub", "src/sub/a.c"]


def test_an_archive_with_nothing_in_it_is_pointed_out():
    write_tree("src", {"a": "text"})
    os.symlink("src", "link")
    assert "is empty" in hz_ok("pack", "-q", "--files-from", "-", "a.hz", stdin="").err
    assert "is empty" in hz_ok("pack", "-q", "-x", "src", "src", "b.hz").err
    assert "link: only the symlink is stored" in hz_ok("pack", "-q", "link", "c.hz").err
    assert not hz_ok("pack", "-q", "-L", "link", "d.hz").err
    assert not hz_ok("pack", "-q", "link/", "e.hz").err


def test_an_empty_selection_matches_nothing():
    hz_ok("pack", write_tree("src", {"a": "text"}), "a.hz")
    result = hz("unpack", "a.hz", "out", "--only", "")
    assert (result.code, os.path.exists("out")) == (1, False)
    assert "matches ''" in result.err
