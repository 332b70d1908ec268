"""The fast path from a path to a file's bytes."""

import io
import random

import pytest

import archiver
from archiver.reading import outlines
from archiver.reading.lookup import Lookup
from archiver.reading.reader import Reader
from formats.container import catalog
from formats.errors import DamagedArchive
from tests import crafting
from tests.crafting import archive, file, segment, unordered
from tests.helpers import noise, prose, write_tree


def lookup_of(data):
    return Lookup(Reader(io.BytesIO(data)))


def test_it_takes_only_whole_files_without_faults():
    lookup = lookup_of(crafting.every_kind())
    for path in ("d/empty", "d/plain", "d/shared", "y-link"):
        assert lookup.read_ordinary(path.encode()) == crafting.EVERY_FILE[path]
    for path in (b"", b"d", b"d/plai", b"d/symlink", b"fifo", b"long", b"x-copy", b"zz"):
        assert lookup.read_ordinary(path) is None
    changed = archive(segment(file("a", b"x", flags=catalog.CHANGED)))
    assert lookup_of(changed).read_ordinary(b"a") is None
    assert lookup_of(archive()).read_ordinary(b"a") is None


def test_it_gives_the_entry_that_supersedes():
    data = archive(
        unordered(file("b", b"old"), file("a", b"a")),
        unordered(file("b", b"new", flags=catalog.SUPERSEDES)),
    )
    assert list(map(lookup_of(data).read_ordinary, (b"a", b"b", b"c"))) == [b"a", b"new", None]


@pytest.mark.parametrize(("size", "place"), [(4, (0, 0)), (3, (0, 9)), (3, (0, 1))])
def test_it_leaves_a_false_copy_to_the_checks(size, place):
    first = segment(crafting.shared("a", b"abc"), crafting.copy("b", 3, (0, 0)))
    data = archive(first, segment(crafting.copy("c", size, place)))
    assert lookup_of(data).read_ordinary(b"c") is None


def test_damage_is_never_a_wrong_byte():
    data = bytearray(archive(segment(file("a", noise(900))), segment(file("b", noise(900, 1)))))
    data[crafting.extents(data)[0].body + 100] ^= 1
    lookup = lookup_of(data)
    for _ in range(2):
        assert lookup.read_ordinary(b"b") == noise(900, 1)
        with pytest.raises(DamagedArchive):
            lookup.read_ordinary(b"a")


def test_shuffled_reads_parse_each_catalog_once_and_keep_to_the_budget(here, monkeypatch):
    text = prose(200_000)
    files = {f"s/{n}": text[n * 500 : n * 500 + 2000] for n in range(300)}
    write_tree(".", files)
    archiver.pack("s", "a.hz", frame_size=16 << 10)
    paths = random.Random(1).sample(list(files), len(files))
    with Reader(b"a.hz") as reader:
        lookup = Lookup(reader)
        assert [lookup.read_ordinary(path.encode()) for path in paths] == [files[p] for p in paths]
        with monkeypatch.context() as patch:
            patch.delattr(type(reader.store), "segment")
            assert all(lookup.read_ordinary(path.encode()) == files[path] for path in paths)
        monkeypatch.setattr(outlines, "_MEMORY_BUDGET", 1)
        lookup = Lookup(reader)
        taken = [path for path in paths if lookup.read_ordinary(path.encode())]
        assert 0 < len(taken) < 20
    with archiver.Archive("a.hz") as opened:
        assert all(opened.read(path) == files[path] for path in paths)


def test_more_segments_than_the_format_allows_are_refused(here, monkeypatch):
    monkeypatch.setattr("formats.container.limits.MAX_SEGMENTS", 3)
    write_tree(".", {"big": noise(100_000)})
    with pytest.raises(archiver.HzError, match="more than one archive can hold") as caught:
        archiver.pack("big", "a.hz", frame_size=16 << 10)
    assert "--frame-size" in caught.value.hint and [p.name for p in here.iterdir()] == ["big"]
