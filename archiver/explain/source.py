"""What is to be coded: symbols and how often each occurs, from a text, a file or weights."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from archiver.explain.numerals import MAX_DIGITS, format_number, is_decimal
from archiver.explain.symbols import quoted, readable
from formats.codec.inspection import count_bytes
from formats.errors import HzError, UsageError

# A code of this many symbols is built in about a second.
MAX_SYMBOLS = 1 << 16
# Two symbols reach MAX_SYMBOLS at this size of group.
MAX_GROUP = 16
# The exact weights of all the groups take this many bits at most, and then some seconds.
_MAX_WEIGHT_BITS = MAX_SYMBOLS * MAX_GROUP * 64
# A longer file is only counted. The adaptive coder needs some seconds for this many bytes.
MAX_MESSAGE = 1 << 20
# The bits of a message this long still fit on one screen.
_SHORT_MESSAGE = 200
# Beyond this, a float cannot give the information to the bit.
_MOST_COUNTED = 10**15
_HEADING_COLUMNS = 56
BYTE_SYMBOLS = bytes(range(256)).decode("ascii", "surrogateescape")


@dataclass(frozen=True)
class Distribution:
    """The symbols and their weights, kept as integer `counts` times `scale` to stay exact."""

    title: str  # a name that is safe to show, or the text itself
    unit: str  # "character", "byte", or "symbol" for weights
    counts: Mapping[str, int]  # each above 0
    length: int  # the ungrouped symbols that the counts stand for
    scale: Fraction = Fraction(1)
    group: int = 1
    message: str | None = None  # the symbols in their order, where that is known
    notes: tuple[str, ...] = ()

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    @property
    def heading(self) -> str:
        if self.unit == "character":
            return f'"{readable(self.title, _HEADING_COLUMNS)}"'
        return self.title

    @property
    def size(self) -> int:
        """The bytes that a text or a file takes as it is."""
        return sum(count * byte_size(symbol) for symbol, count in self.counts.items())

    @property
    def overhead_bound(self) -> Fraction:
        """The most that Huffman's code loses for a symbol: one digit for each group."""
        return Fraction(self.total, self.length)

    @property
    def is_short(self) -> bool:
        return self.message is not None and self.length <= _SHORT_MESSAGE

    @property
    def is_counted(self) -> bool:
        """Whether the weights are numbers of occurrences, so that totals are real bits."""
        return self.scale == 1 and self.length < _MOST_COUNTED

    def show(self, count: int) -> str:
        """A count, or a sum of counts, in the terms of the user's weights."""
        return format_number(count * self.scale, as_fraction=not is_decimal(self.scale))

    def sequence(self) -> Iterator[str]:
        """The message as the symbols that are coded."""
        return _groups(self.message or "", self.group)


def from_text(text: str) -> Distribution:
    if not text:
        raise UsageError("--text is empty, so there are no symbols to code", "Try --text banana.")
    counts = dict(sorted(Counter(text).items()))
    return Distribution(text, "character", counts, len(text), message=text)


def from_chunks(chunks: Iterable[bytes], name: str, group: int = 1) -> Distribution:
    """Count a file's bytes, or its groups of bytes, in bounded memory."""
    counts: Counter[str] = Counter()
    head, rest, length = b"", "", 0
    for chunk in chunks:
        length += len(chunk)
        head = head + chunk if length <= MAX_MESSAGE else b""
        if group == 1:
            counts.update(_byte_counts(chunk))
            continue
        text = rest + byte_symbols(chunk)
        whole = len(text) - len(text) % group
        counts.update(_groups(text[:whole], group))
        rest = text[whole:]
        _check_group(len(counts), group)
    if not length:
        raise HzError(f"{name} is empty, so there are no symbols to code", "Choose another file.")
    counts.update([rest] if rest else [])
    message = byte_symbols(head) or None
    return Distribution(
        name, "byte", dict(sorted(counts.items())), length, group=group, message=message
    )


def from_weights(
    weights: Mapping[str, Fraction], title: str, notes: Iterable[str] = ()
) -> Distribution:
    if not any(weights.values()):
        raise HzError(
            f"{title}: no symbol has a weight above 0, so there are no symbols to code",
            "Give weights such as a=23 and b=12.",
        )
    if len(weights) > MAX_SYMBOLS:
        raise HzError(
            f"{title}: {len(weights):,} symbols are more than the limit of {MAX_SYMBOLS:,}",
            "Leave out the rarest ones.",
        )
    denominator = _common_denominator(weights.values(), title)
    counts = {symbol: int(weight * denominator) for symbol, weight in weights.items() if weight}
    notes = (*notes, *_remarks(weights, denominator))
    scale = Fraction(1, denominator)
    return Distribution(title, "symbol", counts, sum(counts.values()), scale, notes=notes)


def grouped(source: Distribution, group: int) -> Distribution:
    """A message cut into groups, or every group that independent symbols can form."""
    if group == source.group:
        return source
    if source.message is not None:
        counts = dict(sorted(Counter(_groups(source.message, group)).items()))
        _check_group(len(counts), group)
        return replace(source, counts=counts, group=group)
    _check_group(len(source.counts) ** group, group)
    total = source.total**group
    if len(source.counts) ** group * total.bit_length() > _MAX_WEIGHT_BITS:
        raise UsageError(
            f"the weights have too many digits for --group {group}",
            "Round them, or choose a smaller group.",
        )
    joiner = _joiner(source.counts)
    names = map(joiner.join, itertools.product(source.counts, repeat=group))
    products = map(math.prod, itertools.product(source.counts.values(), repeat=group))
    counts = dict(zip(names, products, strict=True))
    return replace(
        source, counts=counts, length=total * group, scale=Fraction(1, total), group=group
    )


def byte_symbols(data: bytes) -> str:
    return data.decode("ascii", "surrogateescape")


def byte_size(symbol: str) -> int:
    """The size in UTF-8. A byte that is no character counts as one."""
    return len(symbol.encode("utf-8", "replace"))


def _byte_counts(data: bytes) -> dict[str, int]:
    counts = zip(BYTE_SYMBOLS, count_bytes(data), strict=True)
    return {symbol: count for symbol, count in counts if count}


def _groups(text: str, group: int) -> Iterator[str]:
    return (text[start : start + group] for start in range(0, len(text), group))


def _check_group(symbols: int, group: int) -> None:
    if symbols > MAX_SYMBOLS:
        raise UsageError(
            f"--group {group} would make more than {MAX_SYMBOLS:,} different groups",
            "Choose a smaller group.",
        )


def _joiner(symbols: Iterable[str]) -> str:
    """What to put between the symbols of a group, so that no two groups get one name."""
    if all(len(symbol) == 1 for symbol in symbols):
        return ""
    used = set("".join(symbols))
    candidates = itertools.chain("+·|/", map(chr, itertools.count(ord("◆"))))
    return next(candidate for candidate in candidates if candidate not in used)


def _common_denominator(weights: Iterable[Fraction], title: str) -> int:
    denominator = 1
    for weight in weights:
        denominator = math.lcm(denominator, weight.denominator)
        if denominator > 10 ** (2 * MAX_DIGITS):
            raise HzError(
                f"{title}: the common denominator has more than {2 * MAX_DIGITS} digits",
                "Write the weights as decimals.",
            )
    return denominator


def _remarks(weights: Mapping[str, Fraction], denominator: int) -> Iterator[str]:
    unused = [quoted(symbol) for symbol, weight in weights.items() if not weight]
    if unused:
        others = f" and {len(unused) - 5} more" if len(unused) > 5 else ""
        yield f"A symbol of weight 0 needs no code: {', '.join(unused[:5])}{others}."
    total = sum(weights.values(), Fraction())
    if denominator > 1 and total != 1 and max(weights.values()) < 1:
        yield f"The weights add up to {format_number(total)}, not 1. They count as proportions."
