"""The builds of `make binary`, away from the checkout and with an empty environment.

`make test-binary` runs these tests; `make test` leaves them out.
"""

import json
import os
import pty
import shutil
import signal
import subprocess
from contextlib import suppress
from xml.etree import ElementTree

import pytest

from archiver.cli.parser import COMMANDS
from tests.helpers import ROOT, Result, hz_ok, noise, prose, snapshot, write_tree
from tests.mounting import needs_fuse, unmounting

WIDE_NAME = "漢字 🎉.文書"


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    return {
        "file": shutil.copy(ROOT / "dist/hz", tmp_path_factory.mktemp("alone")),
        "folder": shutil.copytree(
            ROOT / "dist/hz-folder", tmp_path_factory.mktemp("apart") / "hz", symlinks=True
        )
        / "hz",
    }


@pytest.fixture(params=["file", "folder"])
def program(programs, request):
    return programs[request.param]


@pytest.fixture
def run(program, tmp_path):
    def run(*args, stdin=b"", env=None, code=0):
        done = subprocess.run(
            [program, *args], input=stdin, capture_output=True, cwd=tmp_path, env=env or {}
        )
        result = Result(done.returncode, done.stdout, done.stderr.decode())
        assert result.code == code and "Traceback" not in result.err, result.err
        return result

    return run


@pytest.fixture
def tree(tmp_path):
    files = {"a.txt": prose(200_000), "sub/noise": noise(5000), WIDE_NAME: "wide", b"\xff": "raw"}
    tree = write_tree(tmp_path / "tree", files)
    (tree / "link").symlink_to("a.txt")
    return tree


def on_terminal(program, *args, cwd):
    controller, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen([program, *args], cwd=cwd, env={}, **streams) as process:
        os.close(terminal)
        shown = b""
        with open(controller, "rb", buffering=0) as screen, suppress(OSError):
            while data := screen.read(4096):
                shown += data
    assert process.returncode == 0, shown
    return shown.decode()


def test_the_single_file_is_at_most_15_mb():
    assert (ROOT / "dist/hz").stat().st_size <= 15_000_000


def test_it_runs_on_the_same_kernel_as_the_checkout(run):
    assert run("--version").out == hz_ok("--version").out
    assert "slow" not in run("--version").out


def test_every_command_has_help(run):
    assert "Examples:" in run("--help").out
    for command in COMMANDS:
        assert f"Usage: hz {command}" in run(command, "--help").out


def test_a_tree_goes_through_pack_list_cat_test_and_unpack(run, tree, tmp_path):
    run("pack", "tree")
    archive = (tmp_path / "tree.hz").read_bytes()
    assert archive == hz_ok("pack", tree, "-").data
    assert f"tree/{WIDE_NAME}" in run("list", "-v", "tree.hz").out
    assert run("cat", "tree.hz", f"tree/{WIDE_NAME}").out == "wide"
    run("test", "tree.hz", "--against", ".")
    run("unpack", "-", "copy", stdin=archive)
    assert snapshot(tmp_path / "copy/tree") == snapshot(tree)


def test_an_archive_is_updated_cut_down_and_summed_up(run, tree, tmp_path):
    shutil.copytree(tree, tmp_path / "own", symlinks=True)
    run("pack", "--best", "own")
    (tmp_path / "own/new.txt").write_text("new")
    run("pack", "--update", "own")
    run("remove", "own.hz", "own/a.txt")
    assert run("cat", "own.hz", "own/new.txt").out == "new"
    run("cat", "own.hz", "own/a.txt", code=1)
    assert json.loads(run("info", "--json", "own.hz").out)["level"] == 10


def test_a_protected_archive_is_made_repaired_and_opened(run, tree, tmp_path):
    recipient = run("keygen", "key").out.strip()
    run("pack", "--recipient", recipient, "--recovery", "50", "--volume-size", "20K", "tree")
    (tmp_path / "tree.hz.002").unlink()
    assert "tree.hz.002 is missing" in run("test", "-i", "key", "tree.hz", code=4).err
    run("repair", "tree.hz")
    run("unpack", "-i", "key", "tree.hz", "copy")
    assert snapshot(tmp_path / "copy/tree") == snapshot(tree)


def test_a_passphrase_works_through_pipes(run, tree):
    secret = {"HZ_PASSPHRASE": "correct horse"}
    archive = run("pack", "--encrypt", "tree", "-", env=secret).data
    assert "needs a passphrase" in run("list", "-", stdin=archive, code=1).err
    assert run("cat", "-", f"tree/{WIDE_NAME}", stdin=archive, env=secret).out == "wide"


@pytest.mark.parametrize("suffix", ["zip", "tar.gz", "tar.bz2", "tar.xz", "tar.zst"])
def test_convert_has_every_compressor(run, tree, tmp_path, suffix):
    path = {"PATH": os.environ["PATH"]} if suffix == "tar.zst" else None
    run("pack", "tree")
    run("convert", "tree.hz", f"a.{suffix}", env=path)
    run("convert", f"a.{suffix}", "back.hz", env=path)
    assert run("cat", "back.hz", "tree/a.txt").data == (tree / "a.txt").read_bytes()


def test_the_reference_decoder_is_there_too(run, tree):
    run("pack", "tree")
    result = run("cat", "tree.hz", "tree/a.txt", env={"HZ_KERNEL": "python"})
    assert result.data == (tree / "a.txt").read_bytes()


def test_stats_compares_with_zstd(run, tree):
    assert "zstd -3" in run("pack", "--stats", "tree").out
    result = json.loads(run("stats", "--json", "-", stdin=hz_ok("pack", tree, "-").data).out)
    assert result["input_bytes"] == 205_007


def test_explain_reads_weights_and_archives_and_draws(run, tree, tmp_path):
    (tmp_path / "weights").write_text("a;2\r\nb;3\r\nc;5\r\nd;8\r\n", "utf-16")
    assert json.loads(run("explain", "--json", "--weights", "@weights").out)["total_bits"] == 33
    run("explain", "--text", "abracadabra", "--adaptive", "--svg", "a.svg", "--dot", "a.dot")
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    run("pack", "tree")
    assert "literals" in run("explain", "tree.hz", "--block", "0").out


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_completions_are_those_of_the_checkout(run, shell):
    assert run("completions", shell).out == hz_ok("completions", shell).out


def test_failures_keep_their_exit_codes_and_hints(run, tree):
    run("unpack", "absent.hz", code=1)
    assert "hz pack" in run("pakc", code=2).err
    run("unpack", "--salvage", "-", "copy", stdin=hz_ok("pack", tree, "-").data[:-9], code=4)


def test_wide_names_show_on_a_terminal(program, tmp_path):
    write_tree(tmp_path, {WIDE_NAME: prose(1000)})
    assert WIDE_NAME in on_terminal(program, "pack", "--progress", WIDE_NAME, "a.hz", cwd=tmp_path)
    assert ".文書" in on_terminal(program, "stats", "a.hz", cwd=tmp_path)
    assert "🎉" in on_terminal(program, "explain", "--text", WIDE_NAME, cwd=tmp_path)


@pytest.mark.parametrize("own_path", [None, "/opt/lib"])
def test_git_does_not_inherit_the_bundles_libraries(run, tmp_path, own_path):
    git = f'#!/bin/sh\necho "${{LD_LIBRARY_PATH-None}}" > "{tmp_path}/seen"\n'
    repository = {f"project/.git/{part}": "" for part in ("HEAD", "objects/", "refs/")}
    write_tree(tmp_path, {"bin/git": git, **repository})
    (tmp_path / "bin/git").chmod(0o755)
    env = {"PATH": str(tmp_path / "bin")} | ({"LD_LIBRARY_PATH": own_path} if own_path else {})
    run("pack", "--gitignore", "project", env=env)
    assert (tmp_path / "seen").read_text() == f"{own_path}\n"


def test_ctrl_c_is_one_clean_stop(program, tmp_path):
    write_tree(tmp_path, {"source": prose(1_000_000) * 9, "scratch/": ""})
    before = snapshot(tmp_path).keys()
    archive = hz_ok("pack", "-0", tmp_path / "source", "-").data
    with subprocess.Popen(
        [program, "unpack", "-", "copy"],
        cwd=tmp_path,
        env={"TMPDIR": str(tmp_path / "scratch")},
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell starts its background jobs with this signal ignored, and hz would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        # A pipe holds far less than this, so hz is at work when the write returns.
        process.stdin.write(archive[:-100_000])
        process.stdin.flush()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does: to the launcher and to hz
        assert process.wait(10) == -signal.SIGINT
        assert process.stderr.read() == b""
    assert snapshot(tmp_path).keys() - {"copy"} == before


def test_grep_searches(run, tree):
    run("pack", "tree")
    assert run("grep", "-i", "^WIDE$", "tree.hz").out == f"tree/{WIDE_NAME}:wide\n"


@needs_fuse
def test_a_mount_outlives_the_first_process_and_its_unpacked_folder(run, tree, tmp_path):
    env = {"HZ_PASSPHRASE": "a long enough secret", "TMPDIR": str(tmp_path)}
    run("pack", "--encrypt", "tree", env=env)
    with unmounting(tmp_path / "view") as view:
        run("mount", "tree.hz", "view", env=env)
        assert not list(tmp_path.glob("_MEI*"))
        assert snapshot(view / "tree") == snapshot(tree)


def test_a_closed_pipe_ends_it_quietly(program, tree):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [program, "pack", tree, "-"], stdout=writing, stderr=subprocess.PIPE, env={}
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (-signal.SIGPIPE, b"")


def test_only_the_folder_build_runs_with_a_noexec_temporary_folder(programs, tmp_path):
    # The mount exists only in a namespace that ends with the command.
    script = 'mount -t tmpfs -o noexec none "$0" && exec env -i TMPDIR="$0" "$@"'
    confined = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path]
    if subprocess.run([*confined, "/bin/true"]).returncode:
        pytest.skip("this system lets no process make a mount of its own")
    codes = {
        kind: subprocess.run([*confined, program, "--version"], capture_output=True).returncode
        for kind, program in programs.items()
    }
    assert codes["folder"] == 0 != codes["file"]
