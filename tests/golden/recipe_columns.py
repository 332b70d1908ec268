"""How the archives with columns were made: `python -m tests.golden.recipe_columns`."""

import json

from formats.codec.block import COLUMNS_BLOCK
from tests.crafting import archive, file, segment
from tests.formats.codec.transforms import records
from tests.formats.codec.transforms.by_hand import one_column, part, transformed
from tests.golden.recipe import add_missing, described, packed


def by_hand():
    """Every form, with and without differences and a dictionary, and numbers of 64 bits."""
    blocks = [
        (one_column(0, [], b"a\n\xff\n"), b"a\n\xff\n"),
        (one_column(1, [[0, 3, 1]], b"abc\nd\n\n"), b"abc\nabcd\na\n"),
        (one_column(2, [[0, 1, 2], [7, 1250]], b"000\n-0.00\nNA\n"), b"007\n-12.50\nNA\n"),
        (one_column(3, [[], [0x1F600]], b"U+0000\n"), b"U+1F600\nU+0000\n"),
        (one_column(8 | 2, [[0, 1], [190, 150, 16]], b"0.0\n0.00\n"), b"9.5\n10.25\n11.0\n"),
        (one_column(8 | 4, [[], [1, 6]], b"0\n"), b"ffffffffffffffff\n2\n"),
        (one_column(16, [[1, 1, 1, 2]], b"a\nb\nc\n", (3, 1)), b"a\nb\nc\n" * 3),
        (one_column(16 | 2, [[0, 1, 0, 2], [], [5, 6]], b"0\n", (2, 0)), b"5\n6\n6\n5\n"),
    ]
    frame = b"\0" + b"".join(
        transformed(COLUMNS_BLOCK, len(lines), list(map(part, parts))) for parts, lines in blocks
    )
    content = b"".join(lines for _, lines in blocks)
    return archive(segment(file("lines", content), frame=frame)), [described("lines", content)]


def by_hz():
    """Odd cells in delimited text, and then JSON lines with missing keys."""
    files = {
        "a.csv": records.delimited(75_000, oddness=0.05, line_end=b"\r\n"),
        "b.jsonl": records.json_lines(85_000),
    }
    return packed(files, "-3", "--reproducible")


def recoded():
    """Tables in UTF-16 of either order, with CR as the line end, and as JSON on one line."""
    rows = list(records.readings(3000))
    table = "".join(",".join(map(str, row.values())) + "\n" for row in rows)
    files = {
        "a.csv": table.replace("east", "Схід").encode("utf-16"),
        "b.csv": table.replace("\n", "\r\n").encode("utf-16-be"),
        "c.csv": table.replace("\n", "\r").replace(",", ";").encode() * 2,
        "d.json": json.dumps(rows).encode(),
    }
    return packed(files, "-3", "--reproducible")


if __name__ == "__main__":
    add_missing({"columns": by_hand, "columns-3": by_hz, "recoded-3": recoded})
