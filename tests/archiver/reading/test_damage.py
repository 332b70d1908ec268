"""Archives that have met with an accident."""

import gzip
import io
import os
import re
import shutil
import tarfile
import zipfile

import pytest
import zstandard

from tests.crafting import EVERY_FILE, archive, every_kind, extents, file, segment
from tests.helpers import hz
from tests.in_process import SOURCES, read, regular_files

pytestmark = pytest.mark.usefixtures("quick_folder")
each_source = pytest.mark.parametrize("source", SOURCES)
INTACT = every_kind()


def refusal(data, source):
    """Requires exit 4 of `test` and `unpack`, and no wrong file. Returns the message."""
    tested = read("test", data, "-T1", source=source)
    unpacked = read("unpack", data, "out", "-T1", source=source)
    assert (tested.code, unpacked.code) == (4, 4)
    message = tested.err.splitlines()[-2:]
    assert unpacked.err.splitlines()[-len(message) :] == message
    if os.path.exists("out"):
        assert regular_files("out").items() <= EVERY_FILE.items()
        shutil.rmtree("out")
    return message[0]


def place_in(message):
    return int(re.search(r"byte ([\d,]+)", message)[1].replace(",", ""))


@each_source
def test_the_intact_archive_is_accepted(source):
    assert read("test", INTACT, source=source).code == 0
    result = read("unpack", INTACT, "out", source=source)
    assert (result.code, result.err.count("a device needs --preserve-all")) == (3, 2)
    assert regular_files("out") == EVERY_FILE


@each_source
@pytest.mark.slow
def test_a_change_of_any_byte_is_refused_with_its_record(source):
    starts = [0] + [extent.start for extent in extents(INTACT)]
    for position in range(len(INTACT)):
        changed = bytearray(INTACT)
        changed[position] ^= 1 << position % 8
        message = refusal(bytes(changed), source)
        assert "is damaged" in message
        assert place_in(message) == max(start for start in starts if start <= position)


@each_source
@pytest.mark.slow
def test_a_cut_at_any_length_is_refused_with_that_length(source):
    for length in range(1, len(INTACT)):
        message = refusal(INTACT[:length], source)
        assert "is cut short" in message
        assert place_in(message) == length


@each_source
@pytest.mark.parametrize("more", [b"\0", bytes(5000), INTACT], ids=["byte", "padding", "archive"])
def test_appended_bytes_are_refused(source, more):
    assert place_in(refusal(INTACT + more, source)) == len(INTACT)


@each_source
@pytest.mark.parametrize("order", [(0, 2), (0, 1, 1, 2), (1, 0, 2)])
def test_missing_repeated_and_reordered_segments_are_noticed(source, order):
    records = [INTACT[start:end] for start, _, end in extents(INTACT)]
    data = b"".join([INTACT[:20], *(records[number] for number in order), *records[3:]])
    assert "is damaged" in refusal(data, source)


@each_source
def test_a_segment_from_another_archive_is_noticed_even_in_its_own_place(source):
    one, other = (archive(segment(file("a", data))) for data in (b"old", b"new"))
    index = extents(one)[1].start
    assert extents(other)[1].start == index
    result = read("test", other[:index] + one[index:], source=source)
    assert result.code == 4
    assert "does not describe the segments" in result.err


def test_cat_gives_no_byte_of_a_damaged_frame_and_all_of_an_intact_one():
    changed = bytearray(INTACT)
    changed[extents(INTACT)[0].end - 1] ^= 1
    damaged, spared = (read("cat", bytes(changed), path) for path in ("d/plain", "long"))
    assert (damaged.code, damaged.data) == (4, b"")
    assert (spared.code, spared.data) == (0, EVERY_FILE["long"])


def other_formats():
    tar, zipped = io.BytesIO(), io.BytesIO()
    with tarfile.open(fileobj=tar, mode="w") as packer:
        packer.addfile(tarfile.TarInfo("a"))
    with zipfile.ZipFile(zipped, "w") as packer:
        packer.writestr("a", "text")
    return {
        "it is empty": b"",
        "a zip archive": zipped.getvalue(),
        "a tar archive": tar.getvalue(),
        "a gzip file": gzip.compress(tar.getvalue()),
        "a zstd file": zstandard.compress(tar.getvalue()),
        "not an hz archive": b"plain text\n",
    }


@each_source
@pytest.mark.parametrize("verdict", other_formats())
def test_another_format_is_named(source, verdict):
    commands = [["test"], ["info"], ["unpack", "out", "--salvage"]]
    if verdict.startswith("a "):
        assert read("list", other_formats()[verdict], source=source).out == "a\n"
    else:
        commands += [["list"], ["unpack", "out"]]
    for command in commands:
        result = read(command[0], other_formats()[verdict], *command[1:], source=source)
        assert (result.code, verdict in result.err) == (4, True)
    assert not os.path.exists("out")


def test_a_real_pipe_that_ends_early_is_cut_short_and_leaves_no_partial_file():
    result = hz("unpack", "-", "out", stdin=INTACT[: extents(INTACT)[2].start])
    assert (result.code, "is cut short" in result.err) == (4, True)
    assert sorted(regular_files("out")) == ["d/empty", "d/plain", "d/shared"]
