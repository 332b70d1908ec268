import re
import shutil
import subprocess

import pytest

from archiver.cli.parser import COMMANDS, whole_parser
from scripts.manual_page import PAGE, manual_page


def test_the_page_is_what_the_parser_gives():
    assert PAGE.read_text() == manual_page(), "Run `python -m scripts.manual_page`."


@pytest.mark.skipif(not shutil.which("man"), reason="there is no `man` here")
def test_man_shows_every_command_and_flag_without_a_warning(tmp_path):
    (tmp_path / "hz.1").write_text(manual_page())
    done = subprocess.run(["man", "--warnings", "-l", tmp_path / "hz.1"], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    common, *parts = re.split(r"^HZ ([A-Z]+)$", done.stdout.decode(), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    for name in COMMANDS:
        parser = whole_parser()._subparsers._group_actions[0].choices[name]
        flags = {flag for flag in parser._option_string_actions if flag.startswith("--")}
        assert flags <= set(re.findall(r"--[\w-]+", common + sections[name.upper()]))
