"""`hz unpack --salvage` restores all that is intact, and names the rest."""

import errno
import json
import os
import shutil
import struct
from pathlib import Path

import pytest

from archiver.storage.raw import RawInput
from formats.codec.block import to_varint
from formats.container.catalog import CONTINUED, SHARED, UNFINISHED
from formats.container.checksum import checksum
from tests.crafting import archive, copy, extents, file, link, part, segment, shared
from tests.helpers import hz, hz_ok, noise, write_tree
from tests.in_process import SOURCES, read, regular_files

pytestmark = pytest.mark.usefixtures("here")

A, B, C, LONG = noise(5000, 1), noise(5000, 2), noise(5000, 3), noise(15_000, 4)
INTACT = archive(
    segment(shared("a/one", A), file("a/two", B)),
    segment(file("b/one", C), part("c", LONG[:5000], 0, SHARED | UNFINISHED)),
    segment(part("c", LONG[5000:10_000], 5000, SHARED | CONTINUED | UNFINISHED)),
    segment(part("c", LONG[10_000:], 10_000, SHARED | CONTINUED), file("d/one", A[::-1])),
    segment(copy("e/copy", len(LONG), (1, 1)), link("e/link", len(A), (0, 0)), file("e/one", B)),
)
SEGMENTS = extents(INTACT)[:5]
# Each file, with the segments whose catalogs it needs, and those whose frames it needs.
FILES = {
    "a/one": (A, {0}, {0}),
    "a/two": (B, {0}, {0}),
    "b/one": (C, {1}, {1}),
    "c": (LONG, {1, 2, 3}, {1, 2, 3}),
    "d/one": (A[::-1], {3}, {3}),
    "e/copy": (LONG, {1, 2, 3, 4}, {1, 2, 3}),
    "e/link": (A, {0, 4}, {0}),
    "e/one": (B, {4}, {4}),
}


def survivors(start, end):
    catalogs = {n for n, at in enumerate(SEGMENTS) if start < at.body and at.start < end}
    frames = {n for n, at in enumerate(SEGMENTS) if start < at.end and at.body < end}
    return {
        path: data
        for path, (data, own_catalogs, own_frames) in FILES.items()
        if not (own_catalogs & catalogs or own_frames & frames)
    }


def flipped(data, start, size=1):
    return data[:start] + bytes(b ^ 0xFF for b in data[start : start + size]) + data[start + size :]


def salvage(data, *options, source="file"):
    shutil.rmtree("out", ignore_errors=True)
    result = read("unpack", data, "out", "--salvage", *options, source=source)
    return result, regular_files("out")


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("size", [1, 4096])
def test_damage_anywhere_costs_exactly_the_files_that_it_touches(source, size):
    edges = {edge - step for extent in extents(INTACT) for edge in extent for step in (0, 1, size)}
    for start in sorted({0, *range(7, len(INTACT), 2003), *edges} & set(range(len(INTACT)))):
        result, restored = salvage(flipped(INTACT, start, size), source=source)
        assert (result.code, restored) == (4, survivors(start, start + size)), start


def test_a_cut_spares_every_file_that_is_complete_before_it():
    for length in [*range(500, len(INTACT), 1999), *(at.end for at in SEGMENTS)]:
        result, restored = salvage(INTACT[:length])
        assert (result.code, restored) == (4, survivors(length, len(INTACT))), length
        assert "to the end" in result.err


def test_each_lost_file_is_named_once():
    data = flipped(flipped(INTACT, SEGMENTS[1].end - 1), SEGMENTS[3].end - 1)
    result, _ = salvage(data, "--json")
    lost = [problem["path"] for problem in json.loads(result.out)["problems"]]
    assert lost == ["b/one", "c", "d/one", "e/copy"]


def test_a_lost_catalog_is_named_by_its_neighbours():
    result, _ = salvage(flipped(INTACT, SEGMENTS[1].start))
    assert "any entries after a/two, before c" in result.err
    assert "hz: c: lost" in result.err


@pytest.mark.parametrize("start", [0, SEGMENTS[-1].end, len(INTACT) - 1])
def test_damage_outside_the_segments_is_said_to_cost_nothing(start):
    result, _ = salvage(flipped(INTACT, start))
    assert (result.code, "none is lost" in result.err) == (4, True)


def test_an_intact_archive_is_simply_unpacked():
    result, restored = salvage(INTACT)
    assert (result.code, restored) == (0, survivors(0, 0))
    assert salvage(INTACT, "--only", "absent")[0].code == 1


def test_damage_that_only_a_chosen_copy_meets_is_exit_4():
    result, restored = salvage(flipped(INTACT, SEGMENTS[2].end - 1), "--only", "e")
    assert (result.code, sorted(restored)) == (4, ["e/link", "e/one"])


def test_a_sector_that_the_disk_cannot_read_counts_as_damage(monkeypatch):
    read_fully = RawInput._read_fully

    def failing(self, offset, size):
        if offset < 8192 and offset + size > 4096:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return read_fully(self, offset, size)

    monkeypatch.setattr(RawInput, "_read_fully", failing)
    result, restored = salvage(INTACT)
    assert (result.code, restored) == (4, survivors(4096, 8192))


def test_an_archive_stored_inside_is_not_taken_for_the_outer_one():
    write_tree(".", {"src/inner.hz": INTACT})
    hz_ok("pack", "-0", "src", "outer.hz")
    outer = Path("outer.hz").read_bytes()
    assert INTACT[SEGMENTS[3].start : SEGMENTS[3].end] in outer
    Path("outer.hz").write_bytes(flipped(outer, 0, 100))
    result = hz("unpack", "--salvage", "outer.hz", "out")
    assert (result.code, regular_files("out")) == (4, {})


def test_a_second_archive_behind_the_first_is_not_passed_over_in_silence(here):
    for name in ("monday", "tuesday"):
        Path(name).write_text(name)
        hz_ok("pack", name, f"{name}.hz")
    first = Path("monday.hz").read_bytes()
    Path("week.hz").write_bytes(first + Path("tuesday.hz").read_bytes())
    result = hz("unpack", "--salvage", "week.hz", "out")
    assert (result.code, Path("out/monday").read_text()) == (4, "monday")
    assert "none is lost" not in result.err
    assert f"tail -c +{len(first) + 1}" in result.err


@pytest.mark.parametrize("cut_off", [0, 200])
def test_an_archive_inside_stays_inside_when_the_outer_one_has_moved(cut_off):
    outer = archive(
        segment(file("inner.hz", INTACT), frame=stored_frame(INTACT)), segment(file("z", A))
    )
    damaged = outer[:30] + b"new" + outer[30 : len(outer) - cut_off]
    result, restored = salvage(damaged)
    assert (result.code, restored) == (4, {} if cut_off else {"z": A})


def stored_frame(data):
    return b"\0\0" + to_varint(len(data)) + b"\0" + data


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("dropped", [0, 1, 1000, 7000])
def test_inserted_and_dropped_bytes_cost_only_the_files_that_they_touch(source, dropped):
    for start in [5, *range(101, SEGMENTS[-1].end - 7000, 2503)]:
        result, restored = salvage(
            INTACT[:start] + (b"" if dropped else b"new") + INTACT[start + dropped :], source=source
        )
        assert (result.code, restored) == (4, survivors(start, start + (dropped or 1))), start


@pytest.mark.parametrize("start", [0, SEGMENTS[2].start])
def test_bytes_inserted_between_records_cost_nothing(start):
    result, restored = salvage(INTACT[:start] + noise(70_000) + INTACT[start:])
    assert (result.code, restored, "none is lost" in result.err) == (4, survivors(0, 0), True)


def test_salvage_follows_bytes_that_move_forth_and_back_in_an_archive_that_is_cut():
    first, second = SEGMENTS[0].end - 9, SEGMENTS[3].end - 9
    data = INTACT[:first] + b"new" + INTACT[first:second] + INTACT[second + 3 : SEGMENTS[4].end]
    assert sorted(salvage(data)[1]) == ["b/one", "e/one"]


def in_version_1(data):
    """The same records, by the "Version 1" of docs/format.md."""
    out = bytearray(data[:8] + b"\1\0" + data[10:12])
    out += struct.pack("<Q", checksum(out))
    index = b""
    for start, body_start, end in extents(data):
        record_type, front = data[start + 4], data[start + 42 : body_start]
        body = index if record_type == 2 else data[body_start:end]
        fields = b"\xa7hzR" + data[start + 4 : start + 26] + struct.pack("<Q", checksum(body))
        seal = struct.pack("<Q", checksum(fields, start))
        index += struct.pack("<Q", start) + front[:4] + seal
        out += fields + seal + front + body
    return bytes(out)


@pytest.mark.parametrize("dropped", [0, 1, 7000])
def test_the_index_of_version_1_tells_where_records_have_moved_from(dropped):
    old = in_version_1(INTACT)
    assert read("test", old).code == 0
    for start in [5, *range(101, SEGMENTS[-1].end - 7000, 2503)]:
        result, restored = salvage(
            old[:start] + (b"" if dropped else b"new") + old[start + dropped :]
        )
        assert (result.code, restored) == (4, survivors(start, start + (dropped or 1))), start


@pytest.mark.parametrize("version", [bytes, in_version_1])
@pytest.mark.parametrize("cut", [-30, 30, 6000])
def test_an_archive_inside_stays_inside_when_the_start_is_gone(version, cut):
    inner = version(INTACT)
    first = segment(file("inner.hz", inner), frame=stored_frame(inner))
    outer = version(archive(first, segment(file("z", A))))
    start = outer.index(inner) + cut
    result, restored = salvage(outer[start:])
    assert (result.code, restored) == (4, {"z": A})
