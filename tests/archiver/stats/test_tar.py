"""The stream that zstd gets is the one that GNU tar writes."""

import os
import shutil
import subprocess

import pytest

import archiver
from archiver.base.options import PackOptions
from archiver.converting.tar_writing import tar_stream
from archiver.reading.reader import Reader
from archiver.sources.disk.paths import SourcePath
from archiver.stats.subjects import InArchive, OnDisk
from tests.helpers import noise, prose, write_tree

pytestmark = pytest.mark.skipif(
    not shutil.which("tar") or b"GNU" not in subprocess.check_output(["tar", "--version"]),
    reason="needs GNU tar",
)


def stream_of(subject):
    return b"".join(bytes(chunk) for chunk in tar_stream(subject.entries()))


def write_with_holes(path, pieces, size):
    with path.open("wb") as file:
        for number in range(pieces):
            file.seek(number << 20)
            file.write(noise(1 << 16, number))
        file.truncate(size)


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    files = {
        "a/empty": "",
        "a/one block": "x" * 512,
        "a-after-the-folder": prose(3000),
        b"not utf-8 \xff": "text",
        "first copy": noise(100_000),
        "second copy": noise(100_000),
        "several segments": prose(100_000) * 90,
        "empty folder/": "",
        **{"n" * length: "around the size of the name field" for length in (94, 95, 96)},
        "/".join(["long" * 50] * 4): "deep",
    }
    tree = write_tree(tmp_path_factory.mktemp("tar") / "tree", files)
    (tree / "short link").symlink_to("a/empty")
    (tree / "long link").symlink_to("t" * 101)
    (tree / "z hard link").hardlink_to(tree / "a/one block")
    os.mkfifo(tree / "fifo")
    os.utime(tree / "a/empty", (-86400, -86400))
    for pieces in (1, 3, 4, 30):
        write_with_holes(tree / f"holes {pieces}", pieces, 32 << 20)
    return tree


@pytest.fixture(scope="module")
def expected(tree):
    command = ["tar", "--format=gnu", "--sort=name", "--sparse", "-cf", "-", tree.name]
    return subprocess.check_output(command, cwd=tree.parent)


def test_a_folder_gives_the_bytes_of_gnu_tar(tree, expected):
    assert stream_of(OnDisk([SourcePath(b"tree", bytes(tree))], PackOptions())) == expected


def test_an_archive_gives_the_bytes_of_gnu_tar(tree, expected, tmp_path):
    archiver.pack([tree], tmp_path / "tree.hz", level=0)
    with Reader(bytes(tmp_path / "tree.hz")) as reader:
        assert stream_of(InArchive(reader)) == expected
