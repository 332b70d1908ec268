"""How the golden archives of format version 1 were made: `python -m tests.golden.recipe`.

They are never made again, since the encoder may change and they must stay as they were. This only
adds those that are missing. Beside each archive, a JSON file describes the data that went in.
"""

import hashlib
import json
import os
import random
import struct
import tempfile
from pathlib import Path

from formats.codec.huffman import code_lengths
from formats.codec.stream import encode_huffman, histogram
from formats.container import catalog
from formats.container.catalog import CHANGED, CONTINUED, FAILED, SHARED, UNFINISHED, Piece, Place
from formats.container.records import Record
from tests.crafting import (
    TIME,
    archive,
    catalog_bytes,
    copy,
    detail,
    entry,
    file,
    folder,
    link,
    part,
    raw_segment,
    section,
    segment,
    shared,
    symlink,
)
from tests.helpers import hz_ok, noise, prose, write_tree

HERE = Path(__file__).parent


def described(path, data=b"", kind="file", mode=0o644, mtime_ns=TIME, **more):
    """The keys of `hz list --json`, and the hash of the content."""
    values = {"path": path, "type": kind, "size": len(data), "mode": mode, "mtime_ns": mtime_ns}
    if kind in ("file", "hardlink"):
        values["sha256"] = hashlib.sha256(data).hexdigest()
    return values | more


def entries():
    """Every kind of entry, flag and detail, and an optional record, section and detail."""
    text, long = prose(400), b"begin" + bytes(70_000) + b"middle" + b"end" + bytes(9)
    owner = {"uid": 1000, "gid": 2**32 - 2}
    first = segment(
        folder("d", mode=0o2750, mtime_ns=-1, attributes=[(b"user.note", b"a\0b")]),
        file("d/changed", b"changed", flags=CHANGED),
        file("d/empty", mtime_ns=2**33 * 10**9, user=b"ann", group=b"staff", **owner),
        file("d/failed", b"half", flags=FAILED),
        shared("d/text", text, mode=0o4755),
        entry("d.block", catalog.BLOCK_DEVICE, device=(240, 1)),
        entry("d.char", catalog.CHAR_DEVICE, device=(240, 70_000)),
        entry("fifo", catalog.FIFO),
        symlink("link", b"d/text", flags=SHARED),
        part("long", b"begin", 0, SHARED | UNFINISHED),
    )
    pieces = [Piece(70_005, 2), Piece(70_007, 4)]
    second = segment(
        part("long", b"middle", 70_005, SHARED | CONTINUED | UNFINISHED, pieces=pieces)
    )
    third = segment(
        part("long", b"end", 70_011, SHARED | CONTINUED, size=len(long)),
        copy("m/copy", len(long), (0, 9)),
        link("m/hard", len(text), (0, 4), b"d/text", mode=0o4755),
        symlink("m/soft", b"d/text", link=Place(0, 8), link_path=b"link"),
    )
    extras = section(0x8001, b"skip") + section(10, detail(0, 0x8001, b"skip"))
    last = raw_segment(extras + catalog_bytes([file("n\u00e9\n", b"odd")]), b"odd")
    return archive(first, Record.of(0x8001, b"skip", b"this"), second, third, last), [
        described("d", kind="dir", mode=0o2750, mtime_ns=-1),
        described("d/changed", b"changed"),
        described("d/empty", mtime_ns=2**33 * 10**9, user="ann", group="staff", **owner),
        described("d/text", text, mode=0o4755),
        described("d.block", kind="block"),
        described("d.char", kind="char"),
        described("fifo", kind="fifo"),
        described("link", kind="symlink", mode=0o777, target="d/text"),
        described("long", long),
        described("m/copy", long),
        described("m/hard", text, "hardlink", 0o4755, target="d/text"),
        {"path": "m/soft", "type": "hardlink", "target": "link"},
        described("n\u00e9\n", b"odd"),
    ]


def rare_frames():
    """What the format allows, and the encoder seldom or never chooses."""
    text = prose(700, seed=1)
    lengths = code_lengths(histogram(text))
    plain = (b"\x00\xbc\x05" + encode_huffman(text, lengths, lanes) for lanes in (1, 2, 7, 32))
    # For each mode: one literal, then 17 + 255 + 3 bytes from the offset of symbol 0x0d with a raw
    # bit of 1. The offsets are worked out from docs/format-frames.md. Mode 4 has differences.
    frame, content = b"\x00" + b"".join(plain), bytearray(text * 4)
    for mode, offset in enumerate((20, 20, 22, 22, 20)):
        frame += bytes.fromhex(f"01 9402 0{mode} 0101010001 0101 0021 00fd 000d 00ff 01 03")
        content.append(0x21 + (content[-22] if mode == 4 else 0))
        for _ in range(275):
            content.append(content[-offset])
    return archive(segment(file("rare", bytes(content)), frame=frame)), [described("rare", content)]


def samples():
    """Data that leads the encoder to each kind of block, stream and filter."""
    rng = random.Random(1)
    targets = [-rng.randrange(1000, 900_000) for _ in range(6)]
    x86, arm64 = bytearray(), bytearray()
    while len(x86) < 33_000:
        opcode = rng.choice([b"\x48\x89\xc7\xe8", b"\xe8", b"\x48\x8d\x05"])
        x86 += opcode + struct.pack("<i", rng.choice(targets) - len(x86) - len(opcode))
    while len(arm64) < 33_000:
        call = 0x94000000 | (rng.choice(targets) - len(arm64)) // 4 & 0x3FFFFFF
        arm64 += struct.pack("<III", call, 0x90000000 | rng.randrange(2) << 29, 0x91000400)
    table = b"".join(struct.pack("<QQ", 0x400000 + n * 24, 8) for n in range(1500))
    return {
        "code": {"arm64": bytes(arm64), "x86": bytes(x86)},
        "table": {"table": table},
        "text": {"a": prose(9000), "b": noise(700) + bytes(300_000) + noise(700), "c": b""},
    }


def packed(files, *options):
    """By `hz pack` itself."""
    reproducible = "--reproducible" in options
    with tempfile.TemporaryDirectory() as source:
        for path in write_tree(source, files).iterdir():
            path.chmod(0o644)
            os.utime(path, ns=(TIME, TIME))
        data = hz_ok("pack", *options, ".", "-", cwd=source, env={"SOURCE_DATE_EPOCH": "0"}).data
    return data, [described(*item, mtime_ns=0 if reproducible else TIME) for item in files.items()]


def main():
    data = samples()
    recipes = {
        "entries": entries,
        "rare-frames": rare_frames,
        "empty": lambda: packed({}),
        "text-0": lambda: packed({"a": prose(3000), "c": b"c" * 600_000}, "-0"),
        "noise-0": lambda: packed({"noise": noise(500)}, "-0", "--reproducible"),
        "text-1": lambda: packed(data["text"], "-1", "--reproducible"),
        "text-9": lambda: packed(data["text"], "-9", "--reproducible"),
        "code-3": lambda: packed(data["code"], "-3", "--reproducible"),
        "table-6": lambda: packed(data["table"], "-6", "--reproducible"),
    }
    add_missing(recipes)


def add_missing(recipes):
    for name, make in recipes.items():
        if not (HERE / f"{name}.hz").exists():
            content, expected = make()
            (HERE / f"{name}.hz").write_bytes(content)
            lines = ",\n".join(map(json.dumps, expected))
            (HERE / f"{name}.json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main()
