"""The completions, tried with the Tab key in the real shells."""

import os
import pty
import select
import shutil
import subprocess

import pytest

from tests.helpers import hz_ok, write_tree

SHELLS = {
    "bash": (["--norc", "--noprofile"], ""),
    "zsh": (["--no-rcs"], "autoload compinit; compinit -u -D; "),
}
TYPED_AND_MEANT = {
    "unp\t": "unpack",
    "pack --repro\t": "pack|--reproducible",
    "pack -9 pho\ttwo\t": "pack|-9|photos/two words.jpg",
    "pack -T 2 not\t -f pho\ttwo\t": "pack|-T|2|notes.txt|-f|photos/two words.jpg",
    "pack --files-from not\t": "pack|--files-from|notes.txt",
    "unpack bac\t n\tx": "unpack|backup.hz|new/x",
    "unpack -f bac\t --skip\t": "unpack|-f|backup.hz|--skip-existing",
    "test backup.hz --against n\tx": "test|backup.hz|--against|new/x",
    "stats -1 bac\t": "stats|-1|backup.hz",
    "stats --level=1 bac\t": "stats|--level=1|backup.hz",
    "explain not\t --shan\t": "explain|notes.txt|--shannon-fano",
    "completions z\t": "completions|zsh",
}


def type_line(controller, line):
    """Returns once the shell shows its prompt again."""
    os.write(controller, line.encode() + b"\n")
    wait_for_prompt(controller)


def wait_for_prompt(controller):
    shown = b""
    while b"ready>" not in shown.rpartition(b"\n")[2]:
        assert select.select([controller], [], [], 30)[0], shown
        shown += os.read(controller, 4096)


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes_commands_flags_and_paths(shell, tmp_path):
    if not shutil.which(shell):
        pytest.skip(f"needs {shell}")
    flags, preparation = SHELLS[shell]
    files = dict.fromkeys(("backup.hz", "notes.txt", "new/", "photos/two words.jpg"), "")
    write_tree(tmp_path, {**files, "script": hz_ok("completions", shell).out})
    controller, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "TERM": "vt100", "PS1": "ready>"}
    shell_process = subprocess.Popen(
        [shell, *flags], cwd=tmp_path, env=env, start_new_session=True, **streams
    )
    try:
        wait_for_prompt(controller)
        type_line(controller, 'hz() { local IFS="|"; echo "$*" >> log; }')
        type_line(controller, f"{preparation}source <(cat script)")
        for typed in TYPED_AND_MEANT:
            type_line(controller, f"hz {typed}")
    finally:
        shell_process.kill()
        shell_process.wait()
        os.close(controller)
        os.close(terminal)
    assert (tmp_path / "log").read_text().splitlines() == list(TYPED_AND_MEANT.values())


@pytest.mark.skipif(not shutil.which("fish"), reason="needs fish")
def test_fish_completes_commands_flags_and_paths(tmp_path):
    offers = {
        "unp": ["unpack"],
        "pack --repro": ["--reproducible"],
        "x a.hz --skip": ["--skip-existing"],
        "pack test --again": [],
        "pack -9 not": ["notes.txt"],
        "pack -T not": [],
        "test a.hz --against n": ["new/"],
        "completions fi": ["fish"],
    }
    write_tree(tmp_path, {"notes.txt": "", "new/": "", "script": hz_ok("completions", "fish").out})
    asking = "; echo =; ".join(f"complete -C 'hz {typed}'" for typed in offers)
    command = ["fish", "--no-config", "-c", f"source script; {asking}"]
    env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    answers = [[line.split()[0] for line in part.splitlines()] for part in done.stdout.split("=\n")]
    assert (answers, done.stderr) == (list(offers.values()), "")
