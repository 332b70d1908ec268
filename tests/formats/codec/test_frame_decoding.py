"""Frames built by hand from docs/format-frames.md, valid and hostile, before every decoder."""

import random
import re
import struct
from pathlib import Path

import pytest

from formats.codec import frame, reference
from formats.codec.block import to_varint
from formats.codec.stream import encode_stream
from formats.errors import DamagedArchive, HzError, NeedsNewerHz
from tests.formats.codec import contents

NEW = 3


def outcome(data, content_size):
    """The content, or the class of the failure, on which all decoders have to agree."""

    def attempt(decode):
        try:
            return bytes(decode(data, content_size))
        except HzError as failure:
            return type(failure)

    expected = attempt(reference.decode_frame)
    if frame.NATIVE:
        from formats.native import _kernels

        chosen = _kernels.variant()
        try:
            for name in _kernels.variants():
                _kernels.use_variant(name)
                assert attempt(contents.decode) == expected, name
        finally:
            _kernels.use_variant(chosen)
    return expected


def command(literal_code, match_code, choice):
    return literal_code | match_code << 2 | choice << 6


def plain_block(content):
    return b"\0" + to_varint(len(content)) + encode_stream(content)


def match_block(size, literals=b"", commands=(), offsets=(), runs=(), lengths=(), **more):
    streams = [bytes(symbols) for symbols in (literals, commands, offsets, runs, lengths)]
    raw, escapes = more.get("raw", b""), more.get("escapes", b"")
    sizes = b"".join(to_varint(len(part)) for part in [*streams, raw, escapes])
    body = b"".join(map(encode_stream, streams)) + raw + escapes
    return b"\1" + to_varint(size) + bytes([more.get("mode", 0)]) + sizes + body


def test_the_example_of_the_format_page_decodes():
    page = (Path(__file__).parents[3] / "docs" / "format-frames.md").read_text()
    example = page.split("### An example")[1].split("\n## ")[0]
    data = bytes.fromhex("".join(re.findall(r"^\| `([0-9a-f ]+)`", example, re.MULTILINE)))
    assert outcome(data, 12) == b"abcabcabcab!"


def test_recent_offsets_start_as_1_4_8_and_move_to_the_front():
    commands = [command(0, 0, choice) for choice in (2, 2, 2, 1, 0)]  # offsets 8, 4, 1, 4, 4
    data = b"\0" + plain_block(b"abcdefgh") + match_block(10, commands=commands)
    assert outcome(data, 18) == b"abcdefgh" + b"ab" + b"gh" + b"hh" + b"gh" + b"hh"


def test_differences_are_added_to_the_byte_at_the_last_offset():
    block = match_block(6, b"\1\1\xff\2", [command(2, 0, 1)], mode=4)
    assert outcome(b"\0" + plain_block(b"amxa") + block, 10) == b"amxa" + b"bc" + b"xa" + b"ae"


@pytest.mark.parametrize(
    ("mode", "symbol", "raw"),
    [(0, 0b11_101, 0b011), (1, 0b11_101, 0b101), (3, 0b11_011, 0b101)],
)
def test_an_offset_is_split_by_the_mode(mode, symbol, raw):
    start = bytes(range(100))  # 100 + 7 is 0b1101011
    block = match_block(2, b"", [command(0, 0, NEW)], [symbol], raw=bytes([raw]), mode=mode)
    assert outcome(b"\0" + plain_block(start) + block, 102) == start + b"\0\1"


def test_the_escape_of_the_literals_comes_before_that_of_the_match():
    literals = contents.noise(3 + 255 + 2)
    block = match_block(
        260 + 572, literals, [command(3, 15, 0)], [], [255], [255], escapes=b"\2\xac\2"
    )
    assert outcome(b"\0" + block, 832) == literals + literals[-1:] * (17 + 255 + 300)


def test_the_x86_filter_is_undone():
    def code(call, address):
        far = b"\xe8" + struct.pack("<i", 1 << 24)
        last = b"\xe8\1\0\0\0"  # too near the end
        return b".." + struct.pack("<Bi2Bi", 0xE8, call, 0x8D, 0x3D, address) + far + last

    filtered = code(100, -(1 << 24))
    data = bytes([1, 0, 2, len(filtered) - 2]) + plain_block(filtered)
    assert outcome(data, len(filtered)) == code(100 - 7, (1 << 24) - 13)


def test_the_arm64_filter_is_undone():
    filtered = bytes(8193) + struct.pack("<3I", 0x94000001, 0xB0000021, 0x14000001)
    data = bytes([1, 1]) + to_varint(8193) + bytes([12]) + plain_block(filtered)
    restored = struct.pack("<3I", 0x98000001 - 2048, 0xF0000001, 0x14000001)
    assert outcome(data, len(filtered)) == bytes(8193) + restored


@pytest.mark.parametrize("kind", [0, 1])
def test_filters_undo_any_bytes_alike(kind):
    rng = random.Random(kind)
    for size in range(1, 220):
        content = bytes(rng.choices(b"\xe8\x8b\x05\x00\xff\x94\x90", k=size + 3))
        data = bytes([1, kind, 1]) + to_varint(size) + plain_block(content)
        assert len(outcome(data, len(content))) == len(content)


COPY = command(1, 0, 0)
REFUSED = {
    "a byte after the last block": (plain_block(b"aaa") + b"\0", 3),
    "too few blocks": (plain_block(b"aa"), 3),
    "a block beyond the content": (plain_block(b"aaaa"), 3),
    "an empty block": (plain_block(b"") + plain_block(b"aaa"), 3),
    "a plain block beyond a stream": (b"\0" + to_varint(2**20 + 1) + b"\1a", 2**20 + 1),
    "a varint of five bytes": (b"\0\x83\x80\x80\x80\0\1a", 3),
    "a match before the start": (match_block(3, b"a", [command(1, 0, 1)]), 3),
    "many matches before the start": (match_block(96, b"a" * 32, [command(1, 0, 1)] * 32), 96),
    "a match beyond the block": (match_block(3, b"a", [command(1, 1, 0)]), 3),
    "too few literals": (match_block(4, b"a", [command(2, 0, 0)]), 4),
    "too many literals": (match_block(3, b"ab", [COPY]), 3),
    "too many commands": (match_block(2**18, b"a" * 65537, [COPY] * 65537), 2**18),
    "a missing offset": (match_block(3, b"a", [command(1, 0, NEW)]), 3),
    "a spare offset": (match_block(3, b"a", [COPY], [0]), 3),
    "an offset of 29 raw bits": (
        match_block(3, b"a", [command(1, 0, NEW)], [29 << 3], raw=b"\x08\0\0\0"),
        3,
    ),
    "spare raw bits": (match_block(3, b"a", [COPY], raw=b"\0"), 3),
    "a missing length": (match_block(18, b"a", [command(1, 15, 0)]), 18),
    "a spare length": (match_block(3, b"a", [COPY], lengths=[0]), 3),
    "a missing escape": (match_block(273, b"a", [command(1, 15, 0)], lengths=[255]), 273),
    "a spare escape": (match_block(3, b"a", [COPY], escapes=b"\0"), 3),
    "lengths whose sum wraps around": (
        match_block(
            1,
            b"a",
            [command(1, 15, 0)] + [command(0, 15, 0)] * 31,
            lengths=[255] * 32,
            escapes=to_varint(2**27 - 272) * 32,
        ),
        1,
    ),
    "differences from before the start": (match_block(3, b"a", [COPY], mode=4), 3),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_malformed_frame_is_damage(fault):
    blocks, content_size = REFUSED[fault]
    assert outcome(b"\0" + blocks, content_size) is DamagedArchive


def test_a_filter_beyond_the_content_is_damage():
    assert outcome(bytes([1, 0, 2, 2]) + plain_block(b"aaa"), 3) is DamagedArchive


def test_empty_content_allows_only_the_empty_frame():
    assert outcome(b"", 0) == b""
    assert outcome(b"\0", 0) is DamagedArchive


@pytest.mark.parametrize(
    "data",
    [b"\0\x40", b"\1\2", b"\0\0\3\2", b"\0" + match_block(3, b"a", [COPY], mode=8)],
    ids=["block", "filter", "stream", "mode"],
)
def test_a_reserved_kind_needs_a_newer_hz(data):
    assert outcome(data, 3) is NeedsNewerHz


@pytest.mark.skipif(not frame.NATIVE, reason="needs the kernels")
@pytest.mark.parametrize("kind", [contents.prose, contents.patchwork, contents.x86_code])
def test_decoders_agree_on_every_cut_and_on_changed_bytes(kind):
    content = kind(700)
    data = contents.encode(content, 9)
    rng = random.Random(1)
    for position in range(len(data)):
        assert outcome(data[:position], len(content)) is DamagedArchive
        changed = bytearray(data)
        changed[position] ^= 1 << rng.randrange(8)
        outcome(bytes(changed), len(content))


def random_block(rng, start):
    """A valid block of commands that no parser would choose."""
    mode = rng.randrange(8)
    parts = {"commands": [], "offsets": [], "runs": [], "lengths": []}
    position, literal_count, raw, raw_bits, escapes = start, rng.randrange(3), 0, 0, b""
    trailing = literal_count
    for _ in range(rng.choice([1, 9, 600])):
        codes = [rng.randrange(4), rng.choice([*range(16), 15, 15])]
        sizes = [codes[0], codes[1] + 2]
        for index, (stream, highest) in enumerate([("runs", 3), ("lengths", 15)]):
            if codes[index] == highest:
                rest = rng.randrange(30) if rng.random() < 0.95 else rng.randrange(250, 400)
                parts[stream].append(min(rest, 255))
                escapes += to_varint(rest - 255) if rest >= 255 else b""
                sizes[index] += rest
        choice = rng.choice([0, 1, 2, NEW, NEW])
        if choice == NEW:
            bits = rng.randrange(position.bit_length() - 4)
            parts["offsets"].append(bits << 3 | rng.randrange(8))
            raw |= rng.getrandbits(bits) << raw_bits
            raw_bits += bits
        parts["commands"].append(command(*codes, choice))
        position += sum(sizes)
        literal_count += sizes[0]
    size = position + trailing - start
    raw_bytes = raw.to_bytes((raw_bits + 7) // 8, "little")
    literals = rng.randbytes(literal_count)
    return match_block(size, literals, **parts, raw=raw_bytes, escapes=escapes, mode=mode), size


@pytest.mark.parametrize("seed", range(30))
def test_decoders_agree_on_valid_frames_that_hz_would_not_write(seed):
    rng = random.Random(seed)
    data, size = b"\0" + plain_block(rng.randbytes(64)), 64
    for _ in range(3):
        block, block_size = random_block(rng, size)
        data, size = data + block, size + block_size
    assert len(outcome(data, size)) == size
