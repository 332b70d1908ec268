"""The walk in C gives the archive that the walk in Python gives."""

import io
import os
import random

import pytest

import archiver
from tests.helpers import noise, write_tree

pytestmark = pytest.mark.usefixtures("quick_folder")


def packed(**options):
    stream = io.BytesIO()
    archiver.pack("src", stream, level=0, frame_size=1 << 17, **options)
    return stream.getvalue()


def random_tree(seed):
    """Deeper than a batch goes, wider than it takes, and with all that stops it."""
    rng, folders = random.Random(seed), ["src"]
    os.mkdir("src")
    for number in range(1500):
        name = rng.choice(["a", "a.", "a-", "\u00e9", "\udcff", "z" * 200]) + str(number)
        path = f"{rng.choice([folders[-1], folders[-1], folders[0], rng.choice(folders)])}/{name}"
        kind = rng.random()
        if kind < 0.2 and len(path) < 3000:
            os.mkdir(path)
            folders.append(path)
            if kind < 0.1:
                os.setxattr(path, "user.folder", b"%d" % number)
        elif kind < 0.22:
            os.symlink("a", path)
        else:
            write_tree(".", {path: noise(rng.choice([0, 9, 900, 70_000 * (kind > 0.95)]), number)})
            if 0.5 < kind < 0.9:
                for letter in rng.sample("abcdefghijklmnopqr", rng.choice([1, 1, 2, 17])):
                    os.setxattr(path, f"user.{letter}", b"v" * rng.choice([0, 3, 3, 300, 2000]))
            if kind > 0.99:
                os.link(path, path + "l")
    write_tree(".", {"src/" + "deep/" * 30 + "end": "x"})


@pytest.mark.parametrize("seed", range(3))
def test_any_tree_gives_the_same_archive(monkeypatch, seed):
    monkeypatch.setattr("archiver.packing.drafts.MAX_ROWS", 300)
    monkeypatch.setattr("archiver.packing.drafts._MAX_TEXT", 40_000)
    monkeypatch.setattr("archiver.packing.drafts._MAX_DETAILS", 60)
    random_tree(seed)
    before = os.listdir("/proc/self/fd")
    batched = packed(), packed(exclude="*7")
    assert os.listdir("/proc/self/fd") == before
    monkeypatch.setattr("archiver.fs.batching.AVAILABLE", False)
    assert (packed(), packed(exclude="*7")) == batched


def test_a_folder_with_more_names_than_a_batch_can_list_is_whole():
    names = [f"wide/{number:05}" + "x" * 200 for number in range(3000)]
    write_tree("src", dict.fromkeys(names, ""))
    with archiver.Archive(io.BytesIO(packed())) as archive:
        assert [entry.path for entry in archive][2:] == [f"src/{name}" for name in names]


def test_volumes_deep_inside_the_source_are_left_out():
    write_tree("src", {"a": noise(1 << 20) * 30, "b/c/d": "x"})
    archiver.pack("src", "src/b/c/out.hz", level=0, volume_size=60_000, threads=1)
    with archiver.Archive("src/b/c/out.hz") as archive:
        assert [entry.path for entry in archive] == [
            "src",
            "src/a",
            "src/b",
            "src/b/c",
            "src/b/c/d",
        ]
