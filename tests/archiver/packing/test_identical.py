"""Every source stores identical large files once, and only identical ones."""

import io
import os
import tempfile

import pytest

import archiver
from archiver.packing import identical
from tests.helpers import noise, write_tree

pytestmark = pytest.mark.usefixtures("here")

FIRST = noise(150_000)
FILES = {
    "first": FIRST,
    "copy": FIRST,
    "last byte": FIRST[:-1] + bytes([FIRST[-1] ^ 1]),
    "longer": FIRST + b"!",
    "shorter": FIRST[:-1],
    "copy of longer": FIRST + b"!",
}


def written_whole(writer, name, data):
    writer.write(name, data)


def written_in_steps(writer, name, data):
    with writer.open(name) as file:
        for start in range(0, len(data), 7001):
            file.write(data[start : start + 7001])


def added_from_disk(writer, name, data):
    write_tree(".", {name: data})
    writer.add(name)


def stored_files(add):
    """About how many of FILES take room in the archive. All must come back."""
    stream = io.BytesIO()
    with archiver.Writer(stream, level=0, frame_size=1 << 16) as writer:
        for name, data in FILES.items():
            add(writer, name, data)
    with archiver.Archive(io.BytesIO(stream.getvalue())) as archive:
        assert {entry.path: archive.read(entry) for entry in archive} == FILES
    return round(len(stream.getvalue()) / len(FIRST))


@pytest.mark.parametrize("add", [written_whole, written_in_steps, added_from_disk])
@pytest.mark.parametrize("memory", [100_000, 1 << 20], ids=["spooled", "in memory"])
def test_copies_are_stored_once_and_near_copies_in_full(monkeypatch, add, memory):
    monkeypatch.setattr(identical, "_MAX_HELD_IN_MEMORY", memory)
    assert stored_files(add) == 4


def test_without_a_temporary_folder_a_large_copy_is_stored_in_full(monkeypatch):
    monkeypatch.setattr(identical, "_MAX_HELD_IN_MEMORY", 100_000)
    monkeypatch.setattr(tempfile, "tempdir", os.path.abspath("missing"))
    assert stored_files(written_in_steps) == 6


def test_a_copy_outlives_an_original_that_is_given_up():
    stream = io.BytesIO()
    with pytest.raises(archiver.Incomplete), archiver.Writer(stream, level=0) as writer:
        with pytest.raises(KeyError), writer.open("first") as file:
            file.write(FIRST)
            file.close()
            raise KeyError
        writer.write("copy", FIRST)
    archiver.unpack(io.BytesIO(stream.getvalue()), "out", only="copy")
    with open("out/copy", "rb") as file:
        assert file.read() == FIRST
