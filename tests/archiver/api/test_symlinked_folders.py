"""In fsspec, every call agrees about a path that leads through a symlink."""

import os
from pathlib import Path

import pytest

import archiver
from tests.helpers import write_tree

fsspec = pytest.importorskip("fsspec")


def test_a_path_through_a_symlinked_folder_exists_and_can_be_copied(here):
    write_tree("t", {"d/a": "1", "d/sub/b": "22"})
    os.symlink("d", "t/l")
    archiver.pack("t", "a.hz")
    fs = fsspec.filesystem("hz", fo="a.hz")
    assert (fs.exists("t/l/a"), fs.exists("t/l/none"), fs.isdir("t/l/sub")) == (True, False, True)
    assert [(info["name"], info["size"]) for info in fs.ls("t/l/sub")] == [("t/l/sub/b", 2)]
    fs.get("t/l/a", "copy")
    assert Path("copy").read_text() == "1"
    fs.close()
