"""Streams: the kernels, in every CPU variant, against the reference and the format's text."""

import random
from collections import Counter

import pytest

from formats.codec.bits import to_bytes
from formats.codec.huffman import code_lengths, table_bits
from formats.codec.stream import (
    MAX_STREAM_SYMBOLS,
    decode_stream,
    describe_stream,
    encode_huffman,
    encode_stream,
    histogram,
)
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.native import _kernels

TRUNCATED, BAD_TABLE, MALFORMED, UNKNOWN_KIND = -1, -2, -3, -4
STATUS_OF_MESSAGE = {
    "a stream ends too early": TRUNCATED,
    "a table is not a complete prefix code": BAD_TABLE,
    "a stream is malformed": MALFORMED,
}

# The worked example of docs/format-streams.md.
EXAMPLE = bytes.fromhex("86 01 87 f3 0c 1a 0c 4e ac 9c")


def in_every_variant(kernel, *arguments):
    """Return the one result that all CPU variants give."""
    chosen, results = _kernels.variant(), set()
    for name in _kernels.variants():
        _kernels.use_variant(name)
        results.add(kernel(*arguments))
    _kernels.use_variant(chosen)
    assert len(results) == 1
    return results.pop()


def encode(symbols):
    """Return the stream on which the kernels and the reference agree."""
    stream = in_every_variant(_kernels.encode_stream, symbols)
    assert stream == encode_stream(symbols)
    return stream


def decode(data, count):
    """Return the symbols and the size, or the status, on which all decoders agree."""
    try:
        result = decode_stream(data, 0, count)
    except NeedsNewerHz:
        result = b"", UNKNOWN_KIND
    except DamagedArchive as error:
        result = b"", STATUS_OF_MESSAGE[error.message]
    assert in_every_variant(_kernels.decode_stream, data, count) == result
    return result if result[1] >= 0 else result[1]


def skewed(rng, count):
    """Symbols whose alphabet and skew vary from call to call."""
    alphabet = rng.sample(range(256), rng.choice([2, 3, 20, 100, 256]))
    power = rng.choice([0, 0.5, 1, 2, 4])
    weights = [rank**-power for rank in range(1, len(alphabet) + 1)]
    return bytes(rng.choices(alphabet, weights, k=count))


def assert_round_trip(symbols):
    stream = encode(symbols)
    assert len(stream) <= len(symbols) + 1
    assert decode(stream, len(symbols)) == (symbols, len(stream))
    assert decode(stream + b"\xff" * 20, len(symbols)) == (symbols, len(stream))


def test_the_documented_example_decodes():
    assert decode(EXAMPLE, 11) == (b"abracadabra", 10)
    assert encode(b"abracadabra") == bytes.fromhex("82 01 87 f3 0c 1a 27 56 4e")


@pytest.mark.parametrize(
    ("symbols", "stream"),
    [
        (b"", b""),
        (b"x", b"\x01x"),
        (b"x" * 5000, b"\x01x"),
        (b"hz", b"\x00hz"),
        (bytes(range(256)), b"\x00" + bytes(range(256))),
    ],
    ids=["empty", "one byte", "repeated", "too short to code", "all values once"],
)
def test_plain_kinds_are_used_where_they_are_smallest(symbols, stream):
    assert encode(symbols) == stream
    assert decode(stream, len(symbols)) == (symbols, len(stream))


def test_every_small_count_round_trips():
    rng = random.Random(1)
    for count in [*range(300), *range(1015, 1035)]:
        assert_round_trip(skewed(rng, count))


@pytest.mark.parametrize("count", [2499, 2500, 9000, 19999, 20000, 40001])
def test_larger_counts_round_trip(count):
    rng = random.Random(count)
    for _ in range(10):
        assert_round_trip(skewed(rng, count))


def test_the_largest_stream_round_trips():
    assert_round_trip(skewed(random.Random(2), 4096) * (MAX_STREAM_SYMBOLS // 4096))


def test_fibonacci_counts_round_trip_with_long_codes_side_by_side():
    symbols, count, following = b"", 1, 1
    for symbol in range(23):
        symbols += bytes([symbol]) * count
        count, following = following, count + following
    assert_round_trip(symbols)
    assert max(describe_stream(encode(symbols), 0, len(symbols)).lengths) == 11


def test_nearly_random_symbols_are_coded_once_that_saves_a_256th():
    noise = random.Random(3).randbytes(30000)
    sizes = [len(encode(noise[zeros:] + bytes(zeros))) for zeros in range(0, 1000, 40)]
    assert sizes[0] == 30001
    assert sizes[-1] < 30000
    assert all(size == 30001 or size <= 30000 - 30000 // 256 for size in sizes)


@pytest.mark.parametrize("lane_count", range(1, 33))
def test_any_number_of_lanes_and_any_complete_code_decode(lane_count):
    rng = random.Random(lane_count)
    for count in (1, lane_count + 1, 700, 5000, 21000):
        symbols = skewed(rng, count)
        unrelated = code_lengths([n + 1 for n in histogram(skewed(rng, 5000))])
        stream = encode_huffman(symbols, unrelated, lane_count)
        assert decode(stream, count) == (symbols, len(stream))


@pytest.mark.parametrize(
    "table",
    [
        table_bits([1, 2, 1]),
        table_bits([2, 2, 2, 3, 2]),
        table_bits([9] * 256),
        table_bits([0] * 255 + [1]),
        table_bits([0] * 254 + [1, 0, 1]),
        "100" + "0" * 8 + "1",
    ],
    ids=["over", "over by an eighth", "under", "one symbol", "symbol 256", "skip of 256"],
)
def test_a_table_that_is_not_a_complete_code_is_refused(table):
    assert decode(to_bytes("100000" + table) + bytes(50), 10) == BAD_TABLE


def test_reserved_kinds_need_a_newer_hz():
    for kind in range(2, 128):
        assert decode(bytes([kind]) + bytes(20), 10) == UNKNOWN_KIND


def test_a_lane_must_end_where_the_next_starts():
    lane_too_long = EXAMPLE[:6] + b"\x0d" + EXAMPLE[7:]
    assert decode(lane_too_long + bytes(4), 11) == MALFORMED


def test_padding_must_be_zero():
    assert decode(EXAMPLE[:-1] + b"\x9d", 11) == MALFORMED


@pytest.mark.parametrize("symbols", [b"aaa", b"hz", b"abracadabra" * 5, b"abracadabra" * 100])
def test_every_truncation_is_refused(symbols):
    stream = encode(symbols)
    for size in range(len(stream)):
        assert decode(stream[:size], len(symbols)) == TRUNCATED


def test_damaged_streams_meet_the_same_fate_in_every_decoder():
    rng = random.Random(4)
    fates = Counter()
    for _ in range(100):
        count = rng.choice([30, 300, 1200, 2600])
        stream = encode(skewed(rng, count))
        for _ in range(25):
            damaged = bytearray(stream + rng.randbytes(rng.choice([0, 30])))
            reach = min(len(stream), rng.choice([2, 60, len(stream)]))
            damaged[rng.randrange(reach)] ^= 1 << rng.randrange(8)
            result = decode(bytes(damaged), count + rng.choice([0, 0, 0, -1, 1]))
            fates[result if isinstance(result, int) else "decoded"] += 1
    assert set(fates) == {"decoded", TRUNCATED, BAD_TABLE, MALFORMED, UNKNOWN_KIND}


def test_the_reference_refuses_a_count_above_the_limit():
    with pytest.raises(DamagedArchive):
        decode_stream(b"\x01x", 0, MAX_STREAM_SYMBOLS + 1)


def test_streams_are_described_where_they_lie():
    data = b"\x00hz" + b"\x01x" + EXAMPLE + b"\xff"
    described = [describe_stream(data, at, count) for at, count in [(0, 2), (3, 9), (5, 11)]]
    assert [(info.kind, info.count, info.table_bytes, info.total_bytes) for info in described] == [
        ("stored", 2, 0, 3),
        ("repeat", 9, 0, 2),
        ("huffman", 11, 6, 10),
    ]
    lengths = {chr(symbol): n for symbol, n in enumerate(described[2].lengths) if n}
    assert lengths == {"a": 1, "b": 3, "c": 3, "d": 3, "r": 3}
    assert decode_stream(data, 5, 11) == (b"abracadabra", 15)
