"""The inputs that each target starts from. They are the same on every run."""

import random
import struct
from collections.abc import Iterator
from itertools import accumulate

from formats.codec.block import COLUMNS_BLOCK, RECODED_BLOCK
from formats.codec.frame import FrameEncoder
from formats.codec.stream import encode_stream
from formats.container import catalog
from formats.container.catalog import Catalog, Details, Piece, Place, Row
from formats.container.catalog_coding import encode_catalog
from formats.container.checksum import checksum
from formats.container.repeats import Repeats, Stored
from scripts.fuzz.sealing import BAD_FRAME, BAD_HEAD, INTACT, PART, frame_of

_AS_ARRAY = 128  # in the level of round_trip.c
_AS_RECORDS = 64
_RECORDS = (
    b'12,-3.50,"a, ""b""",007,1F0A,2024-03-01T10:20:30Z,\r\n4,1e5,x,123456789012345678901,,,\r\n',
    b'{"id":1234,"tags":["a1","b\\"2"],"at":{"x":-0.25}}\n{"id":77,"hex":"0a1b2c"}\n',
    b'10.1.2.3 - [19/May/2015:04:05:46] "GET /a/b12 HTTP/1.1" 200 sshd[123]: port=45\n',
    b"0B92..0B95    ; Start # Lo   [4] LETTER 12\n1B9C          ; Other # Mn       SIGN 345\n",
    b"123\t45|6\tname 78\n",
    b"pier 123 45\nmole 6 789\n",
    b'  {\n    "id": 123,\n    "x": 45\n  },\n',
    b"123,45,name 678\r",
    b'{"id":1234,"at":{"x":-0.25}},',
    "123,Zürich,45.6,Київ\r\n".encode("utf-16-be"),
)
_LEVELS = range(11)


def contents() -> Iterator[bytes]:
    """Data that leads to each kind of block, stream and filter."""
    rng = random.Random(1)
    words = [bytes(rng.choices(b"etaoinshr", k=rng.randint(2, 8))) for _ in range(200)]
    for count in (3, 60, 600, 2000):
        yield b" ".join(rng.choices(words, k=count))
    yield bytes(rng.choices(range(256), [0.97**n for n in range(256)], k=3000))
    yield b"".join(struct.pack("<IIQ", n * 3, n * 77, rng.getrandbits(4)) for n in range(300))
    yield bytes(30_000) + rng.randbytes(300) + b"abc" * 30_000
    yield rng.randbytes(500) * 3
    yield b"".join(struct.pack("<f", rng.gauss(0, 1))[2:] for _ in range(2100))
    for code in ("<2h", ">i", "<q"):
        walk = accumulate(rng.randrange(9) for _ in range(1100))
        yield b"!" + b"".join(struct.pack(code, *[n, -n][: len(code) - 1]) for n in walk)
    yield b"".join(b"\x48\x89\xe5\xe8" + struct.pack("<i", -999 - 8 * n) for n in range(300))
    yield b"".join(struct.pack("<II", 0x90000400, 0x97FFFFFF - 2 * n) for n in range(300))


def _sortable() -> Iterator[bytes]:
    """Text that level 10 sorts: alone, and with a run, a repeat and noise to cut out."""
    rng = random.Random(2)
    text = bytearray(b"ab")
    for step in rng.choices(range(3), (12, 3, 1), k=4000):
        text.append(ord("a") + (text[-1] * 5 + text[-2] * 3 + step) % 13)
    yield bytes(text)
    yield bytes(text[:2048] + rng.randbytes(2048) + text + b"=" * 40)


def decode() -> Iterator[bytes]:
    """The layout is that of decode.c."""
    for content in contents():
        size = (len(content) + (240 << 16 if len(content) >> 16 else 0)).to_bytes(3, "little")
        yield b"\1" + size + encode_stream(content)
        for level in (0, 1, 3, 6, 9):
            yield b"\0" + size + frame_of(content, FrameEncoder(level))
    for content in _sortable():
        yield b"\0" + len(content).to_bytes(3, "little") + frame_of(content, FrameEncoder(10))
    for mode in range(32):
        if mode % 8 < 5:
            yield _columns(mode)
    yield from (_columns(16, encoding) for encoding in range(3))
    yield from (_table(key) for key in range(3))


def _columns(mode: int, encoding: int | None = None) -> bytes:
    """Return a small columns block, or a recoded one if it has an encoding."""
    form, has_dictionary = mode % 8, mode >= 16
    values = b"0.0\nx-00\n" if form >= 2 else b"abc\nx-12\ndef\n"
    lists = [b"", b"\1\1\2"]  # of the lines, and the references of column 0
    lists += [b"\1\1\0"] * has_dictionary + [b"\0\1"] * (form >= 2) + [b"\0\0\0"] * (form >= 1)
    lists.append(bytes([3, 1, 1, 0, 2, 0, 4, *[2, 1] * has_dictionary, len(values)]))
    halves = (half for heads in lists for half in (heads, b""))
    parts = [bytes([16, mode]), *halves, b"<\n,\n>\n" + b"a\nb\n" + values + b"end"]
    size = 3 * len(b"<a,>\n") + len(b"abcx-12def") + len(b"end")
    if encoding is not None:
        parts.insert(0, bytes([encoding, 13, 1, size, 0, 0, 0]) + b"()")
        size = size * (2 if encoding else 1) + 2
    kind = COLUMNS_BLOCK if encoding is None else RECODED_BLOCK
    return _with_stored_parts(kind, size, parts)


def _table(key: int) -> bytes:
    """Return a columns block of two dictionaries, with enough lines to be decoded as a batch."""
    lists = [b"", b"\1\1" + b"\2\0\3" * 6, b"\1\1" + b"\0\3\2\0" * 3]
    lists.append(bytes([3, 1, 1, 0, 2, 0, 4, 2, key, 4]))
    halves = (half for heads in lists for half in (heads, b""))
    parts = [b"\x10\x10", *halves, b"\n,\n\n" + b"a\nb\n" + b"X\nY\n"]
    return _with_stored_parts(COLUMNS_BLOCK, 25 * len(b"a,X\n"), parts)


def _with_stored_parts(kind: int, size: int, parts: list[bytes]) -> bytes:
    """Return the input for one block, in stored parts that a mutation leaves readable."""
    stored = (bytes([len(p), 0, len(p), 0]) + p if p else b"\0" for p in parts)
    return bytes([0, size, 0, 0, 0, kind, size, len(parts)]) + b"".join(stored)


def round_trip() -> Iterator[bytes]:
    """The layout is that of round_trip.c."""
    yield from (bytes([10, 0]) + content for content in _sortable())
    for level in _LEVELS:
        for content in contents():
            yield bytes([level, 0]) + content[:1500]
        # The lower the level, the larger the content that it has time for.
        yield bytes([level, 255 - level // 2]) + random.Random(level).randbytes(200)
        yield bytes([_AS_ARRAY + level, 252]) + random.Random(level).randbytes(30)
    for number, lines in enumerate(_RECORDS):
        yield bytes([_AS_RECORDS + 2 + number % 5, 254]) + lines


def repeats() -> Iterator[bytes]:
    """The layout is that of repeats.c."""
    yield from (random.Random(size).randbytes(size) for size in range(6, 200, 9))


def archives() -> Iterator[bytes]:
    """The layout is that of sealing.py."""
    fronts = [encode_catalog(_catalog(rows)) for rows in _segments()]
    for options in (0, 1, 2, 9, 10, 16, 32):
        yield _draft(options, fronts, {})
    yield from _with_repeats()
    yield from _in_any_order()
    for number in range(len(fronts)):
        yield _draft(0, fronts[number : number + 1], {})
        for damage in (BAD_FRAME, BAD_HEAD):
            yield _draft(4, fronts, {number: damage})


def _with_repeats() -> Iterator[bytes]:
    """Zeros, the own frame and an earlier one, also where that is damaged."""
    first, second = _catalog([_row(b"a", size=9)]), _catalog([_row(b"b", size=12)])
    stored, content = bytes(range(9)), bytes([0, 1, 2, 0, 0, 1, 2, 3, 4, 5, 6, 3])
    table = struct.pack("<12I", 3, 2, 0, 0, 0, 2, 1, 7, 0, 4, 2, 7)
    second.repeats = Repeats(12, checksum(content), [Stored(0, 9, checksum(stored))], table)
    for options, kinds in ((0, {}), (1, {}), (4, {0: BAD_FRAME}), (4, {0: BAD_HEAD})):
        yield _draft(options, [encode_catalog(first), encode_catalog(second)], kinds)


def _in_any_order() -> Iterator[bytes]:
    """Late folders, and entries of each kind superseded, one of them with a link to it."""
    again = catalog.SUPERSEDES
    segments = [
        [
            _row(b"z/f", flags=catalog.SHARED, size=4),
            _row(b"a", catalog.SYMLINK, target=b"z"),
            _row(b"b", catalog.FOLDER),
        ],
        [
            _row(b"a", catalog.FOLDER, again),
            _row(b"a/l", size=4, content=Place(0, 0), link=Place(0, 0), link_path=b"z/f"),
            _row(b"z/f", flags=again, size=2),
            _row(b"b", catalog.FIFO, again),
            _row(b"z", catalog.FOLDER),
        ],
    ]
    fronts = [encode_catalog(_catalog(rows, any_order=True)) for rows in segments]
    for options in (0, 1, 2, 9, 32):
        yield _draft(options, fronts, {})
    for number in range(len(fronts)):
        yield _draft(4, fronts, {number: BAD_HEAD})


def _draft(options: int, fronts: list[bytes], kinds: dict[int, int]) -> bytes:
    parts = (PART.pack(kinds.get(n, INTACT), len(f), 0) + f for n, f in enumerate(fronts))
    return bytes([options]) + b"".join(parts)


def _catalog(rows: list[Row], *, any_order: bool = False) -> Catalog:
    made = Catalog()
    made.any_order = any_order
    for row in rows:
        made.append(row)
    made.users, made.groups = {0: b"user"}, {0: b"group"}
    return made


def _row(path: bytes, kind: int = 0, flags: int = 0, size: int = 0, **values: object) -> Row:
    details = Details()
    for name, value in values.items():
        setattr(details, name, value)
    return Row(path, kind, flags, 0o755, 10**18, size=size, details=details)


def _segments() -> Iterator[list[Row]]:
    shared, pieced = catalog.SHARED, catalog.SHARED | catalog.PIECED
    yield [
        _row(b"a", catalog.FOLDER, attributes=[(b"user.a", b"b")]),
        _row(b"a/f", flags=shared, size=9),
        _row(b"a/l", catalog.SYMLINK, shared, target=b"../b"),
        _row(b"a/p", catalog.FIFO),
    ]
    yield [
        _row(b"b/f", flags=catalog.CHANGED, size=2),
        _row(b"b/l/x", flags=catalog.FAILED, size=1),
        _row(b"b/l/y", size=3),
        _row(b"z/large", 0, pieced | catalog.UNFINISHED, 30, pieces=[Piece(0, 5), Piece(20, 10)]),
    ]
    yield [
        _row(b"z/large", 0, pieced | catalog.CONTINUED, 99, pieces=[Piece(30, 7)]),
        _row(b"z/m", size=99, content=Place(1, 3)),
        _row(b"z/n", size=9, content=Place(0, 1), link=Place(0, 1), link_path=b"a/f"),
        _row(b"z/o", catalog.SYMLINK, target=b"f", link=Place(0, 2), link_path=b"a/l"),
        _row(b"z/p", catalog.CHAR_DEVICE, device=(0, 0)),
    ]
