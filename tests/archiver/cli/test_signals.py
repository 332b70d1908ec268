"""Ctrl-C, SIGTERM and kill -9 in the middle of the work."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from formats.container.catalog import CONTINUED, UNFINISHED
from tests.crafting import archive, extents, file, part, segment
from tests.helpers import HZ, environment, noise, write_tree
from tests.in_process import regular_files

pytestmark = pytest.mark.usefixtures("quick_folder")
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGKILL]


@contextmanager
def started(*args, program=HZ):
    def hear_ctrl_c():  # a shell starts background jobs deaf to it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [*program, *args]
    with subprocess.Popen(command, env=environment(), preexec_fn=hear_ctrl_c, **pipes) as hz:
        try:
            yield hz
        finally:
            hz.kill()


def wait_for(condition, process):
    deadline = time.monotonic() + 60
    while not condition():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def status_fields(process):
    return Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()


def other_threads(process):
    return sorted({*map(int, os.listdir(f"/proc/{process.pid}/task"))} - {process.pid})


def processor_seconds(process):
    fields = status_fields(process)
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stop(process, number):
    """Sends the signal twice, as a single-file build does. Time is that of the processor."""
    before = processor_seconds(process)
    process.send_signal(number)
    process.send_signal(number)
    if process.returncode is None:
        deadline = time.monotonic() + 60
        while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT | os.WNOHANG):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        assert processor_seconds(process) - before < 1
    assert (process.wait(), process.stderr.read()) == (-number, b"")


def final_names(folder, number):
    """Only kill -9 may leave a temporary file."""
    files = regular_files(folder)
    may_stay = (".hz-",) if number == signal.SIGKILL else ()
    return {name: data for name, data in files.items() if not name.startswith(may_stay)}


@pytest.mark.parametrize("number", SIGNALS)
def test_pack_stops_in_the_middle_of_a_slow_frame_and_keeps_the_old_archive(number):
    two_letters = noise(32 << 20).translate(b"ab" * 128)
    write_tree(".", {"src": two_letters, "out/a.hz": "old"})
    with started("pack", "-9", "-f", "src", "out/a.hz") as process:
        wait_for(lambda: len(other_threads(process)) > 1, process)  # the watcher, and a worker
        assert len(os.listdir("out")) == 2
        stop(process, number)
    assert final_names("out", number) == {"a.hz": b"old"}


@pytest.mark.parametrize("number", SIGNALS)
def test_unpack_stops_in_the_middle_of_a_file_and_keeps_the_old_one(number):
    first = segment(file("a", b"new"), part("b", b"x", 0, UNFINISHED))
    more = [segment(part("b", b"x", n, CONTINUED | UNFINISHED)) for n in range(1, 6)]
    data = archive(first, *more)
    write_tree("out", {"b": "old"})
    with started("unpack", "-f", "-T1", "-", "out") as process:
        process.stdin.write(data[: extents(data)[5].end])
        process.stdin.flush()
        wait_for(lambda: os.path.exists("out/a") and len(os.listdir("out")) == 3, process)
        stop(process, number)
    assert final_names("out", number) == {"a": b"new", "b": b"old"}


@pytest.mark.parametrize("number", SIGNALS)
def test_unpack_stops_while_its_workers_write(number):
    segments = (segment(*(file(f"{s}{n:04}", b"whole") for n in range(9000))) for s in range(4))
    Path("a.hz").write_bytes(archive(*segments))
    with started("unpack", "-T2", "a.hz", "out") as process:
        wait_for(lambda: os.path.exists("out/00001"), process)
        stop(process, number)
    assert set(final_names("out", number).values()) == {b"whole"}


def assert_stops_through_another_thread(process):
    """The main thread sleeps on, as it does when a signal comes just before a blocking call."""
    wait_for(lambda: other_threads(process), process)
    time.sleep(0.3)
    wait_for(lambda: status_fields(process)[0] == "S", process)
    os.kill(other_threads(process)[-1], signal.SIGTERM)  # Linux prefers the thread that is named
    assert (process.wait(20), process.stderr.read()) == (-signal.SIGTERM, b"")


def test_a_signal_is_not_lost_while_the_input_pipe_is_silent():
    data = archive(segment(file("a", b"new")), segment(file("b", b"new")))
    with started("unpack", "-", "out") as process:
        process.stdin.write(data[: extents(data)[1].end])
        process.stdin.flush()
        wait_for(lambda: os.path.exists("out/a"), process)
        assert_stops_through_another_thread(process)


def test_a_signal_is_not_lost_while_the_output_pipe_is_full():
    Path("src").write_bytes(noise(3 << 20))
    with started("pack", "src", "-") as process:
        process.stdout.read(1000)
        assert_stops_through_another_thread(process)


def test_a_signal_is_not_lost_in_a_finalizer():
    script = """if True:
        import signal, time
        from archiver import cli

        class Interrupted:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)

        def main():
            Interrupted()
            time.sleep(20)
            return 0

        cli.main = main
        cli.run()
    """
    with started("-c", script, program=[sys.executable]) as process:
        assert (process.wait(60), process.stderr.read()) == (-signal.SIGTERM, b"")


@pytest.mark.parametrize("descriptor", [3, 4])
def test_the_watchers_descriptors_cannot_swallow_an_archive(descriptor):
    Path("src").write_bytes(b"data")
    with started("pack", "-f", "src", f"/dev/fd/{descriptor}") as process:
        assert process.wait(60) == 1


def test_a_second_ctrl_c_ends_a_clean_up_that_hangs():
    script = """if True:
        import os, time
        from archiver import cli

        def main():
            try:
                os.write(1, b"working\\n")
                time.sleep(100)
            finally:
                os.write(1, b"cleaning up\\n")
                time.sleep(100)

        cli.main = main
        cli.run()
    """
    with started("-c", script, program=[sys.executable]) as process:
        for stage in (b"working\n", b"cleaning up\n"):
            assert process.stdout.readline() == stage
            process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (-signal.SIGINT, b"")
