"""Columns blocks built by hand from docs/format-columns.md, before every decoder."""

import random
import re

import pytest

from formats.codec import inspection
from formats.codec.block import COLUMNS_BLOCK
from formats.errors import DamagedArchive, NeedsNewerHz
from tests.formats.codec import contents
from tests.formats.codec.test_frame_decoding import outcome
from tests.formats.codec.transforms import records
from tests.formats.codec.transforms.by_hand import columns_parts, one_column, part, transformed
from tests.helpers import ROOT

PAGE = (ROOT / "docs" / "format-columns.md").read_text()
TEXT, PREFIXED, DECIMAL, UPPER_HEX, LOWER_HEX = range(5)
DIFFERENCES, DICTIONARY = 8, 16
GUESSED, NEW = 0, 1


def frame_of(parts, size):
    return b"\0" + transformed(COLUMNS_BLOCK, size, [part(each) for each in parts])


def assert_gives(parts, content):
    assert outcome(frame_of(parts, len(content)), len(content)) == content


def test_the_example_of_the_format_page_decodes():
    table = PAGE.split("## An example")[1].split("\n## ")[0]
    cells = re.findall(r"^\| [a-z][^|]*\|[ `]+([0-9a-f ]*)`? ?\|", table, re.MULTILINE)
    assert_gives([bytes.fromhex(cell) for cell in cells], b"9.5,ab\n10.25,cd\n11.0,ab\n11")


@pytest.mark.parametrize(
    ("form", "shape", "number", "value"),
    [
        *((DECIMAL, *row) for row in re.findall(r"^\| `(.+)` \| (\d+) \| `(.+)` \|$", PAGE, re.M)),
        (DECIMAL, "0", 0, "0"),
        (DECIMAL, "<0>", 2**64 - 1, "<18446744073709551615>"),
        (DECIMAL, "0" * 21, 10**19, "0010000000000000000000"),
        (DECIMAL, "x" * 63 + "0", 42, "x" * 63 + "42"),
        (DECIMAL, "x" * 64 + "0", 42, "x" * 64 + "0"),
        (UPPER_HEX, "U+0000", 0x1F600, "U+1F600"),
        (LOWER_HEX, "00:00", 0xABC, "0a:bc"),
        (LOWER_HEX, "0" * 17, 2**64 - 1, "0" + "f" * 16),
    ],
)
def test_digits_fill_a_shape(form, shape, number, value):
    assert_gives(
        one_column(form, [[], [int(number)]], f"{shape}\n".encode()), f"{value}\n".encode()
    )


@pytest.mark.parametrize("shape", ["0", "000", "-0.00", "0.0000000", "a0-0-0", "<0:00>, and more"])
def test_digits_fill_a_shape_far_from_the_end_of_the_block(shape):
    numbers = [n for power in range(10) for n in (10**power - 1, 10**power, 7 * 10**power // 3)] * 2
    head, *rest = shape.split("0")
    lines = []
    for number in numbers:
        digits = str(number).zfill(len(rest))
        cut = len(digits) - len(rest) + 1
        lines += [head, *map(str.__add__, [digits[:cut], *digits[cut:]], rest), "\n"]
    assert_gives(one_column(DECIMAL, [[], numbers], f"{shape}\n".encode()), "".join(lines).encode())


def test_every_size_of_tail_is_read():
    parts = one_column(LOWER_HEX, [[], []], b"0\n")
    parts[5:7] = bytes([159, 223, 239, 247, 251, 252, 253, 254, 255]), b"\x11" * 35 + b"\xee"
    tails = ["9f", "3f11", "f1111", "7111111", "3" + "11" * 4, "11" * 5, "11" * 6, "11" * 7]
    assert_gives(parts, "\n".join([*tails, "ee" + "11" * 7, "0", ""]).encode())


def test_differences_wrap_and_pass_over_shapes_without_places():
    parts = one_column(DECIMAL | DIFFERENCES, [[0, 1], [1, 6]], b"0\nNA\n")
    assert_gives(parts, b"18446744073709551615\nNA\n2\n")


def test_prefixed_text_goes_on_from_the_value_before():
    assert_gives(one_column(PREFIXED, [[0, 3, 1]], b"abc\nd\n\n"), b"abc\nabcd\na\n")


def keyed_parts():
    towns, lands = [NEW, NEW, 2, 3, GUESSED], [GUESSED, NEW]
    layout = [3, 1, 1, 0, 2, 0, 4, 2, 1, 4]
    return columns_parts([DICTIONARY] * 2, [towns, lands], layout, b"\n \n\n" + b"a\nb\nX\nY\n")


def test_a_key_guesses_what_came_with_its_value_before():
    assert_gives(keyed_parts(), b"a X\nb Y\na X\nb Y\nb Y\n")


def test_a_column_that_is_its_own_key_guesses_what_followed():
    parts = one_column(DICTIONARY, [[NEW, NEW, NEW, 2]], b"a\nb\nc\n", dictionary=(3, 1))
    assert_gives(parts, b"a\nb\nc\n" * 3)


def test_references_beyond_the_last_line_are_never_looked_at():
    references = [NEW] + [GUESSED] * 19 + [99] * 50
    parts = one_column(DICTIONARY, [references], b"a\n", dictionary=(1, 0))
    assert_gives(parts, b"a\n" * 20)
    assert outcome(frame_of(parts, 42), 42) is DamagedArchive


def test_all_decoders_agree_on_long_tables_of_random_references():
    rng, accepted = random.Random(3), 0
    for _ in range(300):
        # Three columns of three values. The second template has only the last column.
        layout, lists = [6, 1, 1, 1, 0, 4, 0], []
        for column in range(3):
            layout += [3, rng.randrange(column + 2), 6]
            references = [rng.choice([GUESSED, NEW]), NEW, NEW]
            references += rng.choices([GUESSED, 2, 3, 4], k=rng.randrange(300))
            if rng.random() < 0.2:
                references[rng.randrange(len(references))] = rng.choice([NEW, 4, 5, 200])
            lists.append(references)
        lines = [n for _ in range(4) for n in [rng.randrange(2)] * rng.choice([1, 9, 140])]
        size = sum(2 if number else 6 for number in lines[: rng.randint(1, len(lines))])
        text = b"\n,\n,\n\n\n\n" + b"a\nb\nc\n" * 3
        parts = columns_parts([DICTIONARY] * 3, lists, layout, text, lines)
        accepted += isinstance(outcome(frame_of(parts, size), size), bytes)
    assert 150 < accepted < 300


MALFORMED = {
    "a missing part": one_column(TEXT, [], b"a\n")[:-1],
    "tails without heads": [b"\0", b"", b"x", *one_column(TEXT, [], b"a\n")[3:]],
    "a head without its tail": [b"\0", b"\xa0", b"", *one_column(TEXT, [], b"a\n")[3:]],
    "too many columns": columns_parts([TEXT] * 681, [], [1, 0], b"a\n"),
    "no such template": columns_parts([], [], [1, 0], b"a\n", lines=[1]),
    "no such column": columns_parts([TEXT], [], [2, 3, 0, 2], b"\n\na\n"),
    "a missing separator": columns_parts([], [], [2, 0, 0], b"a\n"),
    "an open template": columns_parts([TEXT], [], [2, 0, 1], b"a\n\n"),
    "an empty separator between cells": columns_parts([TEXT], [], [3, 2, 2, 0, 3], b"\n\n\na\n\n"),
    "text beyond the part": columns_parts([TEXT], [], [2, 1, 0, 3], b"\n\na\n"),
    "a line beyond the block": one_column(TEXT, [], b"ab\n"),
    "an end beyond the block": columns_parts([], [], [0], b"abc"),
    "a value without a line end": one_column(TEXT, [], b"a"),
    "a prefix of nothing": one_column(PREFIXED, [[1]], b"\n"),
    "no such shape": one_column(DECIMAL, [[1], []], b"0\n"),
    "a shape without a line end": one_column(DECIMAL, [[], []], b"0\n0"),
    "digits beyond the block": one_column(DECIMAL, [[], [123]], b"0\n"),
    "no such value": one_column(DICTIONARY, [[2]], b"a\n", (1, 0)),
    "a full dictionary": one_column(DICTIONARY, [[NEW, NEW]], b"\n\n", (1, 0)),
    "no capacity": one_column(DICTIONARY, [[]], b"a\n", (0, 0)),
    "too much capacity": one_column(DICTIONARY, [[]], b"a\n", (2**19 + 1, 0)),
    "a later key": one_column(DICTIONARY, [[]], b"a\n", (1, 2)),
    "a key without a dictionary": columns_parts([TEXT, DICTIONARY], [[]], [1, 0, 0, 1, 1], b"a\n"),
    "too many guesses": columns_parts(
        [DICTIONARY] * 2, [[], []], [1, 0, 2**18 + 1, 1, 0, 1, 1], b"a\n"
    ),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_block_that_breaks_a_rule_is_refused(name):
    assert outcome(frame_of(MALFORMED[name], 2), 2) is DamagedArchive


@pytest.mark.parametrize("extra", [0, 1])
def test_separators_and_shapes_have_their_limits(extra):
    count = 2**17 + extra
    expected = DamagedArchive if extra else b"\n" * 2**17
    separators = columns_parts([], [], [count], b"\n" * count)
    shapes = one_column(DECIMAL, [[], []], b"\n" * count)
    assert [outcome(frame_of(parts, 2**17), 2**17) for parts in (separators, shapes)] == [
        expected
    ] * 2


@pytest.mark.parametrize("mode", [5, 7, 32, 128])
def test_a_reserved_mode_needs_a_newer_hz(mode):
    assert outcome(frame_of(one_column(mode, [], b"a\n"), 2), 2) is NeedsNewerHz


def test_all_decoders_agree_on_mutated_parts():
    originals = [
        (keyed_parts(), 20),
        (one_column(PREFIXED | DICTIONARY, [[1, 1, 2, 1], [0, 3, 1]], b"abc\nd\n\n", (3, 1)), 15),
        (one_column(DECIMAL | DIFFERENCES, [[0, 1, 2], [190, 150, 9]], b"0.0\n-0.00\nx\n"), 17),
        (one_column(UPPER_HEX, [[0, 1], [2**40, 7]], b"0\n00-00\n"), 18),
    ]
    rng = random.Random(1)
    accepted = 0
    for _ in range(1200):
        original, size = rng.choice(originals)
        parts = list(map(bytearray, original))
        for _ in range(rng.randint(1, 2)):
            victim = rng.choice([each for each in parts if each])
            at = rng.randrange(len(victim))
            byte = rng.choice([rng.randrange(5), rng.choice(b"\n0."), rng.randrange(256)])
            victim[at : at + rng.choice([0, 1, 1, 1, 2])] = [byte]
        size += rng.choice([0, 0, 0, -1, 1])
        accepted += isinstance(outcome(frame_of(list(map(bytes, parts)), size), size), bytes)
    assert 80 < accepted < 1100


def test_all_decoders_agree_on_mutated_frames():
    content = records.delimited(75_000, oddness=0.1)
    frame = contents.encode(content, 3)
    assert "columns" in {info.kind for info in inspection.blocks(frame, len(content))}
    rng = random.Random(2)
    for _ in range(25):
        damaged = bytearray(frame)
        damaged[rng.randrange(len(frame))] ^= 1 << rng.randrange(8)
        assert outcome(bytes(damaged), len(content)) != content


def test_the_inspection_names_the_streams_of_each_column():
    (info,) = inspection.blocks(frame_of(keyed_parts(), 20), 20)
    names = " ".join(stream.name for stream in info.streams)
    assert all(name in names for name in ("modes", "column 1 references", "layout", "text"))
