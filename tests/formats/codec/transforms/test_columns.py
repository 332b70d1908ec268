"""What the encoder makes of records: columns where they pay, and always the same bytes back."""

import json
import random

import pytest

from formats.codec import inspection, reference
from tests.formats.codec import contents
from tests.formats.codec.test_frame_decoding import outcome
from tests.formats.codec.transforms import records

SIZE = 80_000


def in_columns(frame, size):
    return sum(
        info.content_size for info in inspection.blocks(frame, size) if info.kind == "columns"
    )


def round_trip(content, level=3):
    """Returns the frame, and how much of the content went into columns."""
    frame = contents.encode(content, level)
    assert contents.decode(frame, len(content)) == content
    return frame, in_columns(frame, len(content))


def size_without_columns(content, level):
    """With another line end LZ77 sees the same repeats, and nothing sees lines."""
    frame, found = round_trip(content.replace(b"\n", b"\x0b"), level)
    assert found == 0
    return len(frame)


@pytest.mark.parametrize("level", [2, 3, 7])
@pytest.mark.parametrize("kind", records.KINDS)
def test_records_become_columns_and_shrink(kind, level):
    content = kind(SIZE)
    frame, found = round_trip(content, level)
    assert found > 0.95 * SIZE
    assert len(frame) < 0.85 * size_without_columns(content, level)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
@pytest.mark.parametrize("delimiter", [b",", b";", b"\t", b"|"])
def test_odd_cells_and_ragged_rows_come_back_from_every_decoder(delimiter, line_end):
    content = records.delimited(SIZE, delimiter[0], 0.15, delimiter, line_end)
    frame, found = round_trip(content)
    assert found > 0.8 * SIZE
    assert outcome(frame, SIZE) == content


@pytest.mark.parametrize("kind", records.KINDS)
def test_spoilt_records_of_every_kind_come_back(kind):
    tried = 0
    for seed in range(12):
        content = kind(SIZE + seed, seed, oddness=0.01 * seed)
        frame, found = round_trip(content, level=2 + seed % 4)
        tried += found > 0
        if seed % 6 == 5:
            assert reference.decode_frame(frame, len(content)) == content
    assert tried >= 10


def test_every_odd_cell_comes_back_from_a_column_of_each_form():
    lines = records.delimited(3 * SIZE).split(b"\n")
    for number, (column, cell) in enumerate((c, x) for c in range(8) for x in records.ODD_CELLS):
        cells = lines[10 + 7 * number].split(b",")
        cells[column] = cell
        lines[10 + 7 * number] = b",".join(cells)
    content = b"\n".join(lines)
    frame, found = round_trip(content)
    assert found > 0.8 * len(content)
    assert outcome(frame, len(content)) == content


@pytest.mark.parametrize("kind", records.KINDS)
def test_any_bytes_among_records_come_back(kind):
    clean, tried = kind(SIZE), 0
    for seed in range(30):
        rng = random.Random(seed)
        content = bytearray(clean[rng.randrange(200) :])
        for _ in range(40):
            at = rng.randrange(len(content))
            marks = bytes(rng.choices(b'\n\r\t ",;:.\\{}[]#0\0\xff', k=rng.randrange(6)))
            content[at : at + rng.randrange(4)] = rng.choice([marks, rng.randbytes(70)])
        tried += round_trip(bytes(content))[1] > 0
    assert tried >= 25


def test_records_are_found_between_other_files():
    table, log = records.delimited(2 * SIZE), records.log(2 * SIZE)
    content = contents.prose(SIZE) + table + contents.noise(SIZE) + log + contents.prose(SIZE)
    assert round_trip(content)[1] == pytest.approx(4 * SIZE, rel=0.03)


@pytest.mark.parametrize("separator", [" ", "\x01"])
def test_a_table_is_as_small_with_any_separator(separator):
    text = "".join(",".join(map(str, row.values())) + "\n" for row in records.readings(9000))
    frame, found = round_trip(text.replace(",", separator).encode())
    assert found > 0.95 * len(text)
    assert len(frame) < 1.02 * len(round_trip(text.encode())[0])


@pytest.mark.parametrize(
    "dump",
    [
        lambda rows: "[\n" + ",\n".join("\t" + json.dumps(row) for row in rows) + "\n]",
        lambda rows: json.dumps(rows, indent=2),
        lambda rows: json.dumps({"data": {"rows": rows}}, indent=4).replace("\n", "\r\n"),
    ],
    ids=["a record to a line", "a key to a line", "nested"],
)
def test_records_in_an_indented_array_are_about_as_small_as_json_lines(dump):
    rows = list(records.readings(9000))
    as_lines = "".join(json.dumps(row) + "\n" for row in rows).encode()
    assert len(round_trip(dump(rows).encode())[0]) < 1.1 * len(round_trip(as_lines)[0])


def test_indented_json_without_records_is_left_alone():
    words = contents.prose(SIZE).decode("latin-1").split()
    messages = {f"{word}.{number}": word.upper() for number, word in enumerate(words)}
    assert round_trip(json.dumps(messages, indent=2).encode())[1] == 0


@pytest.mark.parametrize("kind", contents.KINDS)
def test_other_content_is_left_alone(kind):
    assert round_trip(kind(SIZE))[1] == 0


@pytest.mark.parametrize("level", [2, 3, 6, 8])
@pytest.mark.parametrize(("gap", "ends"), [(0, b"\n"), (70_000, b"\n"), (70_000, b",%d\n")])
def test_copies_of_a_table_cost_no_more_than_with_lz77(level, gap, ends):
    table = records.delimited(SIZE)
    copies = [table.replace(b"\n", ends.replace(b"%d", b"%d" % day)) for day in range(4)]
    content = contents.noise(gap).join(copies)
    assert len(round_trip(content, level)[0]) <= 1.01 * size_without_columns(content, level)


@pytest.mark.parametrize("level", [2, 3])
def test_a_middle_that_suits_columns_does_not_decide_for_a_rest_that_does_not(level):
    numbers = [b"%d" % n for n in random.Random(0).sample(range(10**6), 3000)]
    # Each row is the one before it, moved by a cell: one match, and twelve new values.
    windows = [b",".join(numbers[row : row + 12]) for row in range(2980)]
    counters = [b",".join(b"%d" % (row * n + 5000) for n in range(12)) for row in range(400)]
    content = b"\n".join(windows[:1490] + counters + windows[1490:])
    assert len(round_trip(content, level)[0]) <= 1.01 * size_without_columns(content, level)


@pytest.mark.parametrize("level", [0, 1])
def test_the_fastest_levels_have_no_columns(level):
    assert round_trip(records.delimited(SIZE), level)[1] == 0


def wide_rows(width, count):
    return b"".join(b"%d," % (row * 7 % 1000) * width + b"end\n" for row in range(count))


@pytest.mark.parametrize(
    "odd_lines",
    [
        lambda: wide_rows(1000, 8),
        lambda: wide_rows(6000, 1),
        lambda: b"x" * 50_000 + b"\n",
        lambda: b"\n" * 20_000,
    ],
    ids=["more than the columns", "more than the cells of a line", "a long cell", "empty lines"],
)
def test_lines_beyond_the_limits_come_back(odd_lines):
    table = records.delimited(8 * SIZE)
    at = table.index(b"\n", SIZE) + 1
    content = table[:at] + odd_lines() + table[at:]
    assert round_trip(content)[1] > 0.95 * len(table)


def test_more_cells_than_a_block_holds_come_back():
    table = records.delimited(20 * SIZE).rpartition(b"\n")[0] + b"\n"
    content = table + b"".join(b"00:00:00,%d%s\n" % (n, b"," * 40) for n in range(15_000))
    assert round_trip(content)[1] > 0.95 * len(content)
