"""Chooses where level-0 blocks end, as native/frame/split.c does, which explains the constants.

With it, level 0 gives the same archive with and without the kernels.
"""

from __future__ import annotations

from formats.codec.stream import MAX_STREAM_SYMBOLS, encode_stream, histogram, store

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

_STEP_BYTES = 8 << 10
_BLOCK_MAX_BYTES = 256 << 10
_NEW_TABLE_BITS = 8 * 120

_WINDOW_BYTES = 32 << 10
_SAMPLE_RUNS = 32
_RUN_BYTES = 64
_RUN_STRIDE = 1021
_RANDOM_MAX_SQUARES = 19200

_BIT = 256  # costs count in 256ths of a bit


def split_into_streams(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the size and the stream of each level-0 block of `content`."""
    start = 0
    while start < len(content):
        ahead = content[start : start + MAX_STREAM_SYMBOLS]
        if size := _random_prefix(ahead):
            yield size, store(ahead[:size])
        else:
            size = _uniform_prefix(ahead[:_BLOCK_MAX_BYTES])
            yield size, encode_stream(ahead[:size])
        start += size


def _random_prefix(content: bytes) -> int:
    taken = 0
    while len(content) - taken >= _WINDOW_BYTES and _looks_random(content, taken):
        taken += _WINDOW_BYTES
    return taken


def _looks_random(content: bytes, window: int) -> bool:
    starts = range(window, window + _SAMPLE_RUNS * _RUN_STRIDE, _RUN_STRIDE)
    sample = b"".join(content[start : start + _RUN_BYTES] for start in starts)
    return sum(count * count for count in histogram(sample)) <= _RANDOM_MAX_SQUARES


def _uniform_prefix(content: bytes) -> int:
    block = histogram(content[:_STEP_BYTES])
    for taken in range(_STEP_BYTES, len(content), _STEP_BYTES):
        step = histogram(content[taken : taken + _STEP_BYTES])
        block = [a + b for a, b in zip(block, step, strict=True)]
        if _cost(step, block) > _cost(step, step) + _NEW_TABLE_BITS * _BIT:
            return taken
    return len(content)


def _cost(counts: list[int], model: list[int]) -> int:
    """Return what `counts` cost with the ideal code for `model`."""
    whole = _fine_log2(sum(model))
    return sum(n * (whole - _fine_log2(m)) for n, m in zip(counts, model, strict=True) if n)


def _fine_log2(value: int) -> int:
    """Approximate log2 as hz_fine_log2 does: a line between powers of two, bent by a parabola."""
    exponent = value.bit_length() - 1
    fraction = (value * _BIT >> exponent) - _BIT
    return exponent * _BIT + fraction + ((fraction * (_BIT - fraction) * 89 + (1 << 15)) >> 16)
