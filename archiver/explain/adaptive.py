"""Adaptive Huffman coding by Faller, Gallager and Knuth (FGK): one pass, and no table.

Coder and decoder start from the same empty tree and update it alike after every symbol. A symbol
not seen before is sent as the code of the tree's escape leaf, and then spelled out in 8-bit
bytes: the byte itself for a file, UTF-8 for a text.
"""

import bisect
import operator
from collections.abc import Iterator
from typing import NamedTuple

from archiver.explain.source import byte_symbols
from formats.errors import HzError

_ROOT = 0


class Step(NamedTuple):
    symbol: str
    word: str  # the symbol's code at that moment, or the escape leaf's
    spelling: str  # empty unless the symbol is new


class AdaptiveTree:
    """Nodes lie in a list by falling count, siblings side by side, with the escape leaf last.

    A tree that can be listed like this is a Huffman tree for its counts (Gallager's sibling
    property), so an update only has to keep the list in order.
    """

    def __init__(self) -> None:
        self.counts = [0]
        self.parents = [_ROOT]
        # An inner node holds the place of its 1-child, which its 0-child follows.
        self.contents: list[int | str | None] = [None]
        self.places: dict[str, int] = {}

    def word(self, symbol: str) -> str:
        """The symbol's code, or the escape leaf's if it is new."""
        place = self.places.get(symbol, len(self.counts) - 1)
        bits = []
        while place != _ROOT:
            bits.append("1" if place & 1 else "0")
            place = self.parents[place]
        return "".join(reversed(bits))

    def follow(self, bits: Iterator[str]) -> str | None:
        """The symbol that the next bits lead to, or None for the escape leaf."""
        content = self.contents[_ROOT]
        while isinstance(content, int):
            content = self.contents[content + (_next_bit(bits) == "0")]
        return content

    def update(self, symbol: str) -> None:
        place = self.places[symbol] if symbol in self.places else self._add(symbol)
        counts, parents = self.counts, self.parents
        while place != _ROOT:
            if counts[place - 1] == counts[place]:
                first = bisect.bisect_left(counts, -counts[place], 0, place, key=operator.neg)
                # Only the escape leaf's sibling weighs as much as its parent, which is next.
                if first != parents[place]:
                    self._swap(place, first)
                    place = first
            counts[place] += 1
            place = parents[place]
        counts[_ROOT] += 1

    def _add(self, symbol: str) -> int:
        """Split the escape leaf into the new symbol and a new escape leaf."""
        place = len(self.counts)
        self.contents[place - 1] = place
        self.contents += [symbol, None]
        self.counts += [0, 0]
        self.parents += [place - 1, place - 1]
        self.places[symbol] = place
        return place

    def _swap(self, one: int, other: int) -> None:
        self.contents[one], self.contents[other] = self.contents[other], self.contents[one]
        for place in (one, other):
            content = self.contents[place]
            if isinstance(content, int):
                self.parents[content] = self.parents[content + 1] = place
            elif content is not None:
                self.places[content] = place


def encode(message: str, is_text: bool) -> Iterator[Step]:
    tree = AdaptiveTree()
    for symbol in message:
        spelling = "" if symbol in tree.places else _spell(symbol, is_text)
        yield Step(symbol, tree.word(symbol), spelling)
        tree.update(symbol)


def decode(digits: str, is_text: bool) -> str:
    tree = AdaptiveTree()
    bits = iter(digits)
    symbols = []
    while operator.length_hint(bits):
        symbol = tree.follow(bits)
        if symbol is None:
            symbol = _read_spelling(bits, is_text)
            if symbol in tree.places:
                raise _not_adaptive("they spell out a symbol for the second time")
        symbols.append(symbol)
        tree.update(symbol)
    return "".join(symbols)


def _spell(symbol: str, is_text: bool) -> str:
    data = symbol.encode("utf-8", "surrogatepass" if is_text else "surrogateescape")
    return "".join(f"{byte:08b}" for byte in data)


def _read_spelling(bits: Iterator[str], is_text: bool) -> str:
    def next_byte() -> int:
        return int("".join([_next_bit(bits) for _ in range(8)]), 2)

    first = next_byte()
    if not is_text:
        return byte_symbols(bytes([first]))
    following = sum(first >= start for start in (0xC0, 0xE0, 0xF0))
    try:
        return bytes([first, *(next_byte() for _ in range(following))]).decode(
            "utf-8", "surrogatepass"
        )
    except UnicodeDecodeError:
        raise _not_adaptive("a new symbol is not spelled in UTF-8") from None


def _next_bit(bits: Iterator[str]) -> str:
    bit = next(bits, None)
    if bit is None:
        raise _not_adaptive("they end in the middle of a symbol")
    return bit


def _not_adaptive(reason: str) -> HzError:
    return HzError(
        f"--decode: these are not the adaptive coder's bits: {reason}",
        "Take them from `hz explain --text TEXT --adaptive`.",
    )
