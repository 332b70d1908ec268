"""Records that are not lines of bytes keep the gain of columns, and come back exactly."""

import json
import random
import re
import struct

import pytest

from formats.codec import inspection
from formats.codec.block import RECODED_BLOCK
from formats.errors import DamagedArchive, NeedsNewerHz
from tests.formats.codec import contents
from tests.formats.codec.test_frame_decoding import outcome
from tests.formats.codec.transforms import records
from tests.formats.codec.transforms.by_hand import one_column, part, transformed
from tests.helpers import ROOT

ROWS = list(records.readings(6000))
TABLE = "".join(",".join(map(str, row.values())) + "\n" for row in ROWS)
JSON_LINES = "".join(json.dumps(row) + "\n" for row in ROWS)
NAMES = TABLE.replace("east", "Схід").replace("west", "西").replace("reef", "r🐠")


def encode(content):
    """Return the frame, and the share of the content that is recoded."""
    frame = contents.encode(content, 3)
    assert contents.decode(frame, len(content)) == content
    blocks = inspection.blocks(frame, len(content))
    return frame, sum(info.content_size for info in blocks if info.kind == "recoded") / len(content)


SAVED = {
    "UTF-16 with a mark": (TABLE, TABLE.replace("\n", "\r\n").encode("utf-16")),
    "big-endian": (TABLE, TABLE.encode("utf-16-be")),
    "other scripts": (NAMES, NAMES.encode("utf-16-le")),
    "other scripts, big-endian": (NAMES, NAMES.encode("utf-16-be")),
    "after an odd byte": (NAMES, b"x" + NAMES.encode("utf-16-le")),
    "before an odd byte": (NAMES, NAMES.encode("utf-16-be") + b"x"),
    "CR": (TABLE, TABLE.replace("\n", "\r").encode()),
    "CR and tabs in UTF-16": (TABLE, TABLE.replace("\n", "\r").replace(",", "\t").encode("utf-16")),
    "an array on one line": (JSON_LINES, json.dumps(ROWS).encode()),
    "without spaces": (JSON_LINES, json.dumps({"rows": ROWS}, separators=",:").encode()),
    "an array of arrays": (TABLE, json.dumps([list(row.values()) for row in ROWS]).encode()),
    "an indented array in UTF-16": (JSON_LINES, json.dumps(ROWS, indent=1).encode("utf-16")),
}


@pytest.mark.parametrize("name", SAVED)
def test_records_are_about_as_small_however_they_were_saved(name):
    as_lines, saved = SAVED[name]
    frame, share = encode(saved)
    assert share > 0.95
    assert len(frame) < 1.1 * len(encode(as_lines.encode())[0])
    assert outcome(frame, len(saved)) == saved


@pytest.mark.parametrize("name", SAVED)
def test_any_bytes_among_such_records_come_back(name):
    recoded = 0
    for seed in range(8):
        rng = random.Random(seed)
        content = bytearray(SAVED[name][1][rng.randrange(99) :])
        for _ in range(4):
            at = rng.randrange(len(content))
            content[at : at + 4] = rng.choice([b"\n\r}]", b"\0\xd8\xd8\0", rng.randbytes(4)])
        recoded += encode(contents.prose(5001 * seed) + content + contents.noise(999 * seed))[1] > 0
    assert recoded >= 6


@pytest.mark.parametrize("encoding", ["utf-16-le", "latin-1"])
def test_prose_is_not_recoded(encoding):
    prose = contents.prose(150_000).decode("latin-1").replace("\n", "\r")
    assert encode(prose.encode(encoding))[1] == 0


def header(encoding, lines_size, line_end=10, lead=0, odd=b""):
    return struct.pack("<3BI", encoding, line_end, lead, lines_size) + odd


def decode(first_part, lines, size):
    parts = [first_part, *one_column(0, [], lines)]
    return outcome(b"\0" + transformed(RECODED_BLOCK, size, list(map(part, parts))), size)


def test_the_example_of_the_format_page_decodes():
    page = (ROOT / "docs" / "format-columns.md").read_text()
    example = re.search(r"With the header `(.*)`, the lines `(.*)` give `(.*)`", page)
    first_part, lines, content = map(bytes.fromhex, example.groups())
    assert decode(first_part, lines, len(content)) == content


def test_line_ends_change_places():
    assert decode(header(0, 4, ord("}"), 1, b"[]"), b"a}b\n", 6) == b"[a\nb}]"


MALFORMED = {
    "a short header": (header(0, 2)[:-1], b"a\n", 2),
    "no lines": (header(0, 0, odd=b"ab"), b"a\n", 2),
    "lines beyond the block": (header(1, 7), "西西\n".encode(), 6),
    "too few bytes": (header(0, 2), b"a\n", 3),
    "a lead beyond the odd bytes": (header(0, 2, lead=1), b"a\n", 2),
    "odd bytes beyond the block": (header(1, 2, odd=b"abcd"), b"a\n", 2),
    "half a unit": (header(1, 2), b"a\n", 5),
    "too few units": (header(1, 2), b"a\n", 6),
    "too many units": (header(2, 3), b"ab\n", 4),
    "a stray continuation": (header(1, 2), b"\x80\n", 4),
    "a sequence that stops short": (header(1, 3), b"\xe0\x80\n", 4),
    "a sequence at the very end": (header(1, 2, line_end=0xC3), b"a\n", 4),
    "a sequence of four bytes": (header(1, 5), "🐠\n".encode(), 6),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_a_block_that_breaks_a_rule_is_refused(name):
    assert decode(*MALFORMED[name]) is DamagedArchive


def test_a_reserved_encoding_needs_a_newer_hz():
    assert decode(header(3, 2), b"a\n", 4) is NeedsNewerHz


def test_all_decoders_agree_on_mutated_headers_and_lines():
    rng, accepted = random.Random(4), 0
    text = "some cells,Київ,西,and more of them\n"
    for _ in range(600):
        lines = bytearray(text.encode())
        first_part = bytearray(header(rng.choice([1, 2]), len(lines), 13, 1, b"ab"))
        victim = rng.choice([first_part, lines])
        victim[rng.randrange(len(victim))] = rng.choice([rng.randrange(4), rng.randrange(256)])
        accepted += isinstance(decode(bytes(first_part), bytes(lines), 2 * len(text) + 2), bytes)
    assert 100 < accepted < 550
