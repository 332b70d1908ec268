import io
import random
import tracemalloc

import pytest

from archiver.base.reporting import Report
from archiver.packing.builder import Refused, SegmentBuilder
from archiver.packing.packer import open_packer
from archiver.packing.repacking import repack
from archiver.reading.entries import whole_entries
from archiver.reading.reader import Reader
from archiver.reading.store import with_holes
from archiver.storage.output import open_output
from formats.container.catalog import FILE, FOLDER, SHARED, SUPERSEDES, SYMLINK, Details, Row
from formats.container.paths import Paths
from formats.container.records import Header

LARGE = random.Random(1).randbytes(150_000)


def fed(fill):
    stream = io.BytesIO()
    with (
        open_output(stream, [], False) as output,
        open_packer(output, Header(1), 2, Report()) as packer,
    ):
        builder = SegmentBuilder(1 << 16, packer.pool, packer.push, any_order=True)
        fill(builder)
        builder.flush()
    return Reader(io.BytesIO(stream.getvalue()))


def held(reader):
    return {
        row.path: (b"".join(map(bytes, with_holes(chunks, row.size))), row.details.link_path)
        for row, _, chunks in whole_entries(reader)
    }


def linked(builder):
    builder.add(Row(b"z", flags=SHARED), [(0, LARGE)])
    builder.add(Row(b"holes", size=9), [(2, b"ab"), (5, b"c")])
    builder.link(Row(b"b"), b"z")
    builder.link(Row(b"a"), b"b")


def test_streams_holes_and_late_links_come_back():
    assert held(fed(linked)) == {
        b"z": (LARGE, b""),
        b"holes": (b"\0\0ab\0c\0\0\0", b""),
        b"b": (LARGE, b"z"),
        b"a": (LARGE, b"z"),
    }


def test_links_outlive_their_first_name_in_a_repacked_archive():
    new = fed(lambda builder: repack(fed(linked), builder, lambda row: row.path in (b"a", b"b")))
    assert held(new) == {b"b": (LARGE, b""), b"a": (LARGE, b"b")}


def test_a_superseded_file_keeps_serving_its_links():
    def fill(builder):
        linked(builder)
        builder.add(Row(b"z", flags=SUPERSEDES), [(0, b"new")])

    found = held(fed(fill))
    assert [found[name] for name in (b"z", b"b", b"a")] == [
        (b"new", b""),
        (LARGE, b""),
        (LARGE, b"b"),
    ]


def test_a_file_that_fails_half_way_is_no_entry_and_others_follow():
    def failing():
        yield 0, LARGE
        raise OSError

    def fill(builder):
        with pytest.raises(OSError):
            builder.add(Row(b"b"), failing())
        builder.add(Row(b"a"), [(0, b"next")])

    assert held(fed(fill)) == {b"a": (b"next", b"")}


def test_one_number_may_have_several_names():
    names = [b"ann", b"", b"bob"]
    reader = fed(lambda builder: [builder.add(Row(b"f" + name, user=name)) for name in names])
    assert [entry.row.user for entry in whole_entries(reader)] == names


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        (Row(b"d/file"), "already"),
        (Row(b"d/file/x/y", FOLDER), "beneath an entry that is no folder"),
        (Row(b"d", flags=SUPERSEDES), "other entries lie beneath"),
        (Row(b"a\0b"), "zero byte"),
        (Row(b"s", SYMLINK), "target"),
        (Row(b"u", uid=1 << 32), "out of range"),
        (Row(b"t", mtime_ns=10**30), "out of range"),
    ],
)
def test_what_would_make_the_archive_malformed_is_refused(row, reason):
    def fill(builder):
        builder.add(Row(b"d/file"))
        with pytest.raises(Refused, match=reason):
            builder.add(row)

    assert list(held(fed(fill))) == [b"d/file"]


@pytest.mark.parametrize(("size", "is_repeated"), [(100, True), (30_000, True), (50_000, False)])
def test_a_hard_link_repeats_attributes_of_its_target_within_a_limit(
    monkeypatch, size, is_repeated
):
    monkeypatch.setattr("archiver.packing.hard_links._MAX_REPEATED_BYTES", 40_000)
    details = Details()
    details.attributes = [(b"user.a", bytes(size))]

    def fill(builder):
        builder.add(Row(b"first", flags=SHARED, details=details))
        builder.link(Row(b"link"), b"first")

    (segment,) = fed(fill).segments()
    first, link = (segment.catalog.row(number).details.attributes for number in (0, 1))
    assert (first, link) == (details.attributes, details.attributes * is_repeated)


def test_a_deep_path_takes_memory_by_its_length_not_by_the_square():
    deep = b"/".join([b"folder"] * 4000)
    paths = Paths()
    tracemalloc.start()
    paths.add(deep, FILE, Details())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000
    assert paths.conflict(deep + b"/x/y", FILE) and paths.conflict(deep[:13], FILE)
    assert not paths.conflict(deep + b"x", FILE) and not paths.conflict(deep[:13], FOLDER)
