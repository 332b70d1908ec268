"""Judging someone's code, and decoding with any prefix code."""

from collections.abc import Iterator
from dataclasses import dataclass

from archiver.explain.code import Code
from archiver.explain.source import Distribution
from archiver.explain.symbols import label, parse_pairs, quoted
from archiver.explain.tree import DIGITS, Node, walk
from formats.errors import HzError, UsageError

# Nobody types a longer one, and drawing a tree takes time by the square of its depth.
MAX_WORD_LENGTH = 1000


@dataclass(frozen=True)
class Verdict:
    code: Code
    clashes: list[tuple[str, str]]  # the first symbol's word begins, or is, the second's
    unused: str | None  # digits that begin no word and that no word begins
    missing: list[str]  # symbols that have a weight and no word
    optimal: bool | None  # None without weights

    @property
    def prefix_free(self) -> bool:
        return not self.clashes

    @property
    def complete(self) -> bool:
        return self.prefix_free and self.code.kraft_sum == 1

    @property
    def valid(self) -> bool:
        return self.prefix_free and not self.missing

    def describe(self, clash: tuple[str, str]) -> str:
        first, second = (quoted(self.code.words[symbol]) for symbol in clash)
        symbols = " and ".join(label(symbol, 16) for symbol in clash)
        if self.code.words[clash[0]] == self.code.words[clash[1]]:
            return f"{symbols} both have {first}"
        return f"{first} begins {second} (the words of {symbols})"


def parse_code(text: str, arity: int) -> Code:
    """Read `a=1,b=01,c=00`."""
    words = {}
    for symbol, typed in parse_pairs(text, "--check", "a=1,b=01,c=00").items():
        place = f"--check: the code of {quoted(symbol)}"
        words[symbol] = parse_digits(typed, arity, place)
        if len(words[symbol]) > MAX_WORD_LENGTH:
            raise UsageError(f"{place} has more than {MAX_WORD_LENGTH} digits", "Shorten it.")
    return Code("Your", words, arity)


def parse_digits(text: str, arity: int, place: str) -> str:
    """Digits of a code, which blanks and underscores may set apart."""
    digits = "".join(text.replace("_", " ").split()).lower()
    allowed = "0 and 1" if arity == 2 else f"0 to {DIGITS[arity - 1]}"
    if not digits:
        raise UsageError(f"{place} is empty", f"Write it with the digits {allowed}.")
    for position, digit in enumerate(digits, 1):
        if digit not in DIGITS[:arity]:
            raise UsageError(
                f"{place} has {quoted(digit)} at position {position}",
                f"The digits are {allowed}. For a code with more digits, give --arity.",
            )
    return digits


def judge(code: Code, source: Distribution | None, best: Code | None) -> Verdict:
    """Checks a code, and compares it with the optimal `best` if there are weights."""
    clashes = list(_clashes(code))
    missing = [symbol for symbol in source.counts if symbol not in code.words] if source else []
    optimal = None
    if source and best:
        optimal = not clashes and not missing and code.cost(source) == best.cost(source)
    return Verdict(code, clashes, _unused_branch(code), missing, optimal)


def decode(digits: str, code: Code) -> list[str]:
    """Follow each digit down from the root; a leaf gives a symbol and starts afresh."""
    root = code.tree(None)
    symbols: list[str] = []
    node, start = root, 0
    for position, digit in enumerate(digits, 1):
        if digit not in node.children:
            problem = f"no code word begins with {quoted(digits[start:position])}"
            raise _undecodable(f"at {code.digit} {start + 1}, {problem}", joined(symbols, code))
        node = node.children[digit]
        if node.symbols:
            symbols.append(node.symbols[0])
            node, start = root, position
    if node is not root:
        problem = f"{quoted(digits[start:])} is only the start of a code word"
        raise _undecodable(f"the {code.digit}s end too early: {problem}", joined(symbols, code))
    return symbols


def joined(symbols: list[str], code: Code, group: int = 1) -> str:
    """Decoded symbols as one text: letters run together, and words stand apart."""
    return ("" if all(len(symbol) <= group for symbol in code.words) else " ").join(symbols)


def _undecodable(problem: str, decoded: str) -> HzError:
    progress = f"Up to there it reads {quoted(decoded)}. " if decoded else ""
    return HzError(f"--decode: {problem}", f"{progress}Leave out --decode to see the code words.")


def _clashes(code: Code) -> Iterator[tuple[str, str]]:
    """Pairs each word with the longest other word that it begins with, if there is one."""
    prefixes: list[str] = []
    for symbol in sorted(code.words, key=code.words.__getitem__):
        while prefixes and not code.words[symbol].startswith(code.words[prefixes[-1]]):
            prefixes.pop()
        if prefixes:
            yield prefixes[-1], symbol
        prefixes.append(symbol)


def _unused_branch(code: Code) -> str | None:
    def has_room(node: Node) -> bool:
        return not node.symbols and len(node.children) < code.arity

    for path, node in walk(code.tree(None)):
        if has_room(node):
            return path + next(digit for digit in DIGITS if digit not in node.children)
    return None
