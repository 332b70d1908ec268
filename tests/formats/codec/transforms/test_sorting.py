"""Sorted blocks: what level 10 writes, and blocks built by hand from docs/format-sorting.md."""

import random
import re

import pytest

from formats.codec import block, frame, inspection, reference
from formats.codec.block import to_varint
from formats.codec.transforms import sorting
from formats.errors import DamagedArchive
from tests.formats.codec import contents
from tests.formats.codec.contents import decode, encode
from tests.formats.codec.test_frame_decoding import outcome
from tests.formats.codec.transforms.by_hand import numbers_block, numbers_header, part, transformed
from tests.formats.codec.transforms.chatter import chatter
from tests.helpers import ROOT

needs_kernels = pytest.mark.skipif(not frame.NATIVE, reason="needs the kernels")


def frame_of(parts, size):
    return b"\0" + transformed(block.BWT_BLOCK, size, [*map(part, parts)])


def parts_of(written, size):
    """Of a frame that is one sorted block."""
    reader = block.Reader(written)
    assert block.read_filters(reader, size) == []
    header = block.BlockHeader(reader, size)
    assert (header.kind, header.size) == (block.BWT_BLOCK, size)
    sizes = block.part_sizes(reader, header, None)
    return [bytes(reference._decode_blocks(reader, each, header.kind)) for each in sizes]


def kinds_of(written, size):
    return [info.kind for info in inspection.blocks(written, size)]


def example():
    """The header and the only group, as the page has them."""
    table = (ROOT / "docs" / "format-sorting.md").read_text().split("## An example")[1]
    header, *symbols = re.findall(r"\| `([0-9a-f ]+)` \|", table)
    return bytes.fromhex(header), bytes.fromhex("".join(symbols))


HEADER, GROUP = example()
COLUMN = GROUP[:-3]
MAP = bytes(1235)


def banana(size=13, header=HEADER, context_map=MAP, raw=b"", groups=(GROUP,), aside=b""):
    return frame_of([header, context_map, raw, *groups, aside], size), size


def test_the_example_of_the_format_page_decodes():
    assert outcome(*banana()) == b"banana banana"


def test_cuts_take_raw_bits_the_aside_and_their_own_bytes():
    cuts = bytes([2, 1, 0, 0, 9, 3, 4, 0, 0])  # symbol 9 and a raw bit of 1 are the number 11
    made = banana(22, b"\7\3\0\4", MAP[:-3] + b"\1\1\1", b"\x80", [COLUMN, cuts], b"XYZ")
    assert outcome(*made) == b"ba" + b"XY" + b"aXY" * 4 + b"nana" + b"Z" + b" "


def test_each_chain_begins_at_its_own_start():
    # One run of 200,001 `a` (4 + (6 << 15 | 3389)), and one `b`, which has rank 157.
    symbols = bytes([79, 139, 66, 76, 138])
    raw = (3389 << 1).to_bytes(2)
    for start, last in ((7, b"aa"), (200_001, b"bb")):
        header = to_varint(200_002) + b"\0\0\0" + to_varint(start)
        assert outcome(*banana(200_002, header, MAP, raw, [symbols])) == b"a" * 200_000 + last


def test_a_part_of_numbers_may_be_sorted():
    plane = part(bytes(13), banana()[0][1:])
    made = transformed(block.NUMBERS_BLOCK, 13, [part(numbers_header()), plane])
    assert outcome(b"\0" + made, 13) == b"banana banana"


def with_aside(blocks):
    """`banana `, and then 13 bytes from an aside that is made of these blocks."""
    parts = [*map(part, [HEADER, MAP, b"\0", COLUMN + b"\7\x0a\0"]), part(bytes(13), blocks)]
    return b"\0" + transformed(block.BWT_BLOCK, 20, parts), 20


def test_the_aside_is_made_of_ordinary_blocks():
    assert outcome(*with_aside(b"\0\x0d\1!")) == b"banana " + b"!" * 13


REFUSED = {
    "a sorted block within another": with_aside(banana()[0][1:]),
    "numbers within a sorted block": with_aside(numbers_block(bytes(13))),
    "too few parts": (frame_of([HEADER, MAP, b""], 13), 13),
    "too many groups": banana(groups=[GROUP] + [b""] * 256),
    "no text": banana(1, b"\0\1\0", groups=[b"\0\0\0"], aside=b"a"),
    "more text than content": banana(6, b"\7\0\0\4", groups=[COLUMN]),
    "an absent byte of 256": banana(header=b"\7\1\x80\2\4"),
    "a start beyond the text": banana(header=b"\7\1\0\7"),
    "a header cut short": banana(header=HEADER[:-1]),
    "a header that goes on": banana(header=HEADER + b"\0"),
    "a short map": banana(context_map=MAP[1:]),
    "a group that is not there": banana(context_map=MAP[1:] + b"\1"),
    "a token of 80": banana(1, b"\1\0\0\0", groups=[b"\x50"]),
    "a rank of 255": banana(1, b"\1\0\0\0", groups=[b"\x4c\xec"]),
    "a run beyond the text": banana(1, b"\1\0\0\0", groups=[b"\1"]),
    "a number's symbol of 100": banana(raw=bytes(3), groups=[COLUMN + b"\7\5\x64"]),
    "a gap beyond the text": banana(raw=b"\0", groups=[COLUMN + b"\x08\5\7"]),
    "a cut beyond the content": banana(12),
    "content that nothing fills": banana(14),
    "a repeat from before the block": banana(groups=[COLUMN + b"\6\5\7"]),
    "too little aside": banana(groups=[COLUMN + b"\7\5\0"], aside=b"12345"),
    "aside left over": banana(aside=b"a"),
    "a symbol left over": banana(groups=[GROUP, b"\0"]),
    "raw bits left over": banana(raw=b"\0"),
    "missing raw bits": banana(16, groups=[COLUMN + b"\7\x08\7"]),
    "a block above the limit": banana(sorting.MAX_BLOCK_SIZE + 1),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_block_that_breaks_a_rule_is_damage(name):
    assert outcome(*REFUSED[name]) is DamagedArchive


def mixture(size, seed):
    """Text with all that the encoder cuts out of it, and with runs."""
    rng = random.Random(seed)
    text = chatter(size, seed)
    odd = [contents.noise(4200, seed), text[50 : rng.randint(500, 900)], b"=" * rng.randint(5, 300)]
    for extra in [*odd, b"abc" * 400]:
        place = rng.randint(0, len(text))
        text = text[:place] + extra + text[place:]
    return text


@needs_kernels
@pytest.mark.parametrize("seed", range(3))
def test_the_decoders_agree_on_mutated_parts(seed):
    rng = random.Random(seed)
    content = mixture(12_000, seed)
    original = parts_of(encode(content, 10), len(content))
    assert outcome(frame_of(original, len(content)), len(content)) == content
    accepted = []
    for _ in range(20):
        parts = [*map(bytearray, original)]
        victim = rng.choice([*filter(None, parts)])
        place = rng.randrange(len(victim))
        flipped = bytes([victim[place] ^ 1 << rng.randrange(8)])
        victim[place : place + 1] = rng.choice([flipped, flipped, flipped, b"", flipped * 2])
        made = frame_of(list(map(bytes, parts)), len(content))
        accepted.append(outcome(made, len(content)) is not DamagedArchive)
    assert set(accepted) == {False, True}


@needs_kernels
def test_the_decoders_agree_on_a_mutated_frame():
    rng = random.Random(1)
    content = mixture(12_000, 1)
    written = encode(content, 10)
    assert kinds_of(written, len(content)) == ["sorted"]
    for _ in range(25):
        damaged = bytearray(written)
        damaged[rng.randrange(len(damaged))] ^= 1 << rng.randrange(8)
        outcome(bytes(damaged), len(content))  # which compares them


@needs_kernels
@pytest.mark.parametrize("size", [200_000, 200_001])
def test_text_is_sorted_and_every_decoder_restores_it(size):
    content = chatter(size)
    written = encode(content, 10)
    assert parts_of(written, size)[0].startswith(to_varint(size) + b"\0")
    assert outcome(written, size) == content


@needs_kernels
@pytest.mark.parametrize("seed", range(3))
def test_the_column_is_that_of_the_sorted_suffixes(seed, monkeypatch):
    text = chatter(20_000, seed)
    columns = []
    monkeypatch.setattr(sorting, "_restore_text", lambda *found: columns.append(found) or text)
    monkeypatch.setattr(sorting, "_fill_cuts", lambda *_: text)
    sorting.decode(parts_of(encode(text, 10), len(text)), len(text))
    order = sorted(range(len(text)), key=lambda position: text[position : position + 200])
    assert columns == [(bytes(text[position - 1] for position in order), [order.index(0)])]


def fibonacci_word(size):
    shorter, word = b"a", b"ab"
    while len(word) < size:
        shorter, word = word, word + shorter
    return word[:size]


@needs_kernels
@pytest.mark.parametrize(
    "odd",
    [
        b"a" * 300_000,
        b"ab" * 150_000,
        fibonacci_word(300_000),
        b"".join(b"a" * length + b"b" for length in range(700)),
        bytes(range(255, 31, -1)) * 3,
    ],
    ids=["a run", "a period", "fibonacci", "growing runs", "falling"],
)
def test_awkward_content_within_text_round_trips(odd):
    text = chatter(100_000)
    for content in (odd + text, text + odd):
        written = encode(content, 10)
        assert kinds_of(written, len(content)) == ["sorted"]
        assert decode(written, len(content)) == content


@needs_kernels
def test_noise_and_repeats_within_text_cost_no_more_than_their_due():
    text, noise = chatter(150_000), contents.noise(50_000)
    content = text[:70_000] + noise + text[70_000:] + text[:60_000] + noise
    assert len(encode(content, 10)) < len(encode(text, 10)) + len(noise) * 1.1


@needs_kernels
def test_text_with_zero_bytes_is_sorted_too():
    content = chatter(100_000).decode().encode("utf-16-le")
    assert len(encode(content, 10)) < 0.95 * len(encode(content, 9))


@needs_kernels
@pytest.mark.parametrize("kind", contents.KINDS)
def test_level_10_is_no_larger_than_level_9(kind):
    content = kind(100_000)
    assert len(encode(content, 10)) <= len(encode(content, 9))


@needs_kernels
def test_only_level_10_sorts():
    content = chatter(60_000)
    kinds = [kinds_of(encode(content, level), len(content)) for level in range(11)]
    assert ["sorted" in found for found in kinds] == [False] * 10 + [True]


@needs_kernels
def test_large_content_is_sorted_or_matched_as_suits_it():
    text, noise = chatter(600_000), contents.noise(1_500_000)
    for content, is_sorted in ((text * 4, True), (text + noise, True), (noise * 2, False)):
        written = encode(content, 10)
        assert ("sorted" in kinds_of(written, len(content))) == is_sorted
        assert decode(written, len(content)) == content


@needs_kernels
def test_inspection_names_the_streams_of_each_part():
    content = mixture(50_000, 0)
    (info,) = inspection.blocks(encode(content, 10), len(content))
    parts = list(dict.fromkeys(stream.part for stream in info.streams))
    groups = [f"group {number}" for number in range(len(parts) - 4)]
    assert len(groups) > 1
    assert parts == ["header", "map", "raw bits", *groups, "aside"]
