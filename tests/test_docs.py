"""The manual's examples run as they are written."""

import os
import re
import subprocess
import sys

import pytest

from archiver.cli.parser import COMMANDS, whole_parser
from tests.helpers import ROOT, environment, hz_ok, write_tree

pytestmark = pytest.mark.usefixtures("here")

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLES = {
    "photos/notes.txt": "where and when",
    "src/main.py": "print(1)",
    "docs/guide.md": "# Guide",
    "dir/a.txt": "a",
    "list": "dir/a.txt\n",
}


def page(name):
    return (ROOT / "docs" / name).read_text()


def run_in_shell(commands):
    write_tree(".", SAMPLES)
    script = f'hz() {{ "{sys.executable}" -m archiver "$@"; }}\n' + "\n".join(commands)
    subprocess.run(["bash", "-euo", "pipefail", "-c", script], env=environment(), check=True)


def test_the_command_reference_runs():
    blocks = re.findall(r"```sh\n(.*?)```", page("commands.md"), re.DOTALL)
    assert len(blocks) == page("commands.md").count("```sh") > 0
    run_in_shell(blocks)


def test_the_examples_of_converting_run():
    run_in_shell(re.findall(r"```sh\n(.*?)```", page("convert.md"), re.DOTALL))
    assert hz_ok("cat", "piped.hz", "photos/notes.txt").out == SAMPLES["photos/notes.txt"]


def test_the_examples_of_backups_run():
    run_in_shell(re.findall(r"```sh\n(.*?)```", page("backups.md"), re.DOTALL))
    assert hz_ok("cat", "v2.hz", "main.py").out == SAMPLES["src/main.py"] + "print(2)\n"


def test_the_table_of_habits_runs():
    commands = re.findall(r"\| `([^`]*hz [^`]*)` \|$", page("habits.md"), re.MULTILINE)
    assert len(commands) == 21
    run_in_shell(commands)


def test_the_api_examples_run(capsys):
    write_tree(".", SAMPLES)
    for block in re.findall(r"```python\n(.*?)```", page("api.md"), re.DOTALL):
        exec(block, {})
    assert capsys.readouterr().out == "photos 0\nphotos/notes.txt 14\n"


def test_the_archive_on_the_format_page_opens():
    rows = re.findall(r"^ +\d+  ((?:[0-9a-f]{2} ?)+)", page("format.md"), re.MULTILINE)
    assert hz_ok("cat", "-", "a", stdin=bytes.fromhex("".join(rows))).out == "hi\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_in_the_manual(command):
    manual = "".join(path.read_text() for path in PAGES)
    parser = whole_parser()._subparsers._group_actions[0].choices[command]
    flags = [flag for flag in parser._option_string_actions if flag.startswith("--")]
    assert [flag for flag in flags if flag not in manual] == []


def test_every_link_leads_to_a_file():
    broken = [
        (path.name, target)
        for path in PAGES
        for target in re.findall(r"\]\((?!https:|#)([^)#]+)", path.read_text())
        if not os.path.exists(path.parent / target)
    ]
    assert broken == []
