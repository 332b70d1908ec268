"""Parts that hz would not write: the kernels and the plain decoder against the format's text."""

import random
import re

import pytest

from formats.errors import DamagedArchive, NeedsNewerHz
from tests.formats.recompression.jpeg_parts import assemble, rebuild, recode, varint
from tests.formats.recompression.jpeg_writer import (
    GRAY,
    Picture,
    interleaved,
    one_by_one,
    picture,
    progression,
    segment,
    write,
)
from tests.helpers import ROOT


def headers(width, height=8, frame=0xC0, last=63):
    """A gray image in which DC's difference 0 has the code 0, and so has the end of a block."""
    table = [1, *[0] * 15, 0]
    return (
        segment(frame, [8, *height.to_bytes(2), *width.to_bytes(2), 1, 1, 0x11, 0])
        + segment(0xC4, [0, *table, 16, *table])
        + segment(0xDA, [1, 1, 0, 0, last, 0])
    )


def zeros(count):
    """A chunk in the plain form, as a repeat stream."""
    return varint(count) + b"\0\1\0"


def flat(extents, blocks=8):
    """Return the result for a row of blocks that are all zero, with this list of extents."""
    plain = headers(8 * blocks)
    part = assemble(plain, b"\0\3", lists={0: extents, 190: zeros(blocks)})
    result = rebuild(part, len(plain) + blocks // 4)
    return result if isinstance(result, type) else result.removeprefix(plain)


def test_the_example_of_the_format_page_is_rebuilt():
    page = (ROOT / "docs" / "format-jpeg.md").read_text().partition("## Example")[2]
    cells = re.findall(r"^\| `([0-9a-f ]+)`(?: \S (\d+))? \|", page, re.MULTILINE)
    part = b"".join(bytes.fromhex(digits) * int(times or 1) for digits, times in cells)
    file = write(Picture(8, 8, GRAY, [[[[5, -3, 0, 0, 1, *[0] * 59]]]], [1] * 64))
    without_quantiser = file[:2] + file[file.index(b"\xff\xc0") :]
    assert rebuild(part, len(without_quantiser)) == without_quantiser


@pytest.mark.parametrize(
    "extents",
    [
        zeros(8),
        zeros(3) + zeros(5),
        b"\x08\x01\x00",  # no runs
        b"\x08\x81\x01\x00",  # one tuple of eight bits
        b"\x08\x35\x01\x00",  # three tuples of three digits, with one digit to spare
    ],
)
def test_every_form_of_chunk_is_read(extents):
    assert flat(extents) == bytes(2)


@pytest.mark.parametrize(
    "extents",
    [
        b"",
        zeros(7),
        zeros(9),
        zeros(8) + zeros(1),
        b"\0" + zeros(8),
        zeros((1 << 18) + 1),
        b"\x08\x00\x01\x0f",  # an extent of 15
        b"\x08\x02\x01\x00",  # tuples of no digits
        b"\x08\x20\x01\x00",  # base 1
        b"\x08\x91\x01\x00",  # 512 tuples
        b"\x08\x21\x01\x04",  # a tuple beyond the last
        b"\x08\x01\x09\x01\x00",  # more runs than tokens
        b"\x08\x01\x01\x01\x08\x00\x01\x00",  # a run beyond the end
        b"\x08" + b"\x01\x08\x01\x00" * 4 + b"\x00\x01\x00",  # grouped four times
    ],
)
def test_a_bad_list_is_refused(extents):
    assert flat(extents) is DamagedArchive


def test_an_unknown_kind_of_stream_needs_a_newer_hz():
    assert flat(b"\x08\x00\x02\x00") is NeedsNewerHz


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (b"\3\0\3\2", b"abcabd"),
        (b"\3\0\4\2", DamagedArchive),  # from before the start
        (b"\3\0\1\2", DamagedArchive),  # from what it writes itself
        (b"\3\0\3\3", DamagedArchive),  # too much
        (b"\5\0\3\2", DamagedArchive),
        (b"\3\1", DamagedArchive),
        (b"\3\0\3", DamagedArchive),
    ],
)
def test_a_copy_stays_within_what_was_written(records, expected):
    assert rebuild(assemble(b"abcd", records), 6) == expected


@pytest.mark.parametrize(("trailer", "is_accepted"), [(12, True), (11, False)])
def test_the_size_of_the_original_pays_for_whole_images(trailer, is_accepted):
    # 480 blocks in one scan cost 480 * 9 = 32 * 135. The headers take 63 bytes, and the scan 60.
    start = headers(8 * 480, frame=0xC2, last=0)
    part = assemble(start + bytes(trailer), b"\0\3", lists={0: zeros(480), 190: zeros(480)})
    result = rebuild(part, len(start) + 60 + trailer)
    assert result == (start + bytes(60 + trailer) if is_accepted else DamagedArchive)


@pytest.mark.parametrize("kind", [{}, {"frame": 0xC2, "last": 0}])
def test_a_huge_image_in_a_small_part_is_refused(kind):
    lists = {0: zeros(1 << 18) * 256, 190: zeros(1 << 18) * 256}
    count = 1 if kind else 8192
    part = assemble(headers(65535, 65535, **kind), b"\0" + varint(2 * count), lists=lists)
    assert rebuild(part, 1000) is DamagedArchive


def test_a_part_cut_anywhere_or_of_another_size_is_refused():
    file = write(picture(1, 8, 8, GRAY), progression)
    part = recode(file)
    assert {rebuild(part[:size], len(file)) for size in range(len(part))} == {DamagedArchive}
    assert rebuild(part + b"\0", len(file)) is DamagedArchive
    assert {rebuild(part, len(file) + more) for more in (-len(file), -1, 1)} == {DamagedArchive}


@pytest.mark.parametrize("script", [interleaved, one_by_one, progression])
def test_the_decoders_agree_on_parts_changed_at_random(script):
    rng = random.Random(2)
    file = write(picture(2, 16, 16), script, restart=3, longest_run=2)
    part, outcomes = recode(file), set()
    for _ in range(200):
        changed = bytearray(part)
        changed[rng.randrange(len(part))] ^= 1 << rng.randrange(8)
        result = rebuild(bytes(changed), len(file))
        outcomes.add(result if isinstance(result, type) else bytes)
    assert outcomes >= {bytes, DamagedArchive}
