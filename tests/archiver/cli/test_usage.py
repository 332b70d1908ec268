"""The command line's manners: usage, overwriting, terminals and pipes."""

import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from archiver.cli.arguments.flags import size
from archiver.cli.output import tell
from archiver.cli.parser import COMMANDS
from tests.helpers import HZ, environment, hz, hz_ok, listed, write_tree
from tests.terminal import on_terminal

pytestmark = pytest.mark.usefixtures("here")


def test_the_version_names_the_format_and_the_kernel():
    assert re.fullmatch(r"hz [\d.]+ \(format version 3, kernel \w+\)\n", hz_ok("--version").out)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_with_examples(command):
    text = hz_ok(command, "--help").out
    assert f"hz {command}" in text.partition("Examples:")[2]
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("args", "advice"),
    [
        ([], "unpack"),
        (["pakc", "x"], "Did you mean `hz pack`?"),
        (["extract", "x"], "Did you mean `hz unpack`?"),
        (["pack", "--forc", "x"], "Did you mean --force?"),
        (["pack"], "what to pack"),
        (["pack", "-19", "x"], "-0 to -9"),
        (["pack", "-10", "x"], "--best"),
        (["pack", "-l", "11", "x"], "--level"),
        (["pack", "-T", "many", "x"], "--threads"),
        (["pack", "--null", "x"], "--files-from"),
        (["unpack"], "ARCHIVE"),
        (["unpack", "a", "b", "c"], "c was not expected"),
        (["unpack", "a", "--max-size", "big"], "500M"),
        (["unpack", "a", "-f", "--skip-existing"], "contradict"),
    ],
)
def test_wrong_usage_exits_2_with_advice(args, advice):
    result = hz(*args)
    assert (result.code, result.out) == (2, "")
    assert advice in result.err


@pytest.mark.parametrize(
    ("text", "expected"), [("7", 7), ("500M", 500 << 20), ("1.5gib", 3 << 29), ("2KB", 2000)]
)
def test_sizes_take_the_usual_suffixes(text, expected):
    assert size(text) == expected


@pytest.mark.parametrize(
    "args",
    [["pack", "gone", "a.hz"], ["pack", ".", "gone/a.hz"], ["unpack", "gone"], ["list", "gone"]],
)
def test_a_missing_file_exits_1_and_is_named(args):
    result = hz(*args)
    assert result.code == 1
    assert "gone" in result.err
    assert os.listdir() == []


def test_an_archive_is_replaced_only_with_force_and_stays_private():
    write_tree(".", {"a": "1", "b": "2"})
    hz_ok("pack", "a", "backup")
    os.chmod("backup", 0o600)
    assert hz("pack", "b", "backup").code == 1
    assert listed("backup") == ["a"]
    hz_ok("pack", "-f", "b", "backup")
    assert listed("backup") == ["b"]
    assert os.stat("backup").st_mode & 0o777 == 0o600


@pytest.mark.parametrize("names", [["a.txt", "b.txt"], ["a.hz", "b.hz", "c.hz"]])
def test_a_forgotten_archive_name_destroys_nothing_even_with_force(names):
    write_tree(".", dict.fromkeys(names, "precious"))
    assert hz("pack", "-f", *names).code == 1
    assert {path.read_text() for path in Path().iterdir()} == {"precious"}


def test_unpack_refuses_to_replace_before_it_writes_anything():
    write_tree("src", {"a": "new", "z": "new"})
    hz_ok("pack", "src", "a.hz")
    write_tree("out", {"src/z": "old"})
    refused = hz("unpack", "a.hz", "out")
    assert refused.code == 1
    assert "out/src/z already exists" in refused.err
    assert os.listdir("out/src") == ["z"]
    hz_ok("unpack", "--skip-existing", "a.hz", "out")
    assert [Path("out/src", name).read_text() for name in "az"] == ["new", "old"]
    hz_ok("unpack", "--force", "a.hz", "out")
    assert Path("out/src/z").read_text() == "new"


def test_a_fifo_or_a_character_device_is_written_in_place():
    write_tree(".", {"a": "1"})
    os.mkfifo("fifo")
    with subprocess.Popen([*HZ, "pack", "-q", "a", "fifo"], env=environment()):
        assert listed("fifo") == ["a"]
    assert Path("fifo").is_fifo()
    assert hz_ok("list", "-", stdin=hz_ok("pack", "a", "/dev/stdout").data).lines == ["a"]


def test_cat_reads_from_a_pipe_in_the_order_given_and_refuses_what_is_no_file():
    write_tree("src", {"a": "1", "b": "2"})
    os.symlink("a", "src/link")
    archive = hz_ok("pack", "src", "-").data
    assert hz_ok("cat", "-", "src/b", "./src/a", "src/b", stdin=archive).out == "212"
    for name, what in (("src", "a folder"), ("src/link", "a symlink to a")):
        result = hz("cat", "-", name, stdin=archive)
        assert result.code == 1
        assert what in result.err


@pytest.mark.parametrize(
    "args", [["list", "-v", "a.hz"], ["cat", "a.hz", "src/0"], ["pack", "src", "-"]]
)
def test_a_closed_output_pipe_ends_hz_quietly(args):
    write_tree("src", dict.fromkeys(map(str, range(300)), "x"))
    hz_ok("pack", "src", "a.hz")
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*HZ, *args], stdout=writing, stderr=subprocess.PIPE, env=environment())
    os.close(writing)
    assert (done.returncode, done.stderr) == (-13, b"")


def test_a_listing_that_cannot_be_written_is_a_failure():
    write_tree(".", {"a": "1"})
    hz_ok("pack", "a")
    with open("/dev/full", "wb") as full:
        done = subprocess.run([*HZ, "list", "a.hz"], stdout=full, stderr=-1, env=environment())
    assert done.returncode == 1
    assert b"no space left" in done.stderr


def test_a_log_gets_one_summary_line_and_no_escape_codes():
    write_tree("src", {"a": "12345"})
    summary = r"Packed a.hz: 2 entries, 5 B in \d+ B, ratio 0\.\d\d, \d+\.\d\d s\n"
    assert re.fullmatch(summary, hz_ok("pack", "src", "a.hz", env={"FORCE_COLOR": "1"}).err)
    assert hz_ok("unpack", "-q", "a.hz", "out").err == ""
    assert "\x1b" not in hz_ok("test", "--progress", "a.hz").err


@pytest.mark.parametrize("columns", [30, 120])
def test_a_terminal_shows_progress_that_fits(columns):
    write_tree("src", {"日本語 [bold]\x1b[5m": "12345"})
    hz_ok("pack", "src", "a.hz")
    code, screen = on_terminal("unpack", "--progress", "a.hz", "out", columns=columns, NO_COLOR="1")
    assert code == 0
    assert "5 B of 5 B" in screen
    assert ("日本語 [bold]\\x1b[5m" in screen) == (columns == 120)
    assert not re.search(r"\x1b\[(5|3\d[\d;]*)m", screen)


@pytest.mark.parametrize("args", [["pack", ".", "-"], ["unpack", "-"]])
def test_an_archive_never_goes_to_or_comes_from_a_terminal(args):
    code, screen = on_terminal(*args)
    assert code == 2
    assert "terminal" in screen
    assert "HZ" not in screen


@pytest.mark.parametrize(
    "args", [["--version"], ["pack", "a"], ["list", "b.hz"], ["unpack", "b.hz", "o"]]
)
def test_everyday_commands_load_no_heavy_module(args):
    write_tree(".", {"a": "1"})
    hz_ok("pack", "a", "b.hz")
    command = [sys.executable, "-X", "importtime", *HZ[1:], *args]
    log = subprocess.run(
        command, capture_output=True, text=True, env=environment(), check=True
    ).stderr
    loaded = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "formats.codec.frame" in loaded
    assert not loaded & {"rich", "zstandard", "dataclasses", "shtab", "tempfile", "subprocess"}
    assert not loaded & {"argparse", "typing", "hashlib", "archiver.reading.chain"}
    assert args[0] != "list" or not loaded & {"copy", "queue", "archiver.base.cgroup"}


@pytest.mark.parametrize(
    ("args", "code", "advice"),
    [
        (["pack", "new.hz", "src"], 1, "The last argument names the archive"),
        (["unpack", "a.hz", "-"], 2, "hz cat"),
        (["-v", "pack", "src"], 2, "Flags come after the command"),
    ],
)
def test_a_habit_from_another_archiver_gets_advice(args, code, advice):
    hz_ok("pack", write_tree("src", {"a": "text"}), "a.hz")
    result = hz(*args)
    assert (result.code, sorted(os.listdir())) == (code, ["a.hz", "src"])
    assert advice in result.err


def test_a_message_is_written_in_one_piece(monkeypatch):
    writes = []
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=writes.append, flush=lambda: None))
    tell("a line")
    assert list(filter(None, writes)) == ["a line\n"]
