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
        ("a a.hz src", "pack --update src a.hz"),
        ("add a.hz src", "pack --update src a.hz"),
        ("-rf a.hz src", "pack --update src a.hz"),
        ("cf -b.tar src", "pack src ./-b.hz"),
        ("cat -- -x.txt a.hz", "cat a.hz ./-x.txt"),
        ("tree a.hz", "list"),
        ("remvoe a.hz", "remove"),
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


@pytest.mark.parametrize("word", ["tree", "move", "rename", "recode", "read", "report"])
def test_a_far_guess_is_never_a_command_that_changes_the_archive(typed, word):
    code, messages = typed(f"{word} a.hz")
    assert (code, "`hz remove" in messages, "`hz repair" in messages) == (2, False, False)


def test_packing_onto_an_archive_names_the_flag_that_keeps_its_content(typed):
    assert "Use --update to add to it" in typed("pack one.log a.hz")[1]


def test_running_out_of_memory_while_reporting_it_gives_no_traceback(monkeypatch, capfd):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("archiver.cli._dispatch", exhausted)
    monkeypatch.setattr("archiver.cli.output.say", exhausted)
    assert (main(["list", "a.hz"]), capfd.readouterr().err) == (1, "hz: out of memory\n")
