"""Seeded records of the kinds that columns are for, with the oddities of real files."""

import json
import random

ODD_CELLS = [
    *b"007 1.50 -0 -0.0 +5 1e5 1E-05 .5 5. 0 00 0x1F NA 1.2.3 18446744073709551615".split(),
    *b"18446744073709551616 9999999999999999999 000000000000000000000000000001".split(),
    b"1" * 64,
    b"10" * 40,
    b"",
    b" 12 ",
    b'"',
    b'5" disk',
    b'"unclosed',
    b'"a ""quoted"" word, too"',
    b'"two\nlines"',
    b'"ends in \\"',
    b"\\",
    b"\r",
    b"\0",
    b"caf\xe9 \xff\xfe",
]


def _rows(rng):
    towns = [(f"Town {n * 7919 % 1000:x}", f"R{n % 9}") for n in range(60)]
    time, level = 0, 0
    for serial in range(990, 10**9):
        time += rng.randrange(9)
        level += rng.randint(-300, 300)
        town, region = rng.choice(towns)
        yield {
            "id": serial,
            "time": f"2024-03-01T{time // 3600:02}:{time // 60 % 60:02}:{time % 60:02}Z",
            "town": town,
            "region": region,
            "level": level / 100,
            "code": f"{serial * 11 + rng.randrange(9):04X}",
            "tag": f"{serial * 171 + rng.randrange(9):06x}",
            "path": f"/var/lib/a/rather/long/folder/{''.join(rng.choices('ghijklmnop', k=6))}",
        }


def _fill(size, seed, line_of):
    """The last line is cut wherever the size ends."""
    rng = random.Random(seed)
    rows = _rows(rng)
    content = bytearray()
    while len(content) < size:
        content += line_of(next(rows), rng)
    return bytes(content[:size])


def _spoil(cells, rng, oddness):
    cells = [str(cell).encode() for cell in cells]
    if rng.random() < oddness:
        cells[rng.randrange(len(cells))] = rng.choice(ODD_CELLS)
    if rng.random() < oddness / 4:
        return rng.choice([cells[: rng.randrange(len(cells))], cells + cells[:3]])
    return cells


def delimited(size, seed=0, oddness=0.0, delimiter=b",", line_end=b"\n"):
    def line_of(row, rng):
        return delimiter.join(_spoil(row.values(), rng, oddness)) + line_end

    header = delimiter.join([b"id", b"time", b"town", b"region", b"level", b"code", b"tag"])
    top = line_end.join([b"\xef\xbb\xbfReadings of 2024, by town", b"", header, b""])
    return top + _fill(size - len(top), seed, line_of)


def json_lines(size, seed=0, oddness=0.0):
    def line_of(row, rng):
        if rng.random() < 0.2:
            del row["region"]
        line = json.dumps(row | {"more": {"sizes": [1, 2, 3][: rng.randrange(4)]}}).encode()
        return b", ".join(_spoil(line.decode().split(", "), rng, oddness)) + b"\n"

    return _fill(size, seed, line_of)


def log(size, seed=0, oddness=0.0):
    messages = [
        "{time} host sshd[{id}]: Accepted key {tag} for {region} port {level}",
        "{time} host cron[{id}]: session opened (uid={code})",
        '{time} host web[{id}]: "GET {path} HTTP/1.1" 200',
    ]

    def line_of(row, rng):
        return b" ".join(_spoil(rng.choice(messages).format(**row).split(), rng, oddness)) + b"\n"

    return _fill(size, seed, line_of)


def annotated(size, seed=0, oddness=0.0):
    def line_of(row, rng):
        codes = row["code"] + rng.choice(["", f"..{int(row['code'], 16) + 2:04X}"])
        cells = [f"{codes:14}", f" {row['region']} # [{row['id'] % 7}] {row['town']}"]
        return b";".join(_spoil(cells, rng, oddness)) + b"\n"

    return _fill(size, seed, line_of)


def readings(count, seed=0):
    """Rows that begin with a word, so that nothing but their separators shows them as records."""
    rng, depth = random.Random(seed), 900
    for serial in range(count):
        depth += rng.randint(-4, 4)
        buoy = rng.choice(["east", "west", "harbour", "reef"])
        yield {"buoy": buoy, "serial": 31_000 + serial, "depth": depth, "tide": serial // 90 % 12}


KINDS = [delimited, json_lines, log, annotated]
