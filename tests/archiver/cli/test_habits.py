"""What people type out of habit from tar, zip, 7-Zip and gzip."""

import shlex

import pytest

from archiver.cli import main
from tests.helpers import write_tree


@pytest.fixture
def typed(here, capsys):
    def run(line):
        capsys.readouterr()
        return main(shlex.split(line)), capsys.readouterr().err

    write_tree(".", {"src/a.txt": "text", "one.log": "", "two.log": ""})
    run("pack src a.hz")
    return run


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("xf a.hz", "unpack a.hz"),
        ("-xzvf a.hz src/a.txt -C out", "unpack -v a.hz --only src/a.txt -C out"),
        ("-x -f a.hz", "unpack a.hz"),
        ("czf 'my src.tar.gz' src", "pack src 'my src.hz'"),
        ("tvf a.hz", "list -v a.hz"),
        ("a b.hz src", "pack src b.hz"),
        ("-d a.hz", "unpack a.hz"),
        ("a.hz", "unpack a.hz"),
        ("pack -o b.hz src", "pack src b.hz"),
        ("pack src --output=b.hz", "pack src b.hz"),
        ("pack -czf b.hz src", "pack src b.hz"),
        ("pack -r src b.hz", "pack src b.hz"),
        ("pack -r b.zip src", "pack src b.hz"),
        ("a b.7z src", "pack src b.hz"),
        ("xf a.hz --strip-components 1", "unpack a.hz --strip-components 1"),
        ("ls -l a.hz", "list -v a.hz"),
        ("list -f a.hz", "list a.hz"),
        ("unpack a.hz -d out", "unpack a.hz out"),
        ("unpack -d out a.hz", "unpack a.hz out"),
        ("x a.hz -oout", "unpack a.hz out"),
        ("unpack -o a.hz", "unpack -f a.hz"),
        ("pack b.hz src one.log", "pack src one.log b.hz"),
        ("unpack a.hz src/a.txt", "unpack a.hz --only src/a.txt"),
        ("cat src/a.txt a.hz", "cat a.hz src/a.txt"),
    ],
)
def test_a_mistake_gets_the_right_command(typed, line, meant):
    code, messages = typed(line)
    assert code
    assert f"`hz {meant}`" in messages


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("pack -q src b.tar.gz", "A better name is b.hz"),
        ("unpack -q a.hz '*.txt'", "--only '*.txt'"),
        ("unpack -q a.hz src", "--only src"),
        ("pack -q -x '#*#' src", r"-x '\#*#'"),
        ("pack -q -xzf src b.hz", "-x zf"),
        ("pack -q src -x '*.o' '*.a'", "-x '*.o' -x '*.a'"),
        ("pack -q src --exclude='*.o' '*.a'", "--exclude '*.o' --exclude '*.a'"),
        ("pack -q -x one.log two.log src b.hz", "-x one.log -x two.log"),
    ],
)
def test_a_doubtful_command_runs_and_warns(typed, line, advice):
    code, messages = typed(line)
    assert code == 0
    assert advice in messages


@pytest.mark.parametrize(
    "line", ["pack -q -x '*.o' src b.hz", "pack -q -x '*.log' src/a.txt", "x -q a.hz out"]
)
def test_a_sound_command_gets_no_warning(typed, line):
    assert typed(line) == (0, "")


def test_stats_does_not_speak_of_packing(typed):
    assert "cannot read gone" in typed("stats gone")[1]
