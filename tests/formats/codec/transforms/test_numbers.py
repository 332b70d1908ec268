"""Arrays of numbers: recognised, exact, as small as their entropy, and never at a repeat's cost."""

import random
import re
from pathlib import Path

import pytest

from formats.codec import frame, inspection, reference
from formats.codec.block import NUMBERS_BLOCK, Reader, read_filters
from formats.errors import DamagedArchive, NeedsNewerHz
from tests.formats.codec import contents
from tests.formats.codec.contents import decode, encode, noise, prose, waves, weights
from tests.formats.codec.test_frame import in_every_variant
from tests.formats.codec.test_frame_decoding import outcome
from tests.formats.codec.transforms.by_hand import numbers_block, numbers_header, part, transformed

needs_kernels = pytest.mark.skipif(not frame.NATIVE, reason="needs the kernels")


def share_as_numbers(written, size):
    blocks = inspection.blocks(written, size)
    return sum(block.content_size for block in blocks if block.kind == "numbers") / size


def frame_of(size, *parts):
    return b"\0" + transformed(NUMBERS_BLOCK, size, [part(each) for each in parts])


def test_the_example_of_the_format_page_decodes():
    page = (Path(__file__).parents[4] / "docs" / "format-numbers.md").read_text()
    parts = map(bytes.fromhex, re.findall(r"^\| `([0-9a-f ]+)`", page, re.MULTILINE))
    assert outcome(frame_of(8, *parts), 8) == b"!\x00\xff\x01\x01\x01\x00?"


@pytest.mark.parametrize("mode", [0, 1, 2, 4, 5, 6])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 8])
def test_every_layout_decodes_any_bytes(width, mode):
    rng = random.Random(8 * width + mode)
    for channels in (1, 2, 3, 64 // width):
        content = rng.randbytes(rng.choice([5, 70, 700]))
        distances = rng.choices([0, 1, 2, channels, 9, 33, 65535], k=2)
        block = numbers_block(content, width, channels, mode, rng.randrange(5), distances)
        assert outcome(b"\0" + block, len(content)) == content


REFUSED = {
    "a short header": (1, numbers_header()[:-1], b"a"),
    "width 0": (1, numbers_header(width=0, odd=b"a")),
    "width 5": (5, numbers_header(width=5), *[b"a"] * 5),
    "no channels": (1, numbers_header(channels=0, odd=b"a")),
    "a record of 66 bytes": (66, numbers_header(2, 33), *[b"a"] * 66),
    "a lead beyond the odd bytes": (2, numbers_header(lead=2, odd=b"a"), b"b"),
    "a plane too few": (2, numbers_header(2), b"ab"),
    "a plane too many": (2, numbers_header(2), b"a", b"b", b""),
    "uneven planes": (4, numbers_header(2), b"ab", b"c"),
    "too little content": (3, numbers_header(2), b"a", b"b"),
    "too much content": (2, numbers_header(2, odd=b"c"), b"a", b"b"),
    "too large a block": (2**20 + 2, numbers_header(2), *[bytes(2**19 + 1)] * 2),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_malformed_block_is_damage(fault):
    assert outcome(frame_of(*REFUSED[fault]), REFUSED[fault][0]) is DamagedArchive


@pytest.mark.parametrize("mode", [3, 7, 8, 128])
def test_a_reserved_mode_needs_a_newer_hz(mode):
    assert outcome(frame_of(1, numbers_header(mode=mode), b"a"), 1) is NeedsNewerHz


@needs_kernels
def test_decoders_agree_on_every_cut_and_on_changed_bytes():
    rng = random.Random(1)
    written = b"\0" + numbers_block(waves(300), 2, 2, 1, 1, (2, 1))
    assert {outcome(written[:size], 300) for size in range(len(written))} == {DamagedArchive}
    results = set()
    for at in [*range(24), *rng.sample(range(len(written)), 100)]:
        changed = bytearray(written)
        changed[at] ^= 1 << rng.randrange(8)
        results.add(outcome(bytes(changed), 300))
    assert DamagedArchive in results and len(results) > 10


# A normal float has 2.55 bits of entropy in its exponent, and nearly none to spare in the rest.
@needs_kernels
@pytest.mark.parametrize(
    ("code", "dropped", "bits"),
    [("<f", 2, 10.6), ("<e", 0, 13.6), ("<f", 0, 26.6), (">f", 0, 26.6), ("<d", 0, 55.6)],
)
def test_weights_take_little_more_than_their_entropy_at_any_offset(code, dropped, bits):
    width = {"e": 2, "f": 4, "d": 8}[code[1]] - dropped
    array = weights(100_000, code=code, dropped=dropped)
    for offset in range(width):
        content = bytes(offset) + array
        (written,) = in_every_variant(lambda content=content: encode(content, 3))
        assert decode(written, len(content)) == content
        assert len(written) < 1.03 * bits / 8 * len(array) / width


@needs_kernels
@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize(
    ("width", "channels"), [(1, 1), (1, 3), (2, 1), (2, 2), (2, 6), (3, 2), (4, 1), (4, 3), (8, 1)]
)
def test_smooth_channels_take_little_more_than_their_steps(width, channels, order):
    content = b"odd" + waves(60_000, width * channels, width, channels, order)
    (written,) = in_every_variant(lambda: encode(content, 3))
    assert in_every_variant(lambda: decode(written, len(content))) == {content}
    assert len(written) < 1.1 * 4.05 / 8 * len(content) / width + 400


@needs_kernels
@pytest.mark.parametrize("seed", range(10))
def test_arrays_among_other_content_round_trip_at_every_level(seed):
    rng = random.Random(seed)
    pieces = [weights(40_000, seed), waves(50_001, seed, channels=2), bytes(rng.randrange(20_000))]
    pieces += [rng.choice(contents.KINDS)(rng.choice([9, 3000, 30_000]), n) for n in range(3)]
    pieces += [rng.choice(pieces)[rng.randrange(9000) :]]
    rng.shuffle(pieces)
    content = b"".join(pieces) + weights(120_000, seed + 1, dropped=2)
    (written,) = in_every_variant(lambda: encode(content, 1 + seed % 9))
    assert share_as_numbers(written, len(content)) > 0.2
    assert in_every_variant(lambda: decode(written, len(content))) == {content}
    if seed < 2:
        assert reference.decode_frame(written, len(content)) == content


@needs_kernels
def test_sizes_around_the_limits_of_regions_and_runs_round_trip():
    source = waves(270_000, channels=3)
    for limit in (4096, 16384, 16384 + 4096, 256 << 10, (256 << 10) + 4096):
        for size in range(limit - 7, limit + 8):
            assert decode(encode(source[:size], 3), size) == source[:size]


@needs_kernels
@pytest.mark.parametrize("level", [1, 3, 6, 9])
def test_a_copy_of_an_array_is_still_a_match(level):
    array, between = weights(300_000), weights(300_000, seed=1)
    content = array + between + b"shifted" + array
    written = encode(content, level)
    assert decode(written, len(content)) == content
    assert len(written) < 0.89 * 600_000  # one table for all bytes gives 0.92


@needs_kernels
def test_a_short_array_stays_a_match_of_a_copy_that_the_samples_missed():
    array, text = weights(7000), prose(1 << 16)
    before = (
        text[:13_000] + array + text[: (1 << 16) - 20_000]
    )  # between the samples of two regions
    grown = len(encode(before + array, 3)) - len(encode(before, 3))
    assert grown < 1000


@needs_kernels
def test_a_match_reaches_across_an_array():
    text, array = prose(60_000), weights(200_000)
    alone = len(encode(text + array, 3))
    assert len(encode(text + array + text, 3)) < alone + len(encode(text, 3)) / 2


@needs_kernels
def test_floats_from_a_small_set_are_left_to_lz77():
    values = weights(8 * 500, code="<d")
    content = b"".join(random.Random(1).choices(re.findall(b"(?s).{8}", values), k=30_000))
    assert share_as_numbers(encode(content, 3), len(content)) == 0


@needs_kernels
@pytest.mark.parametrize("kind", [noise, prose, contents.x86_code, contents.arm64_code])
def test_other_content_is_not_taken_for_numbers(kind):
    assert share_as_numbers(encode(kind(200_000), 3), 200_000) == 0


@needs_kernels
def test_level_0_knows_no_planes():
    assert share_as_numbers(encode(weights(50_000), 0), 50_000) == 0


@needs_kernels
def test_a_short_run_that_may_be_code_keeps_its_filter():
    table = bytearray(waves(1 << 15, channels=2))
    for at in range(0, len(table), 256):
        table[at : at + 5] = b"\xe8" + (-70_000 - 77 * at).to_bytes(4, "little", signed=True)
    content = prose(1 << 16) + table
    written = encode(content, 3)
    assert read_filters(Reader(written), len(content)) == [(0, 1 << 16, len(content))]
    assert share_as_numbers(written, len(content)) > 0.3
    assert decode(written, len(content)) == content
