"""Standard streams that are non-blocking, slow or silent."""

import fcntl
import json
import os
import pty
import re
import select
import subprocess
import threading
import time
from pathlib import Path

import pytest

from tests.helpers import HZ, environment, write_tree
from tests.in_process import run

pytestmark = pytest.mark.usefixtures("here")


def wait_until_stuck(process):
    """Until it has ended, or has been asleep for a while."""
    asleep = 0
    while asleep < 5 and process.poll() is None:
        state = Path(f"/proc/{process.pid}/stat").read_text().rpartition(") ")[2][0]
        asleep = asleep + 1 if state == "S" else 0
        time.sleep(0.01)


@pytest.mark.parametrize(
    ("args", "stream"),
    [
        (["list", "a.hz"], "stdout"),
        (["test", "a.hz", "--against", "empty"], "stdout"),
        (["test", "-qv", "a.hz"], "stderr"),
    ],
)
def test_a_full_non_blocking_pipe_loses_no_line(args, stream):
    names = [f"{'n' * 200}{number:03}" for number in range(100)]
    write_tree(".", {"empty/": "", **dict.fromkeys(names, "")})
    run("pack", *names, "a.hz")
    reading, writing = os.pipe()
    fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)
    os.set_blocking(writing, False)
    with subprocess.Popen([*HZ, *args], env=environment(), **{stream: writing}) as process:
        os.close(writing)
        wait_until_stuck(process)
        with open(reading) as pipe:
            assert [line.split()[-1] for line in pipe] == names


def fed_in_two_parts(args, first, second):
    reading, writing = os.pipe()
    os.set_blocking(reading, False)
    os.write(writing, first)
    with subprocess.Popen([*HZ, *args], stdin=reading, stdout=-1, env=environment()) as process:
        wait_until_stuck(process)
        os.write(writing, second)
        os.close(writing)
        out = process.stdout.read()
    os.close(reading)
    assert process.returncode == 0
    return out


@pytest.mark.parametrize(
    ("args", "check", "expected"),
    [
        (["--files-from", "-"], ["list", "a.hz"], "a\nb\n"),
        (["--exclude-from", "-", "a", "b", "c"], ["list", "a.hz"], "c\n"),
        (["-"], ["cat", "a.hz", "stdin"], "a\nb\n"),
    ],
)
def test_pack_takes_no_pause_in_non_blocking_input_for_its_end(args, check, expected):
    write_tree(".", dict.fromkeys("abc", ""))
    fed_in_two_parts(["pack", *args, "a.hz"], b"a\n", b"b\n")
    assert run(*check).out == expected


@pytest.mark.parametrize(
    ("args", "first", "second"), [(["-"], b"a", b"b"), (["--weights", "@-"], b"a,1\n", b"b,1\n")]
)
def test_explain_takes_no_pause_in_non_blocking_input_for_its_end(args, first, second):
    result = json.loads(fed_in_two_parts(["explain", "--json", *args], first, second))
    assert [symbol["symbol"] for symbol in result["symbols"]] == ["a", "b"]


def test_progress_moves_while_the_work_reports_nothing():
    ours, theirs = pty.openpty()
    env = environment(TERM="xterm", COLUMNS="100")
    with subprocess.Popen([*HZ, "pack", "-"], stdin=-1, stderr=theirs, env=env) as process:
        screen = b""
        while len(set(re.findall(rb"\d:\d\d so far", screen))) < 2:
            assert select.select([ours], [], [], 60)[0], screen
            screen += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert process.returncode == 0


def test_progress_does_without_threads_of_its_own(monkeypatch):
    start = threading.Thread.start

    def start_workers_only(thread):
        if thread.name != "hz-worker":
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_workers_only)
    write_tree(".", {"a": "12345"})
    result = run("pack", "--progress", "a")
    assert result.code == 0
    assert "Packing: 5 B" in result.err
