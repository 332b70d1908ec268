"""Real mounts for tests."""

import os
import subprocess
from contextlib import contextmanager

import pytest

needs_fuse = pytest.mark.skipif(
    not os.access("/dev/fuse", os.R_OK | os.W_OK), reason="/dev/fuse cannot be used here"
)


@contextmanager
def unmounting(folder):
    """Makes an empty folder, and unmounts it afterwards, which ends the process that serves it."""
    os.mkdir(folder)
    try:
        yield folder
    finally:
        subprocess.run(["fusermount3", "-uzq", folder], capture_output=True)
