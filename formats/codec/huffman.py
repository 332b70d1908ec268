"""Finds optimal code lengths under a limit, assigns canonical codes, and sends their tables.

docs/format-streams.md has the format. The kernels give the same results.
"""

from __future__ import annotations

from formats.codec.bits import to_bits, to_bytes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from formats.codec.bits import BitReader

SYMBOLS = 256

# One look-up in a table that fits the first-level cache decodes any code.
MAX_CODE_LENGTH = 11

# A table is a list of tokens: a symbol's code length, or a skip over unused symbols.
_SKIP = 0
_SKIP_MAX_ZEROS = 7  # a skip's Elias gamma code reaches 255
_TOKEN_MAX_BITS = 7
_FIRST_CONTEXT = 8

# The lengths of the tokens' canonical codes, by the last code length in the table.
_TOKEN_BITS = {
    1: (3, 6, 4, 3, 3, 2, 3, 4, 4, 6, 6, 6),
    2: (4, 7, 3, 2, 3, 3, 3, 4, 5, 6, 7, 4),
    3: (4, 7, 6, 2, 2, 3, 3, 4, 5, 5, 7, 5),
    4: (4, 7, 7, 5, 2, 2, 3, 3, 4, 5, 6, 5),
    5: (3, 7, 7, 6, 4, 2, 2, 3, 4, 5, 5, 5),
    6: (4, 7, 7, 6, 5, 3, 2, 2, 3, 4, 5, 5),
    7: (4, 7, 7, 7, 7, 5, 3, 1, 3, 4, 5, 5),
    8: (3, 7, 7, 6, 6, 6, 4, 3, 2, 2, 4, 4),
    9: (4, 7, 7, 7, 7, 6, 6, 4, 3, 1, 3, 4),
    10: (3, 7, 7, 7, 7, 6, 6, 4, 3, 2, 2, 3),
    11: (2, 7, 7, 7, 7, 7, 7, 6, 5, 5, 3, 1),
}


def code_lengths(counts: Sequence[int], limit: int = MAX_CODE_LENGTH) -> list[int]:
    """Return the lengths of at most `limit` bits that code `counts` in the fewest bits.

    An unused symbol gets 0, and a lone symbol 1.
    """
    ranked = sorted((count, symbol) for symbol, count in enumerate(counts) if count)
    if len(ranked) > 1 << limit:
        raise ValueError(f"{len(ranked)} symbols do not fit in codes of {limit} bits")
    weights = [count for count, _ in ranked]
    depths = _package_merge(weights, limit) if len(weights) > 1 else [1] * len(weights)
    lengths = [0] * len(counts)
    for (_, symbol), depth in zip(ranked, depths, strict=True):
        lengths[symbol] = depth
    return lengths


def _package_merge(weights: list[int], limit: int) -> list[int]:
    """Run package-merge (Larmore and Hirschberg) on two or more weights in rising order.

    Of equal weights, a leaf goes before a package. If Huffman's code fits, this is that code.
    """
    leaves = [(weight, False) for weight in weights]
    levels = [leaves]
    for _ in range(min(limit, len(weights)) - 1):
        below = [weight for weight, _ in levels[-1]]
        packages = [(a + b, True) for a, b in zip(below[::2], below[1::2], strict=False)]
        levels.append(sorted(leaves + packages))
    depths = [0] * len(weights)
    taken = 2 * len(weights) - 2
    for level in reversed(levels):
        package_count = sum(is_package for _, is_package in level[:taken])
        for rank in range(taken - package_count):
            depths[rank] += 1
        taken = 2 * package_count
    return depths


def canonical_codes(lengths: Sequence[int], arity: int = 2) -> list[int]:
    """Return each symbol's code, counting up by length and then by symbol; 0 if it is unused."""
    codes = [0] * len(lengths)
    code = previous = 0
    for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
        code *= arity ** (length - previous)
        codes[symbol] = code
        code += 1
        previous = length
    return codes


def code_words(lengths: Sequence[int]) -> list[str]:
    """Return the canonical codes as bits; empty for unused symbols."""
    codes = canonical_codes(lengths)
    return [to_bits(code, n) if n else "" for code, n in zip(codes, lengths, strict=True)]


def decoding_slots(lengths: Sequence[int], width: int) -> list[int]:
    """List, for each number of `width` bits, the symbol whose code it starts with."""
    slots = []
    for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
        slots += [symbol] * (1 << (width - length))
    return slots


_TOKEN_WORDS = {context: code_words(row) for context, row in _TOKEN_BITS.items()}
_TOKEN_SLOTS = {
    context: decoding_slots(row, _TOKEN_MAX_BITS) for context, row in _TOKEN_BITS.items()
}


def table_bits(lengths: Sequence[int]) -> str:
    """Write the table for the code lengths of 256 symbols, as a stream sends it."""
    bits = ""
    context, skipped = _FIRST_CONTEXT, 0
    for length in lengths:
        if length == 0:
            skipped += 1
            continue
        if skipped:
            bits += _TOKEN_WORDS[context][_SKIP] + to_bits(skipped, 2 * skipped.bit_length() - 1)
        bits += _TOKEN_WORDS[context][length]
        context, skipped = length, 0
    return bits


def encode_table(lengths: Sequence[int]) -> bytes:
    """Write the table, filled up to whole bytes."""
    return to_bytes(table_bits(lengths))


def read_table(reader: BitReader) -> list[int] | None:
    """Read the code lengths of 256 symbols. Return None unless they form a complete prefix code."""
    lengths: list[int] = []
    context = _FIRST_CONTEXT
    free_space = 1 << MAX_CODE_LENGTH
    while free_space > 0 and len(lengths) < SYMBOLS:
        token = _TOKEN_SLOTS[context][int(reader.peek(_TOKEN_MAX_BITS), 2)]
        reader.position += _TOKEN_BITS[context][token]
        if token == _SKIP:
            lengths += [0] * _read_skip(reader)
        else:
            lengths.append(token)
            free_space -= 1 << (MAX_CODE_LENGTH - token)
            context = token
    return lengths + [0] * (SYMBOLS - len(lengths)) if free_space == 0 else None


def _read_skip(reader: BitReader) -> int:
    """Read an Elias gamma code. Any number above 255 comes back as 256."""
    for zeros in range(_SKIP_MAX_ZEROS + 1):
        if reader.read(1):
            return 1 << zeros | reader.read(zeros)
    return SYMBOLS
