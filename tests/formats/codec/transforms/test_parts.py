"""What all transformed blocks share: their parts, their limits and their place among the others."""

import pytest

from formats.codec import frame, inspection
from formats.codec.block import BWT_BLOCK, NUMBERS_BLOCK, to_varint
from formats.errors import DamagedArchive
from tests.formats.codec import contents
from tests.formats.codec.test_frame_decoding import NEW, command, match_block, outcome, plain_block
from tests.formats.codec.transforms.by_hand import numbers_block, numbers_header, part, transformed

HEADER = part(numbers_header())


def holding(size, blocks):
    """A block whose content is that of the blocks of its one plane."""
    return transformed(NUMBERS_BLOCK, size, [HEADER, to_varint(size) + blocks])


def test_a_match_reaches_into_a_transformed_block_with_the_offsets_from_before_it():
    before = plain_block(b"abc") + match_block(2, commands=[command(0, 0, NEW)], offsets=[2])
    inside = plain_block(b"wxyz") + match_block(2, commands=[command(0, 0, 1)])  # 1, 4, 8 anew
    after = match_block(2, commands=[command(0, 0, 0)])
    assert outcome(b"\0" + before + holding(6, inside) + after, 13) == b"abcab" + b"wxyzwx" + b"zw"


def test_a_match_does_not_reach_out_of_its_part():
    inside = match_block(2, commands=[command(0, 0, 0)])
    assert outcome(b"\0" + plain_block(b"abc") + holding(2, inside), 5) is DamagedArchive


def test_numbers_do_not_nest():
    assert outcome(b"\0" + holding(3, numbers_block(b"abc")), 3) is DamagedArchive


@pytest.mark.skipif(not frame.NATIVE, reason="needs the kernels")
def test_a_sorted_block_may_lie_in_a_part_of_numbers_but_not_of_a_sorted_block():
    text = contents.prose(40_000)
    block = contents.encode(text, 10)[1:]
    assert block[0] == BWT_BLOCK
    assert outcome(b"\0" + holding(len(text), block), len(text)) == text
    nested = b"\0" + transformed(BWT_BLOCK, len(text), [part(b""), part(text, block)])
    assert outcome(nested, len(text)) is DamagedArchive
    with pytest.raises(DamagedArchive):
        list(inspection.blocks(nested, len(text)))


@pytest.mark.parametrize(
    "parts",
    [[], [HEADER] + [part(b"")] * 4096, [HEADER, part(bytes(4098))], [part(bytes(3000))] * 2],
    ids=["none", "too many", "one too large", "too large together"],
)
def test_parts_beyond_their_limits_are_damage_to_the_inspection_too(parts):
    data = b"\0" + transformed(NUMBERS_BLOCK, 1, parts)
    assert outcome(data, 1) is DamagedArchive
    with pytest.raises(DamagedArchive):
        list(inspection.blocks(data, 1))


def test_a_stored_part_decodes_alike_near_the_end_of_the_frame_and_far_from_it():
    for size in (1, 60, 70, 200):
        rest = bytes(range(size))
        assert outcome(b"\0" + numbers_block(b"abcd", 2) + plain_block(rest), 4 + size) == (
            b"abcd" + rest
        )


def test_the_inspection_names_each_stream_after_its_part():
    inside = plain_block(b"wx") + plain_block(b"yz") + match_block(2, commands=[command(0, 0, 1)])
    data = b"\0" + holding(6, inside)
    (block,) = inspection.blocks(data, 6)
    streams = {s.name: inspection.symbols_of(data, s) for s in block.streams if s.info.count}
    assert (block.kind, block.frame_bytes) == ("numbers", len(data) - 1)
    assert streams == {
        "header": numbers_header(),
        "plane 0": b"wx",
        "plane 0.2": b"yz",
        "plane 0 commands": bytes([command(0, 0, 1)]),
    }
