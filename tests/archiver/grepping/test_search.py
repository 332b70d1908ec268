"""The matching alone, against `re` applied to each line."""

import random
import re

import pytest

from archiver.grepping import search
from archiver.grepping.literals import required_literals
from archiver.grepping.pattern import Pattern
from archiver.grepping.search import FileSearch, Grep

PATTERNS = [
    *("ab", "^ab", "ab$", "^$", "", "a.b", "ab|kc", "a(b|)c", "(ab)?c", "(ab)+k", r"a\sb", "[^a]b"),
    *(r"\Aab\Z", "(?<!a)b", "(?i)AbK", "(?i:A)b", "é.", "(?i)É", "a{0}b", r"\bab\b", "(?i)s"),
]


def searched(pattern, data, cuts=(), **modes):
    """Each piece comes with the verdict of the scan for literals, as from an archive."""
    out = []
    pattern = Pattern(pattern.encode())
    file = FileSearch(Grep(pattern, out.append, **modes), b"f")
    bounds = [0, *cuts, len(data)]
    for number, mark in enumerate(pattern.may_match(memoryview(data), bounds)):
        file.feed(bounds[number], memoryview(data)[bounds[number] : bounds[number + 1]], mark)
    file.finish(len(data))
    return b"".join(out)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_it_finds_what_re_finds_however_the_bytes_are_cut(pattern):
    rng = random.Random(pattern)
    for _ in range(60):
        text = "".join(rng.choices("aaabbbckAB \n\néÉ\u212a\u017f\udcff", k=rng.randrange(300)))
        data = text.encode(errors="surrogateescape")
        lines = text.removesuffix("\n").split("\n") if text else []
        found = [f"f:{n}:{line}\n" for n, line in enumerate(lines, 1) if re.search(pattern, line)]
        cuts = sorted(rng.choices(range(len(data) + 1), k=rng.randrange(20)))
        expected = "".join(found).encode(errors="surrogateescape")
        assert searched(pattern, data, cuts, line_numbers=True) == expected
        assert searched(pattern, data, cuts, counts_only=True) == b"f:%d\n" % len(found)
        assert searched(pattern, data, cuts, names_only=True) == (b"f\n" if found else b"")


@pytest.mark.parametrize(
    ("pattern", "literals"),
    [
        (r"\bdef \w+_test\(", [b"_test("]),
        ("x(foo|bar)+", [b"bar", b"foo"]),
        ("(?i)HeLLo", [b"hello"]),
        ("(foo)?x*|y", []),
    ],
)
def test_the_most_telling_literals_are_chosen(pattern, literals):
    assert required_literals(re.compile(pattern)) == literals


@pytest.mark.parametrize("literal", [b"x", b"needle", b"n" * 31 + b"e"])
def test_the_scan_finds_a_literal_at_every_position_and_no_part_of_it(literal):
    pattern = Pattern(literal, ignore_case=True)
    for position in range(200):
        data = memoryview(b"." * position + literal.upper() + b"." * (200 - position))
        end = position + len(literal)
        assert pattern.may_match(data, [0, end, len(data)]) == b"\1\0"
        assert pattern.may_match(data, [0, position, len(data)]) == b"\0\1"
        assert pattern.may_match(data, [0, end - 1]) == b"\0"


def test_a_huge_line_is_searched_in_windows_whose_cuts_are_no_line_ends(monkeypatch):
    monkeypatch.setattr(search, "LONGEST_LINE", 500)
    monkeypatch.setattr(search, "REACH", 10)
    monkeypatch.setattr(search, "_BLOCK_SIZE", 100)
    named = b"f:2: a line that is too long to show matches\n"
    for position in range(0, 1500, 3):
        data = b"one\n<" + b"x" * position + b"needle" + b"x" * (1500 - position) + b">\nneedle"
        assert searched("needle", data, line_numbers=True) == named + b"f:3:needle\n"
    assert searched("^x|x$", data) == b""
    assert searched("^<", data, line_numbers=True) == named
    assert searched(">$", data, line_numbers=True) == named


def test_a_binary_file_is_only_named():
    named = b"f: binary file matches\n"
    assert searched("a", b"a\na\n\0a\n", [2]) == named
    assert searched("a", b"b\n\0") == b""
    assert searched("a", b"a\n" + b"b\n" * 20_000 + b"\0\na\na\n") == b"f:a\n" + named
    assert searched("a", b"a\na\n\0a\n", counts_only=True) == b"f:3\n"


def test_a_hole_parts_a_word_and_takes_no_time():
    chunks = [(0, b"nee"), (1 << 50, b"dle")]
    for pattern, count in ((b"needle", 0), (rb"\0dle\0", 1)):
        assert Grep(Pattern(pattern), len).search(b"f", chunks, 1 << 60) == count
