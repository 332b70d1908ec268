"""Optimal code lengths under a limit, canonical codes, and how a table is sent."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

# One look-up in a table that fits the first-level cache decodes any code.
MAX_CODE_LENGTH = 11


def code_lengths(counts: Sequence[int], limit: int = MAX_CODE_LENGTH) -> list[int]:
    """The lengths of at most `limit` bits that code `counts` in the fewest bits.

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
    """Larmore and Hirschberg's method, on two or more weights in rising order."""
    leaves = [(weight, False) for weight in weights]
    levels = [leaves]
    for _ in range(limit - 1):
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
    """The code of each symbol, counting up by length and then by symbol; 0 for unused ones."""
    codes = [0] * len(lengths)
    code = previous = 0
    for length, symbol in sorted((n, symbol) for symbol, n in enumerate(lengths) if n):
        code *= arity ** (length - previous)
        codes[symbol] = code
        code += 1
        previous = length
    return codes


def encode_table(lengths: Sequence[int]) -> bytes:
    """The table for 256 code lengths, as a stream sends it."""
    return bytes(a << 4 | b for a, b in zip(lengths[::2], lengths[1::2], strict=True))
