import os
import subprocess

import pytest

from tests.helpers import noise, prose, write_tree

FINE_TIME = 1_600_000_000_123_456_789


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(here, monkeypatch):
    monkeypatch.setenv("LC_ALL", "C.UTF-8")


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    """A folder with `tree` in it, which every format can hold."""
    files = {
        "z.txt": prose(3000),
        "a/empty": "",
        "a/one block": "x" * 512,
        "a/large": noise(300_000),
        "a-after-the-folder": "text",
        "größe.txt": "UTF-8",
        "empty folder/": "",
        "run.sh": "#!/bin/sh",
    }
    tree = write_tree(tmp_path_factory.mktemp("plain") / "tree", files)
    (tree / "run.sh").chmod(0o750)
    (tree / "link").symlink_to("a/empty")
    for path in [tree, *tree.rglob("*")]:
        os.utime(path, (1_600_000_000, 1_600_000_000), follow_symlinks=False)
    return tree.parent


@pytest.fixture(scope="session")
def rich(plain, tmp_path_factory):
    """The same, with all that only some formats can hold."""
    tree = tmp_path_factory.mktemp("rich") / "tree"
    subprocess.run(["cp", "-a", plain / "tree", tree], check=True)
    write_tree(tree, {b"not utf-8 \xff": "text", "/".join(["löng" * 40] * 3): "deep"})
    (tree / "long link").symlink_to("t" * 150)
    (tree / "hard link").hardlink_to(tree / "a/large")
    os.mkfifo(tree / "fifo")
    with (tree / "holes").open("wb") as file:
        for number in range(30):
            file.seek(number << 16)
            file.write(noise(4096, number))
        file.truncate(3 << 20)
    os.utime(tree / "z.txt", ns=(FINE_TIME, FINE_TIME))
    os.utime(tree / "a/empty", (-86400, -86400))
    return tree.parent
