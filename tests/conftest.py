import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.helpers import Result, environment

NOBODY = 65534

# hz's modules are loaded first, since an ordinary user may not be allowed to read the checkout
# or the Python that runs the tests.
_AS_NOBODY = f"""
import base64, copy, difflib, encodings.utf_16, fcntl, grp, json, os, pwd, queue, selectors, shlex
import signal, tempfile, unicodedata
import importlib, pkgutil, archiver.cli.parser, formats
for package in (archiver, formats):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not any(part in module.name for part in ("stats", "explain", "filesystem", "progress")):
            importlib.import_module(module.name)
archiver.cli.parser.whole_parser()
if os.geteuid() == 0:
    os.setgroups([])
    os.setgid({NOBODY})
    os.setuid({NOBODY})
archiver.cli.run()
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def as_user(monkeypatch):
    """Runs hz as an ordinary user, in a new working folder that this user owns."""
    folder = Path(tempfile.mkdtemp())
    monkeypatch.chdir(folder)

    def run(*args, stdin=b""):
        if os.geteuid() == 0:
            subprocess.run(["chown", "-hR", f"{NOBODY}:{NOBODY}", folder], check=True)
        command = [sys.executable, "-c", _AS_NOBODY, *args]
        done = subprocess.run(command, input=stdin, capture_output=True, env=environment())
        assert b"Traceback" not in done.stderr, done.stderr
        return Result(done.returncode, done.stdout, done.stderr.decode())

    yield run
    subprocess.run(["chmod", "-R", "u+rwX", folder], check=True)
    shutil.rmtree(folder)


@pytest.fixture
def quick_folder(monkeypatch):
    """An empty working folder, in memory if possible: for tests that unpack thousands of times."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.path.isdir("/dev/shm") else None) as path:
        monkeypatch.chdir(path)
        yield
