"""A code, the ways to make one, and its measures."""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from archiver.explain.source import Distribution, byte_size
from archiver.explain.tree import DIGITS, Node, depths, merge, tree_of
from formats.codec.huffman import canonical_codes


@dataclass(frozen=True)
class Code:
    name: str
    words: Mapping[str, str]
    arity: int = 2

    @property
    def digit(self) -> str:
        return {2: "bit", 3: "trit"}.get(self.arity, "digit")

    @property
    def longest(self) -> int:
        return max(map(len, self.words.values()))

    @cached_property
    def kraft_sum(self) -> Fraction:
        longest = self.longest
        lengths = Counter(map(len, self.words.values()))
        room = sum(words * self.arity ** (longest - length) for length, words in lengths.items())
        return Fraction(room, self.arity**longest)

    def covers(self, source: Distribution) -> bool:
        return source.counts.keys() <= self.words.keys()

    def cost(self, source: Distribution) -> int:
        """The sum of count times length."""
        return sum(count * len(self.words[symbol]) for symbol, count in source.counts.items())

    def mean_length(self, source: Distribution) -> float:
        """The mean code length, in digits for each symbol before grouping."""
        return self.cost(source) / source.length

    def redundancy(self, source: Distribution) -> float:
        # Rounding can leave a trace where there is none, which would be shown as -0.000.
        return round(self.mean_length(source) - entropy(source, self.arity), 12) + 0.0

    def encode(self, source: Distribution) -> str:
        return "".join(self.words[symbol] for symbol in source.sequence())

    def tree(self, source: Distribution | None) -> Node:
        return tree_of(self.words, source.counts if source else {})


def _canonical(lengths: Mapping[str, int], arity: int, name: str) -> Code:
    """The code that counts upwards through the symbols, taken by length and then by name."""
    numbered = all(symbol.isdecimal() for symbol in lengths)
    symbols = sorted(lengths, key=lambda symbol: (len(symbol) if numbered else 0, symbol))
    values = canonical_codes([lengths[symbol] for symbol in symbols], arity)
    value_of = dict(zip(symbols, values, strict=True))
    words = {symbol: _spell(value_of[symbol], lengths[symbol], arity) for symbol in lengths}
    return Code(name, words, arity)


def huffman(source: Distribution, arity: int = 2, name: str = "Huffman") -> tuple[Code, list[Node]]:
    """The canonical Huffman code, and the merges that gave its lengths."""
    merges = merge(source.counts, arity)
    lengths = depths(merges[-1])
    return _canonical({symbol: lengths[symbol] for symbol in source.counts}, arity, name), merges


def shannon_fano(source: Distribution) -> Code:
    """Fano's method: sort by weight, cut where the halves are most alike, and repeat on each."""
    symbols = sorted(source.counts, key=lambda symbol: -source.counts[symbol])
    before = [0, *itertools.accumulate(source.counts[symbol] for symbol in symbols)]
    words = dict.fromkeys(source.counts, "")
    parts = [(0, len(symbols), "")]
    while parts:
        start, end, word = parts.pop()
        if end - start == 1:
            words[symbols[start]] = word or "0"
            continue
        cut = _most_even_cut(before, start, end)
        parts += [(start, cut, word + "0"), (cut, end, word + "1")]
    return Code("Shannon-Fano", words)


def surprise(count: int, total: int, arity: int = 2) -> float:
    """The information in one occurrence: the length that an ideal code would give it."""
    # Logarithms of the integers, since their quotient can be too small for a float.
    return (math.log2(total) - math.log2(count)) / math.log2(arity)


def entropy(source: Distribution, arity: int = 2) -> float:
    """The entropy, in digits for each symbol before grouping."""
    total = source.total
    return math.fsum(
        count / source.length * surprise(count, total, arity) for count in source.counts.values()
    )


def information(source: Distribution, arity: int = 2) -> float:
    """The entropy of the whole source, in the terms of its weights."""
    return entropy(source, arity) * float(source.length * source.scale)


def fixed_length(source: Distribution, arity: int = 2) -> int:
    """The digits that each symbol needs when all get the same number."""
    return next(length for length in itertools.count(1) if arity**length >= len(source.counts))


def table_bits(source: Distribution, merges: list[Node]) -> tuple[int, int]:
    """The size of the tree as textbooks send it: one bit a node, then the symbols' bytes."""
    shape = 1 + sum(len(node.children) for node in merges)
    return shape, 8 * sum(map(byte_size, source.counts))


def _spell(value: int, length: int, arity: int) -> str:
    if arity == 2:
        return f"{value:0{length}b}"
    digits = []
    for _ in range(length):
        value, digit = divmod(value, arity)
        digits.append(DIGITS[digit])
    return "".join(reversed(digits))


def _most_even_cut(before: list[int], start: int, end: int) -> int:
    twice_middle = before[start] + before[end]
    above = bisect.bisect_right(before, twice_middle // 2, start + 1, end - 1)
    cuts = (max(above - 1, start + 1), above)
    return min(cuts, key=lambda cut: abs(2 * before[cut] - twice_middle))
