"""A pattern, and how it finds the matching lines in a block of them."""

from __future__ import annotations

import re
import warnings
from array import array
from heapq import merge
from itertools import compress, groupby

from archiver.base.names import shown
from archiver.grepping.literals import required_literals
from formats.codec.frame import NATIVE
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

try:
    from archiver.grepping import _scan

    _CAN_SCAN = NATIVE
except ImportError:
    _CAN_SCAN = False

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence


class Pattern:
    """Both pattern and lines are UTF-8. A byte that is not counts as a character of its own."""

    def __init__(self, typed: bytes, *, is_fixed: bool = False, ignore_case: bool = False) -> None:
        text = as_text(typed)
        if not is_fixed:
            _refuse_posix_classes(text)
        lines = text.split("\n")  # as in grep, each is a pattern of its own
        source = "|".join(map(re.escape, lines) if is_fixed else lines)
        try:
            # `re` warns of sets like `[[]`, which mean to it today what they mean to grep.
            with warnings.catch_warnings(action="ignore", category=FutureWarning):
                self.regex = re.compile(source, re.IGNORECASE if ignore_case else 0)
                self._literals = required_literals(self.regex)
        except (re.error, OverflowError, RecursionError, ValueError) as error:
            raise UsageError(
                f"{shown(text)} is not a regular expression for Python: {shown(str(error))}",
                "To search for just that text, add -F.",
            ) from None
        self._ignore_case = bool(self.regex.flags & re.IGNORECASE)

    def may_match(self, data: memoryview, bounds: Sequence[int]) -> bytearray:
        """Says for each run between two bounds whether a match may lie within it.

        It is very fast, and other threads run meanwhile.
        """
        if not (self._literals and _CAN_SCAN):
            return bytearray(b"\1") * (len(bounds) - 1)
        marks, packed = bytearray(len(bounds) - 1), array("Q", bounds)
        for literal in self._literals:
            _scan.mark_ranges(data, packed, literal, self._ignore_case, marks)
        return marks

    def has_literal(self, data: bytes) -> bool:
        folded = data.lower() if self._ignore_case else data
        return not self._literals or any(literal in folded for literal in self._literals)

    def matching_lines(self, block: bytes) -> Iterator[tuple[int, bytes]]:
        """Yields each with its number, from 0. Newlines stand between the lines of `block`."""
        search = self.regex.search
        if not self._literals:
            lines = as_text(block).split("\n")
            for number, text in compress(enumerate(lines), map(search, lines)):
                yield number, text.encode(errors="surrogateescape")
            return
        folded = block.lower() if self._ignore_case else block
        each = [_lines_with(literal, folded) for literal in self._literals]
        number = counted_to = 0
        for (start, end), _ in groupby(merge(*each) if len(each) > 1 else each[0]):
            if search(as_text(line := block[start:end])):
                number += block.count(b"\n", counted_to, start)
                counted_to = start
                yield number, line


def as_text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")


def _refuse_posix_classes(text: str) -> None:
    """To `re`, `[[:alpha:]]` is a set and a bracket, so it would find other lines in silence."""
    if found := re.search(r"(?<!\\)\[:[a-z]+:\]", text):
        raise UsageError(
            f"Python's regular expressions have no class {found[0]}",
            r"Write \d, \s, \w or a range such as [a-z]. To search for just that text, add -F.",
        )


def _lines_with(literal: bytes, block: bytes) -> Iterator[tuple[int, int]]:
    end = 0
    while (found := block.find(literal, end)) >= 0:
        if (end := block.find(b"\n", found)) < 0:
            end = len(block)
        yield block.rfind(b"\n", 0, found) + 1, end
