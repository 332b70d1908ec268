"""Splitting and recoding. `parts_of` checks that each part fits its bound and comes back."""

import gzip
import random
import shutil
import subprocess
import zlib

import pytest

from formats.errors import UsageError
from formats.recompression import deflate
from formats.recompression.deflate import MIN_ROOM, Splitter, may_hold_deflate
from tests.formats.recompression.deflate_samples import (
    GZIP_HEADER,
    Bits,
    deflated,
    deflated_at_random,
    deflated_oddly,
    gzip_of,
    mixture,
    only_part,
    parts_of,
    pdf_of,
    text,
    zip_of,
)

TEXT = text(150_000)
SMALL = [text(200 + 37 * n, n) for n in range(40)]
# Some systems put zlib-ng in zlib's place, which chooses other matches.
needs_zlib_itself = pytest.mark.skipif(
    "ng" in zlib.ZLIB_RUNTIME_VERSION, reason="this Python's zlib is zlib-ng"
)


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        (gzip.compress(b"a"), True),
        (zip_of([b"a"]), True),
        (b"#!/bin/sh\nexec java -jar $0\n" + zip_of([b"a"]), True),
        (pdf_of([b"a"]), True),
        (b"", False),
        (TEXT, False),
        (b"\xff\xd8\xff\xe0", False),
    ],
    ids=range(7),
)
def test_files_are_recognised_by_their_start(file, expected):
    assert may_hold_deflate(file[:1024]) is expected


@pytest.mark.parametrize(
    "file",
    [
        zip_of(SMALL),
        zip_of(SMALL, has_descriptors=True),
        pdf_of(SMALL),
        pdf_of(SMALL, b"\r\n"),
        b"".join(map(gzip.compress, SMALL)),
    ],
    ids=["zip", "zip from a pipe", "pdf", "pdf with CRLF", "gzip members"],
)
def test_the_content_of_all_streams_stands_together(file):
    assert only_part(file).content == b"".join(SMALL)


def test_a_stream_is_found_after_every_optional_field_of_gzip():
    header = b"\x1f\x8b\x08\x1e" + bytes(6) + b"\x03\x00a\0c" + b"name\0" + b"comment\0" + b"CC"
    assert only_part(header + deflated(SMALL[9])).content == SMALL[9]


@needs_zlib_itself
@pytest.mark.parametrize(
    "settings",
    [(level,) for level in range(1, 10)]
    + [(6, 15, 9), (9, 15, 9), (1, 15, 9), (6, 15, 7), (6, 12, 8), (3, 10, 8), (6, 15, 8, 1)],
    ids=str,
)
def test_zlib_needs_no_corrections_and_no_headers(settings):
    _, streams, *corrections = only_part(gzip_of(deflated(TEXT, *settings))).section_sizes
    assert corrections == [0, 0, 0]
    assert streams < 40  # one header would be more


@pytest.mark.skipif(not shutil.which("gzip"), reason="there is no gzip")
@pytest.mark.parametrize("level", ["-1", "-6", "-9"])
def test_the_gzip_program_needs_next_to_no_recipe(level):
    file = subprocess.run(["gzip", level], input=TEXT, capture_output=True, check=True).stdout
    assert sum(only_part(file).section_sizes[1:]) < 50


@needs_zlib_itself
def test_a_small_stream_costs_a_few_bytes():
    assert sum(only_part(zip_of(SMALL)).section_sizes[1:]) <= 6 * len(SMALL) + 20


@needs_zlib_itself
def test_each_stream_may_have_its_own_level():
    file = b"".join(gzip_of(deflated(text(20_000, n), n)) for n in (1, 9, 2, 6))
    assert only_part(file).section_sizes[2:] == [0, 0, 0]


@needs_zlib_itself
def test_a_header_is_predicted_where_zlib_had_to_shorten_its_codes():
    counts = [1, 2]
    while len(counts) < 19:
        counts.append(counts[-1] + counts[-2])
    content = bytearray(b"".join(bytes([byte]) * count for byte, count in enumerate(counts)))
    random.Random(1).shuffle(content)
    stream = deflated(bytes(content), memory=9, strategy=zlib.Z_HUFFMAN_ONLY)
    assert only_part(gzip_of(stream)).section_sizes[1] < 24


def test_another_compressor_costs_only_corrections():
    content = TEXT[:40_000]
    stream = deflated_oddly(content, random.Random(1), oddness=0.05)
    assert zlib.decompress(stream, -15) == content
    part = only_part(gzip_of(stream))
    assert part.content == content
    assert all(part.section_sizes)


def _with_length_258_as_symbol_284():
    bits = Bits()
    bits.begin_fixed_block(True)
    bits.literals(TEXT[:100])
    bits.match(258, 100)
    bits.symbol(256)
    return bits.finish()


@pytest.mark.parametrize(
    "stream",
    [
        deflated(random.Random(1).randbytes(5000)),
        deflated(TEXT[:5000], level=0),
        deflated_oddly(TEXT[:20_000], random.Random(1), oddness=1),
        _with_length_258_as_symbol_284(),
        deflated(b""),
        b"\x07 is no type of block",
    ],
    ids=["noise", "stored", "unpredictable", "258 as 284", "empty", "invalid"],
)
def test_a_stream_that_is_not_worth_it_stays_without_harm_to_its_neighbours(stream):
    assert only_part(gzip_of(stream)).recoded is None
    before, after = (gzip.compress(content) for content in SMALL[10:12])
    part = only_part(before + gzip_of(stream) + after)
    assert part.content == SMALL[10] + SMALL[11]
    assert stream in part.recoded


def test_a_file_without_streams_is_taken_a_room_at_a_time():
    splitter = Splitter()
    cut = splitter.take(memoryview(TEXT), 100_000, True)
    assert cut.streams is None
    assert 99_000 < cut.size <= 100_000


@needs_zlib_itself
@pytest.mark.parametrize("level", [4, 9])
def test_a_long_stream_is_sliced_and_each_slice_has_its_window(level):
    content = text(500_000)
    parts = parts_of(gzip_of(deflated(content, level)), room=120_000)
    assert 6 <= len(parts) <= 8
    end = len(parts[0].content)
    assert parts[0].content == content[:end]
    for part in parts[1:]:
        # The token that spans the cut is only in the window.
        start = content.index(part.content, end - 32768)
        assert start + 32768 - end <= 258
        end = start + len(part.content)
        assert sum(part.section_sizes[2:]) < 10
    assert end == len(content)


def test_a_block_of_any_size_is_recoded():
    bits = Bits()
    bits.begin_fixed_block(True)
    bits.literals(random.Random(1).randbytes(70_000))
    for _ in range(200):
        bits.match(257, 30_000)
    bits.symbol(256)
    stream = bits.finish()
    assert only_part(gzip_of(stream)).content == zlib.decompress(stream, -15)


@pytest.mark.parametrize("at_once", [MIN_ROOM, MIN_ROOM + 1, 70_001])
def test_no_stream_is_missed_where_the_data_comes_in_pieces(at_once):
    contents = [text(300 + n, n % 5) for n in range(700)]
    parts = parts_of(zip_of(contents), at_once=at_once)
    assert len(parts) > 2
    assert b"".join(part.content for part in parts if part.recoded) == b"".join(contents)


def test_a_part_holds_a_bounded_number_of_streams():
    parts = parts_of(gzip.compress(b"a" * 20) * 20_000, room=8 << 20)
    assert [len(part.content) // 20 for part in parts] == [16_384, 3_616]


@pytest.mark.parametrize("at_once", [1, 2, 11, 40, 333])
def test_the_splitter_makes_progress_with_however_little_data(at_once):
    file = gzip.compress(TEXT[:3000]) + zip_of(SMALL[:3]) + pdf_of(SMALL[:3])
    assert b"".join(part.original for part in parts_of(file, 0, at_once)) == file


def test_a_bomb_is_given_up_and_what_follows_it_is_not():
    compressor = zlib.compressobj(9, zlib.DEFLATED, -15)
    megabyte = compressor.compress(bytes(1 << 20)) + compressor.flush(zlib.Z_FULL_FLUSH)
    bomb = gzip_of(megabyte * 2000 + deflated(b""))
    parts = parts_of(bomb + gzip.compress(TEXT))
    assert sum(len(part.recoded or b"") for part in parts) < 8 << 20
    assert parts[-1].content.endswith(TEXT)


def test_a_stream_that_is_cut_anywhere_comes_back():
    compressor = zlib.compressobj(6, zlib.DEFLATED, -15)
    pieces = (TEXT[:900], random.Random(1).randbytes(200), b"short", TEXT[900:1400])
    stream = b"".join(compressor.compress(p) + compressor.flush(zlib.Z_BLOCK) for p in pieces)
    stream += compressor.flush()
    for size in range(len(stream) + 1):
        part = only_part(GZIP_HEADER + stream[:size])
        if size > 150:
            assert part.content == zlib.decompressobj(-15).decompress(stream[:size])


@pytest.mark.parametrize("seed", range(25))
def test_any_file_comes_back_whole_or_damaged(seed):
    rng = random.Random(seed)
    sizes = rng.choices([30, 1000, 20_000, 120_000], k=3)
    file = bytearray().join(gzip_of(deflated_at_random(mixture(n, rng), rng)) for n in sizes)
    for _ in range(4):
        parts = parts_of(bytes(file), rng.choice([0, 70_000, 1 << 20]), rng.randint(500, 90_000))
        assert b"".join(part.original for part in parts) == file
        file[rng.randrange(len(file))] ^= 1 << rng.randrange(8)


def test_recoding_refuses_buffers_that_do_not_fit_the_cut():
    file = memoryview(gzip.compress(TEXT))
    cut = Splitter().take(file, 1 << 20, True)
    for original, size in ((file[:-1], cut.bound), (file, cut.bound - 1)):
        with pytest.raises(ValueError, match="sizes that the cut gives"):
            deflate.recode(original, cut, memoryview(bytearray(size)))


@pytest.mark.parametrize("kind", [Splitter, deflate.Inflater])
def test_without_the_kernels_only_rebuilding_works(kind, monkeypatch):
    monkeypatch.setattr(deflate, "NATIVE", False)
    with pytest.raises(UsageError, match="needs the C kernels"):
        kind()
