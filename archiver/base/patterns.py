"""Patterns in gitignore syntax, matched against bytes.

A rule speaks of one path alone, never of what lies beneath it, as in git. That is what lets
nested ignore files and negation combine the way they do there.
"""

from __future__ import annotations

import re

from archiver.base.names import composed
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

_TOKEN = re.compile(rb"\*+|\[[!^]?+\]?+(?:\[:[a-z]+:\]|\\.|[^\]])*+\]|\\.|.", re.DOTALL)
_CLASS_ITEM = re.compile(rb"\[:([a-z]+):\]|\\?(.)(?:-\\?(.))?", re.DOTALL)
_TRAILING_SPACES = re.compile(rb"((?:\\.|[^\\])*?) +", re.DOTALL)
_NAMED_CLASSES = {
    b"alnum": rb"0-9A-Za-z",
    b"alpha": rb"A-Za-z",
    b"blank": rb" \t",
    b"cntrl": rb"\x00-\x1f\x7f",
    b"digit": rb"0-9",
    b"graph": rb"!-~",
    b"lower": rb"a-z",
    b"print": rb" -~",
    b"punct": rb"!-/:-@\[-`{-~",
    b"space": rb" \t\n\r",
    b"upper": rb"A-Z",
    b"xdigit": rb"0-9A-Fa-f",
}
_NEVER = rb"(?!)"
_SPECIAL = rb"[*?[\\]"


class Rule(NamedTuple):
    regex: re.Pattern[bytes]
    is_negated: bool
    is_anchored: bool
    folders_only: bool

    def matches(self, path: bytes, is_folder: bool) -> bool:
        subject = path if self.is_anchored else path.rpartition(b"/")[2]
        return (is_folder or not self.folders_only) and bool(self.regex.fullmatch(subject))


class Rules:
    """The rules of one list. The last one that matches decides."""

    def __init__(self, lines: Iterable[bytes], ignore_case: bool = False) -> None:
        self._rules = [rule for line in lines if (rule := parse_rule(line, ignore_case))][::-1]

    def __bool__(self) -> bool:
        return bool(self._rules)

    def verdict(self, path: bytes, is_folder: bool) -> bool | None:
        """True for a match, False for a negated one, None if no rule speaks of the path."""
        name = path.rpartition(b"/")[2]
        for regex, is_negated, is_anchored, folders_only in self._rules:
            if (is_folder or not folders_only) and regex.fullmatch(path if is_anchored else name):
                return not is_negated
        return None

    def covers(self, path: bytes, is_folder: bool) -> bool:
        """Whether the path matches, or any folder above it."""
        cut = 0
        while (cut := path.find(b"/", cut + 1)) > 0:
            if self.verdict(path[:cut], True):
                return True
        return bool(self.verdict(path, is_folder))


def typed_rules(patterns: Iterable[bytes]) -> Rules:
    return Rules(map(typed_pattern, patterns))


def typed_pattern(line: bytes) -> bytes:
    """Normalises a pattern from the user: `./x` becomes `/x`, and `a//b` becomes `a/b`.

    It matches the composed form of a path, however either was spelled.
    """
    if b"../" not in line:
        line = re.sub(rb"^(!?)\./", rb"\1/", line)
    return composed(re.sub(rb"/(?:\.?/)+", b"/", line))


def has_wildcard(pattern: bytes) -> bool:
    return re.search(_SPECIAL, pattern) is not None


def escaped(path: bytes) -> bytes:
    """The pattern that stands for just these bytes."""
    return re.sub(_SPECIAL, rb"\\\g<0>", path)


def parse_rule(line: bytes, ignore_case: bool = False) -> Rule | None:
    if trimmed := _TRAILING_SPACES.fullmatch(line):
        line = trimmed[1]
    is_negated = line.startswith(b"!")
    pattern = line.removeprefix(b"!").removesuffix(b"/")
    if not pattern or line.startswith(b"#"):
        return None
    flags = re.DOTALL | re.IGNORECASE if ignore_case else re.DOTALL
    regex = re.compile(_translate(pattern.removeprefix(b"/")), flags)
    return Rule(regex, is_negated, b"/" in pattern, line.endswith(b"/"))


def _translate(pattern: bytes) -> bytes:
    """Makes a regular expression. Its atomic groups rule out exponential backtracking."""
    components: list[list[bytes]] = [[]]
    for token in _TOKEN.findall(pattern):
        if token in (b"/", b"\\/"):
            components.append([])
        else:
            components[-1].append(token)
    if _is_any_depth(components[-1]):
        components.append([b"*"])
    runs = [b""]
    for position, tokens in enumerate(components, 1):
        if _is_any_depth(tokens):
            runs.append(b"")
        else:
            runs[-1] += _translate_name(tokens) + (b"/" if position < len(components) else b"")
    return _join_by_wildcard(runs, rb"(?:[^/]*/)*")


def _is_any_depth(tokens: list[bytes]) -> bool:
    return len(tokens) == 1 and tokens[0].startswith(b"**")


def _translate_name(tokens: list[bytes]) -> bytes:
    runs = [b""]
    for token in tokens:
        if token.startswith(b"*"):
            runs.append(b"")
        elif token == b"?":
            runs[-1] += rb"[^/]"
        elif token in (b"[", b"\\"):  # an unclosed class, or an escape of nothing
            return _NEVER
        elif token.startswith(b"["):
            runs[-1] += _translate_class(token[1:-1])
        else:
            runs[-1] += re.escape(token[-1:])
    return _join_by_wildcard(runs, rb"[^/]*")


def _join_by_wildcard(runs: list[bytes], wildcard: bytes) -> bytes:
    middle = b"".join(b"(?>" + wildcard + b"?" + run + b")" for run in runs[1:-1])
    return runs[0] + middle + (wildcard + runs[-1] if len(runs) > 1 else b"")


def _translate_class(body: bytes) -> bytes:
    is_negated = body.startswith((b"!", b"^"))
    members = b""
    for name, low, high in _CLASS_ITEM.findall(body[is_negated:]):
        if name and name not in _NAMED_CLASSES:
            return _NEVER
        members += (
            _NAMED_CLASSES[name] if name else b"\\x%02x-\\x%02x" % (low[0], max(low, high)[0])
        )
    return b"(?!/)[" + b"^" * is_negated + members + b"]"
