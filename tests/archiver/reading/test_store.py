"""Reading in any order costs about what reading in order does, in threads and forks too."""

import multiprocessing
import os
import pickle
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest

import archiver
from archiver.reading import frames, reader, records
from archiver.storage import frame_spool
from tests.crafting import archive, copy, file, link, segment, shared, symlink
from tests.helpers import noise, prose, write_tree
from tests.in_process import read, run

pytestmark = pytest.mark.usefixtures("quick_folder")

FRAME = 16 << 10


def counting(monkeypatch, module, name):
    counter = mock.Mock(wraps=getattr(module, name))
    monkeypatch.setattr(module, name, counter)
    return counter


def written(files):
    with archiver.Writer("a.hz", frame_size=FRAME) as writer:
        for name, data in files.items():
            writer.write(name, data)
    return archiver.Archive("a.hz")


def test_each_catalog_is_parsed_once_in_any_order_of_reads(monkeypatch):
    files = {noise(8, n).hex(): noise(1000, n) for n in range(160)}
    parsed = counting(monkeypatch, records, "Segment")
    with written(files) as opened:
        entries = list(opened)
        assert {entry.path: opened.read(entry) for entry in entries} == files
        assert all(entry in opened for entry in entries)
    assert parsed.call_count == 10


@pytest.mark.parametrize("has_room", [True, False])
def test_shuffled_copies_are_fetched_in_stored_order(monkeypatch, has_room):
    contents = [noise(100, n) for n in range(200)]
    originals = [shared(f"a{n:03}", data) for n, data in enumerate(contents)]
    copies = [copy(f"b{n:03}", 100, (n % 4, n // 4)) for n in range(200)]
    data = archive(*(segment(*originals[n : n + 50]) for n in range(0, 200, 50)), segment(*copies))
    assert read("unpack", data, "out").code == 0
    monkeypatch.setattr(reader, "window_size", lambda _: 192 << 10)  # three frames
    monkeypatch.setattr(reader.FrameCache, "add_catalog", lambda *_, **__: None)
    if not has_room:
        monkeypatch.setattr(frame_spool.FrameSpool, "offer", lambda *_: None)
    decoded = counting(monkeypatch, frames, "decode_body")
    assert read("test", data, "--against", "out").code == 0
    assert (decoded.call_count < 40) == has_room


def test_any_range_of_a_file_with_repeats_is_read_right():
    block = prose(9000)
    data = block + bytes(3000) + block + noise(5000) + block[100:] * 4
    rng = random.Random(1)
    with written({"first": block, "f": data}) as opened, opened.open("f") as stream:
        for _ in range(300):
            start, size = rng.randrange(len(data)), rng.choice([1, 700, 20_000])
            stream.raw.seek(start)
            got = stream.raw.read(size)
            assert got and got == data[start : start + len(got)]


def _is_right(opened, name):
    return opened.read(name) == noise(FRAME, int(name))


def test_threads_and_forks_share_an_archive():
    names = list(map(str, range(40)))
    with written({name: noise(FRAME, int(name)) for name in names}) as opened:
        with opened._reader.store.frames.cache._lock:  # as if another thread were reading
            if not (child := os.fork()):
                os._exit(not all(_is_right(opened, name) for name in names))
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(lambda name: _is_right(opened, name), names * 3))
        assert os.waitpid(child, 0)[1] == 0


def test_a_pickled_archive_opens_the_same_one():
    with written({"1": noise(FRAME, 1)}) as opened:
        pickled = pickle.dumps(opened)
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            assert pool.apply(archiver.Archive.read, (opened, "1")) == noise(FRAME, 1)
    with open("a.hz", "rb") as stream, pytest.raises(TypeError, match="opened from a path"):
        pickle.dumps(archiver.Archive(stream))
    write_tree(".", {"1": "other"})
    archiver.pack("1", "a.hz", force=True)
    with pytest.raises(archiver.HzError, match="has changed"):
        pickle.loads(pickled)


def _linked(row, **changes):
    for name, value in changes.items():
        setattr(row.row.details, name, value)
    return row


@pytest.mark.parametrize(
    "lie",
    [
        _linked(link("c", 4, (0, 0)), content=(0, 1)),
        link("c", 0, (0, 0)),
        symlink("c", b"evil", link=(0, 2), link_path=b"b2"),
    ],
)
def test_a_hard_link_cannot_differ_from_its_first_name(lie):
    firsts = shared("a", b"good"), shared("b", b"evil"), symlink("b2", b"good", flags=1)
    Path("a.hz").write_bytes(archive(segment(*firsts, lie, file("d"))))
    for command in (["test", "a.hz"], ["list", "a.hz"], ["unpack", "a.hz", "out"]):
        result = run(*command)
        assert (result.code, "differs from the one that it refers to" in result.err) == (4, True)


def test_a_frame_with_few_repeats_is_decoded_once_and_not_kept(monkeypatch):
    contents = [noise(FRAME, n) for n in range(12)]
    for number in range(3, 12):  # each takes a little from three segments before
        contents[number] = contents[number - 3][-2000:] + contents[number][2000:]
    written({"f": b"".join(contents)}).close()
    monkeypatch.setattr(reader, "window_size", lambda _: 0)
    decoded = counting(monkeypatch, frames, "decode_body")
    archiver.unpack("a.hz", "out", threads=1)
    assert Path("out/f").read_bytes() == b"".join(contents)
    assert (os.path.getsize("a.hz") < 11.5 * FRAME, decoded.call_count) == (True, 12)
