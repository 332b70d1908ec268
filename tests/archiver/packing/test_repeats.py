"""Bytes that come again are stored once, at any distance and alignment."""

import io
import itertools
import os
import random
import threading
import time
from pathlib import Path
from unittest import mock

import pytest

import archiver
from archiver.base import buffers
from archiver.packing import deduplication, packer, written_frames
from archiver.reading import frames, reader
from archiver.storage import frame_spool
from formats.codec.frame import FrameEncoder
from formats.container.repeats import Stored
from formats.container.segment import encode_segment
from formats.native import _kernels
from tests.helpers import noise, prose, snapshot, write_tree

pytestmark = pytest.mark.usefixtures("quick_folder")

MIB = 1 << 20


@pytest.fixture(autouse=True)
def small_window(monkeypatch):
    """Four frames of 1 MiB stay decoded: a few megabytes are then far."""
    for module in (deduplication, written_frames, reader):
        monkeypatch.setattr(module, "window_size", lambda _: 4 * MIB)
    monkeypatch.setattr(frame_spool, "_IN_MEMORY", 0)


def pack(target="a.hz", **options):
    return archiver.pack("src", target, **{"frame_size": MIB, **options})


def packed_size(files, **options):
    """Also requires the same tree back."""
    write_tree("src", files)
    pack(**options)
    archiver.unpack("a.hz", "out")
    assert snapshot("out/src") == snapshot("src")
    return os.path.getsize("a.hz")


def piped(**options):
    stream = io.BytesIO()
    pack(stream, **options)
    return stream.getvalue()


def edited(data, edits, seed):
    rng, data = random.Random(seed), bytearray(data)
    for _ in range(edits):
        start = rng.randrange(len(data))
        data[start : start + rng.choice([0, 1, 9])] = rng.randbytes(rng.choice([0, 1, 9]))
    return bytes(data)


FAR = noise(1_500_000) + noise(6 * MIB, 1) + b"x" + noise(1_500_000)


@pytest.mark.parametrize("level", [1, 3, 6])
def test_a_repeat_far_back_in_one_file_is_found_at_any_alignment(level):
    assert packed_size({"a": FAR}, level=level) < len(FAR) - 1_490_000


def test_level_0_stays_the_textbook_method():
    assert packed_size({"a": noise(MIB) * 2}, level=0) > 2 * MIB


@pytest.mark.parametrize("size", [50, 3000])
def test_copies_of_small_files_are_stored_once(size):
    files = {f"{copy}/{n}": noise(size, n) for copy in "ac" for n in range(300)}
    assert packed_size(files | {"b": noise(5 * MIB, -1)}) < 5 * MIB + 300 * size + 12_000


def test_files_that_differ_a_little_cost_their_differences():
    versions = [noise(1_200_000)]
    for seed in range(4):
        versions.append(edited(versions[-1], 100, seed))
    assert packed_size({f"v{n}": data for n, data in enumerate(versions)}) < 1_250_000


def test_identical_large_files_are_stored_once_in_any_order():
    order = random.Random(1).sample(range(120), 120)
    files = {f"a/{n}": noise(70_000, n) for n in range(120)}
    files |= {f"b/{name}": noise(70_000, n) for n, name in enumerate(order)}
    assert packed_size(files) < 120 * 70_000 + 10_000


def test_the_archive_is_the_same_for_any_threads_kernel_and_output():
    packed_size({"a": FAR, "b": edited(FAR, 300, 1), "c": prose(300_000) * 3}, threads=1)
    assert [piped(threads=threads) for threads in (2, 9)] == [Path("a.hz").read_bytes()] * 2
    in_use = _kernels.variant()
    try:
        _kernels.use_variant("portable")
        assert piped() == Path("a.hz").read_bytes()
    finally:
        _kernels.use_variant(in_use)


@pytest.mark.parametrize("fault", ["no file", "no room"])
def test_a_pipe_goes_on_with_fewer_repeats_when_tmpdir_is_full(monkeypatch, fault):
    write_tree("src", {"a": FAR, "b": FAR[-1_000_000:] + b"near"})
    if fault == "no file":
        monkeypatch.setattr(frame_spool, "Spool", mock.Mock(side_effect=OSError))
    else:
        space = os.statvfs_result([4096, 4096, 1000, *[10] * 7])
        monkeypatch.setattr(os, "fstatvfs", lambda _: space)
    data = piped(threads=1)
    assert len(FAR) < len(data) < len(FAR) + 20_000
    archiver.unpack(io.BytesIO(data), "out")
    assert snapshot("out/src") == snapshot("src")


def test_a_file_that_changes_after_it_was_stored_is_no_source():
    first, second = noise(2 * MIB), noise(2 * MIB, 2)
    write_tree("src", {"a": first, "b": noise(9 * MIB, 1), "c": second})

    def overwrite(progress):
        if progress.done_bytes > 3 * MIB:
            Path("src/a").write_bytes(second)

    pack(threads=1, progress=overwrite)
    with archiver.Archive("a.hz") as archive:
        assert (archive.read("src/a"), archive.read("src/c")) == (first, second)


def test_shuffled_blocks_do_not_have_every_frame_decoded_for_each_segment(monkeypatch):
    blocks = [noise(4096, n) for n in range(4096)]
    write_tree("src", {"image": b"".join(blocks + random.Random(1).sample(blocks, len(blocks)))})
    pack()
    decode = mock.Mock(wraps=frames.decode_body)
    monkeypatch.setattr(frames, "decode_body", decode)
    archiver.unpack("a.hz", "out", threads=1)
    assert snapshot("out/src") == snapshot("src")
    assert decode.call_count < 3 * 33


@pytest.mark.parametrize("seed", range(12))
def test_any_patchwork_of_earlier_bytes_zeros_and_periods_comes_back(seed):
    rng, data = random.Random(seed), bytearray(noise(100, seed))
    while len(data) < 3 * MIB:
        size, start = rng.choice([30, 500, 9000, 200_000]), rng.randrange(len(data))
        size = rng.randrange(size // 2, size)
        period = data[start : start + rng.choice([1, 7, 8200, size])]
        data += rng.choice([bytes(size), rng.randbytes(size), period * (size // len(period) + 1)])
    assert packed_size({"a": bytes(data)}, level=1) < 0.7 * len(data)


def test_small_frames_refer_to_few_others():
    blocks = [noise(2048, n) for n in range(256)]
    mixed = random.Random(1).sample(blocks, len(blocks))
    packed_size({"a": b"".join(blocks + mixed)}, frame_size=32 << 10)
    with reader.Reader(b"a.hz") as opened:
        assert max(len(segment.listed) for segment in opened.segments()) == 4


def test_frames_that_nothing_refers_to_are_not_kept_decoded(monkeypatch):
    monkeypatch.setattr(written_frames, "window_size", lambda _: 72 * MIB)
    allocate = mock.Mock(wraps=buffers.allocate)
    monkeypatch.setattr(buffers, "allocate", allocate)
    write_tree("src", {"a": noise(32 * MIB)})
    pack(threads=1)
    assert allocate.call_count < 24  # of the 32 frames, most take the buffer of an earlier one


def test_the_index_starts_small_and_keeps_its_anchors_as_it_grows():
    index = deduplication.SimilarityIndex()
    first = deduplication.anchors_of(memoryview(noise(200_000)))
    index.add(0, first)
    assert sum(map(len, index.tables)) < 100_000
    index.add(1, deduplication.anchors_of(memoryview(noise(8 * MIB, 1))))
    assert sum(map(len, index.tables)) > 2 * MIB
    assert index.look_up(first)[0][0] > 150_000


def test_few_repeats_do_not_have_many_frames_listed(monkeypatch):
    monkeypatch.setattr(deduplication, "window_size", lambda _: 72 * MIB)
    earlier = [Stored(number, 8 * MIB, 0) for number in range(6)]
    for gain, count in (20_000, 2), (MIB, 5):
        chooser = deduplication._SourceChooser(8 * MIB)
        assert len(chooser.among(dict.fromkeys(earlier, gain), 8 * MIB)) == count


def test_a_segment_waits_until_the_frame_before_it_is_at_hand(monkeypatch):
    add = written_frames.WrittenFrames.add

    def add_slowly(*arguments):
        time.sleep(0.02)
        return add(*arguments)

    def anchors_slowly(data):
        time.sleep(0.01 * next(numbers))  # so that each worker arrives in the turn before its own
        return anchors_of(data)

    numbers, anchors_of = itertools.count(), deduplication.anchors_of
    monkeypatch.setattr(written_frames.WrittenFrames, "add", add_slowly)
    monkeypatch.setattr(deduplication, "anchors_of", anchors_slowly)
    assert packed_size({"a": noise(60_000) * 4}, frame_size=64 << 10, threads=4) < 62_000


def test_the_progress_moves_within_a_frame(monkeypatch):
    moved, seen = threading.Event(), []

    def encode_slowly(*arguments):
        moved.wait(10)
        return encode_segment(*arguments)

    def watch(progress):
        seen.append(progress.done_bytes)
        moved.set()

    monkeypatch.setattr(packer, "encode_segment", encode_slowly)
    monkeypatch.setattr(FrameEncoder, "position", property(lambda _: 0 if moved.is_set() else 1234))
    write_tree("src", {"a": prose(100_000)})
    pack(threads=1, progress=watch)
    assert (seen[0], seen[-1], seen) == (1234, 100_000, sorted(seen))


def test_a_small_segment_lists_no_more_than_the_format_allows():
    earlier = [Stored(number, MIB, 0) for number in range(3)]
    choice = deduplication._SourceChooser(MIB)
    assert choice.among(dict.fromkeys(earlier, MIB), 2 * MIB // 512) == earlier[:2]
