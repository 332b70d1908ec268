"""JPEG files come back exactly, and all that can be recoded is."""

import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from formats.buffers import allocate
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.recompression import jpeg
from tests.formats.recompression.jpeg_parts import (
    PLAIN,
    rebuild,
    rebuild_natively,
    recode,
    sections,
)
from tests.formats.recompression.jpeg_writer import (
    GRAY,
    YUV420,
    YUV444,
    Picture,
    interleaved,
    one_by_one,
    picture,
    progression,
    segment,
    write,
)

SCRIPTS = [interleaved, one_by_one, progression]


def round_trip(*files, decoder=rebuild):
    """Return the bytes that stayed plain."""
    original, recoded = b"".join(files), recode(*files)
    if not recoded:
        return original
    assert decoder(recoded, len(original)) == original
    return sections(recoded)[PLAIN]


def most_plain(file):
    """The bytes outside the scans, and for each scan a last byte that may be stuffed."""
    size, position = 4, 2
    while file[position + 1] != 0xD9:
        length = 2 + int.from_bytes(file[position + 2 : position + 4])
        size += length + 2 * (file[position + 1] == 0xDA)
        position += length
        while file[position] != 0xFF or file[position + 1] in (0, *range(0xD0, 0xD8)):
            position += 1
    return size


@pytest.fixture(scope="module")
def photo():
    return write(picture(1, 320, 240))


@pytest.mark.parametrize("seed", range(60))
def test_any_layout_is_recoded_in_full(seed):
    rng = random.Random(seed)
    sampling = tuple((rng.randint(1, 4), rng.randint(1, 4)) for _ in range(rng.randint(1, 4)))
    sampling = rng.choice([sampling, sampling, GRAY, YUV420])
    image = picture(seed, rng.randint(1, 40), rng.randint(1, 40), sampling, rng.choice([1, 6, 900]))
    image.quantiser = [step * rng.choice([0, 1, 1, 1, 1, 1, 900]) for step in image.quantiser]
    progressive = partial(progression, split=rng.randint(1, 62), low=rng.randint(0, 3))
    file = write(
        image,
        [interleaved, one_by_one, progressive][seed % 3],
        restart=rng.choice([0, 0, 1, 2, 7]),
        padding=rng.choice("01"),
        longest_run=rng.choice([1, 2, 5, 32767]),
    )
    assert len(round_trip(file)) <= most_plain(file)


@pytest.mark.parametrize("script", SCRIPTS)
def test_the_extremes_of_every_coefficient_are_recoded(script):
    rng = random.Random(2)
    image = picture(0, 24, 24, YUV444)
    image.quantiser = [255] * 64
    for row in (row for rows in image.blocks for row in rows):
        for block in row:
            block[:] = [rng.choice([-1024, 1023]), *rng.choices([-2047, 2047], k=63)]
    file = write(image, script)
    assert len(round_trip(file)) <= most_plain(file)


def test_runs_of_more_blocks_than_one_symbol_holds_are_recoded():
    row = [[x % 2 * 200, 2, *[0] * 62] for x in range(256)]
    image = Picture(2048, 8 * 130, GRAY, [[row] * 130], [1] * 64)
    file = write(image, lambda _: [([0], 0, 0, 0, 0), ([0], 1, 1, 0, 2), ([0], 1, 1, 2, 1)])
    # The second scan is all runs. The third has none.
    assert len(round_trip(file, decoder=rebuild_natively)) <= most_plain(file)


def test_lists_of_several_chunks_come_back():
    row = [[0, *[0] * 62, x % 5 + 1] for x in range(100)]
    file = write(Picture(800, 8 * 60, GRAY, [[row] * 60], [1] * 64))  # 290,000 inner zeros
    assert len(round_trip(file, decoder=rebuild_natively)) <= most_plain(file)


def test_both_decoders_agree_on_a_larger_image():
    file = write(picture(3, 160, 120, GRAY, detail=12))
    assert len(round_trip(file)) <= most_plain(file)


@pytest.mark.parametrize("script", SCRIPTS)
def test_bytes_around_and_between_the_scans_stay_plain(script):
    thumbnail = segment(0xE1, b"Exif\0\0" + write(picture(4, 8, 8)))
    between = b"junk\xff\xff" + thumbnail
    first, second = write(picture(5), script, between=between), write(picture(6), script)
    plain = round_trip(b"a prefix\xff\xd8" + first + b"a gap" + second + b"a trailer\xff")
    assert plain.startswith(b"a prefix\xff\xd8\xff\xd8")
    assert plain.endswith(b"\xff\xd9a trailer\xff")
    assert plain.count(between) == first.count(between)
    others = 30 + len(between) * first.count(between)
    assert len(plain) <= others + most_plain(write(picture(5), script)) + most_plain(second)


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_file_cut_anywhere_comes_back(script):
    file = write(picture(7, 24, 24), script, restart=2)
    for size in range(len(file)):
        round_trip(file[:size], decoder=rebuild if size % 97 == 0 else rebuild_natively)


@pytest.mark.parametrize("script", SCRIPTS)
@pytest.mark.parametrize("restart", [0, 1])
def test_a_file_changed_at_random_comes_back(script, restart):
    rng = random.Random(8)
    file = write(picture(8, 24, 24, detail=3), script, restart=restart)
    for turn in range(400):
        changed = bytearray(file)
        changed[rng.randrange(len(file))] ^= 1 << rng.randrange(8)
        round_trip(bytes(changed), decoder=rebuild if turn % 40 == 0 else rebuild_natively)


@pytest.mark.parametrize("script", [interleaved, progression])
def test_a_cut_file_is_recoded_up_to_the_cut(script):
    file = write(picture(9, 96, 160), script)
    cut = file[: len(file) - 200]
    assert len(round_trip(cut, decoder=rebuild_natively)) < len(cut) / 3


@pytest.mark.parametrize("script", SCRIPTS)
def test_odd_files_do_not_cost_their_neighbours_the_gain(script):
    good = [write(picture(seed), script) for seed in (10, 11)]
    odd = [
        write(picture(12), script, restart=1, padding="10"),
        good[0].replace(b"\x08\x00\x18\x00\x28", b"\x0c\x00\x18\x00\x28"),  # 12 bits a sample
        b"",
        b"\xff\xd8\xff",
        random.Random(13).randbytes(500),
    ]
    plain = round_trip(good[0], *odd, good[1])
    assert odd[1] in plain
    assert len(plain) <= sum(map(most_plain, good)) + sum(map(len, odd))


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_picture_that_comes_again_with_other_metadata_costs_only_that(script):
    file = write(picture(14, 64, 64), script)
    retagged = file[:2] + segment(0xFE, b"a comment") + file[2:]
    round_trip(file, retagged)
    assert len(recode(file, retagged)) < len(recode(file)) + file.index(b"\xff\xda") + 50


@pytest.mark.parametrize("script", SCRIPTS)
def test_a_claim_of_65535_pixels_a_side_stays_plain(script):
    file = write(picture(15), script).replace(b"\x08\x00\x18\x00\x28", b"\x08\xff\xff\xff\xff")
    assert b"\x08\xff\xff\xff\xff" in file
    assert recode(file) == b""
    round_trip(file * 1000, decoder=rebuild_natively)


def test_recoding_makes_a_photo_smaller(photo):
    recoded = jpeg.recode(memoryview(photo), [len(photo)])
    out = bytearray(len(photo))
    jpeg.rebuild(memoryview(recoded), memoryview(out))
    assert out == photo
    assert len(recoded) < 0.9 * len(photo)


@pytest.mark.parametrize("file", [b"", b"no image" * 100, write(picture(16, 8, 8))], ids=len)
def test_what_does_not_pay_is_not_recoded(file):
    assert jpeg.recode(memoryview(file), [len(file)]) is None


@pytest.mark.parametrize("sizes", [[], [3], [5], [2, 3], [4, 1]])
def test_sizes_that_do_not_add_up_are_refused(sizes):
    with pytest.raises(ValueError, match="do not add up"):
        jpeg.recode(memoryview(b"four"), sizes)


def test_threads_get_the_same_bytes(photo):
    with ThreadPoolExecutor(4) as pool:
        results = set(pool.map(lambda _: jpeg.recode(memoryview(photo), [len(photo)]), range(16)))
    assert results == {recode(photo)}


@pytest.mark.parametrize("native", [True, False])
def test_rebuild_fills_the_output_or_raises(monkeypatch, native):
    file = write(picture(17))
    recoded, out = recode(file), memoryview(bytearray(len(file)))
    monkeypatch.setattr(jpeg, "NATIVE", native)
    jpeg.rebuild(memoryview(recoded), out)
    assert out == file
    with pytest.raises(DamagedArchive):
        jpeg.rebuild(memoryview(recoded), out[1:])
    with pytest.raises(DamagedArchive, match="too large"):
        jpeg.rebuild(memoryview(recoded), allocate(jpeg.MAX_PART_SIZE + 1))
    with pytest.raises(NeedsNewerHz):
        jpeg.rebuild(memoryview(b"\1" + recoded[1:]), out)


def test_nothing_is_recoded_without_the_kernels(monkeypatch, photo):
    monkeypatch.setattr(jpeg, "NATIVE", False)
    assert jpeg.recode(memoryview(photo), [len(photo)]) is None


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        (b"\xff\xd8\xff\xe0\0\x10JFIF", True),
        (b"\xff\xd8\xff\xff\xdb", True),
        (bytes(128) + b"\xff\xd8\xff\xe1", True),
        (bytes(jpeg.START_SIZE) + b"\xff\xd8\xff\xe1", False),
        (b"\xff\xd8\xff\x00", False),
        (b"\xff\xd8\xff", False),
        (b"\x89PNG\r\n", False),
        (b"", False),
    ],
    ids=range(8),
)
def test_a_jpeg_is_recognised_by_its_start(start, expected):
    assert jpeg.is_jpeg(start) is expected
