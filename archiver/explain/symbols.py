"""Symbols as people type them and as they are shown.

A symbol is a string. A byte from 0x80 up is the lone surrogate that `os.fsdecode` would give it.
What `label` shows, `parse_symbol` reads back.
"""

import re
import unicodedata
from string import ascii_lowercase

from formats.errors import UsageError

SPACE_SIGN = "␣"

_ESCAPES = {"\n": r"\n", "\r": r"\r", "\t": r"\t", "\\": "\\\\", SPACE_SIGN: r"\u2423"}
_UNESCAPES = {escape: character for character, escape in _ESCAPES.items()} | {SPACE_SIGN: " "}
_ESCAPE = re.compile(
    rf"""\\(?:x[0-9a-fA-F]{{2}}|u[0-9a-fA-F]{{4}}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{{4}}
    |[nrt\\,;="'])|{SPACE_SIGN}""",
    re.VERBOSE,
)
_BYTE_SURROGATES = 0xDC00


def label(symbol: str, width: int | None = None) -> str:
    """A symbol as harmless, visible text of at most `width` columns."""
    return readable(symbol, width).replace(" ", SPACE_SIGN)


def readable(text: str, width: int | None = None) -> str:
    """Like `label` for running text, whose spaces can be seen for what they are."""
    parts = [_shown(character, index == 0) for index, character in enumerate(text)]
    if width is None or columns("".join(parts)) <= width:
        return "".join(parts)
    kept = ""
    for part in parts:
        if columns(kept + part) >= width:
            break
        kept += part
    return kept + "…"


def quoted(text: str) -> str:
    """Someone's input, fit for a message."""
    return f"`{readable(text, 40)}`"


def columns(text: str) -> int:
    """The width of printable text in a fixed-width font."""
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if not _is_mark(character)
    )


def parse_symbol(typed: str) -> str:
    """Undo the padding, quotes and escapes around a symbol. Blanks alone are the symbol."""
    text = typed.strip()
    if not text:
        return typed[-1:]
    if len(text) > 2 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1].replace(text[0] * 2, text[0])
    return _ESCAPE.sub(_unescaped, text)


def parse_pairs(text: str, option: str, example: str) -> dict[str, str]:
    """Read `a=1,b=2`. Values without any names are called a, b, c and so on."""
    if not text.strip():
        raise UsageError(f"{option} has no symbols", f"List them like this: {example}")
    if "=" not in text:
        return _named_in_order(text)
    attempts = [_split_pairs(text, mark) for mark in ",; " if mark in text + ","]
    pairs, rest = min(attempts, key=lambda attempt: len(attempt[1]))
    if rest:
        raise UsageError(
            f"{option}: cannot read {quoted(rest)} as SYMBOL=VALUE",
            f"List them like this: {example}. With decimal commas, put ; between the pairs.",
        )
    values: dict[str, str] = {}
    for symbol, value in pairs:
        if symbol in values:
            raise UsageError(f"{option} names {quoted(symbol)} twice", "List each symbol once.")
        values[symbol] = value
    return values


def _split_pairs(text: str, separator: str) -> tuple[list[tuple[str, str]], str]:
    """The pairs at the start of `text`, and the rest that is no pair.

    A symbol is never empty, so one that is a single `,` or `=` needs no escape.
    """
    pair = re.compile(
        rf"""(\ *"(?:(?!=[\d.])[^"])+"\ * | \ *'(?:(?!=[\d.])[^'])+'\ *
            | (?:\\[=,;]|[^=,{separator.strip()}])+ | \ *[=,;])
            =([^=;{separator}]*)(?:[{separator}]|\Z)""",
        re.VERBOSE,
    )
    pairs, position = [], 0
    while match := pair.match(text, position):
        pairs.append((parse_symbol(match[1]), match[2].strip()))
        position = match.end()
    return pairs, text[position:].strip()


def _named_in_order(text: str) -> dict[str, str]:
    separator = next((mark for mark in ";," if mark in text), None)
    values = [
        value.strip() for value in text.strip().removesuffix(separator or "").split(separator)
    ]
    if len(values) <= len(ascii_lowercase):
        return dict(zip(ascii_lowercase, values, strict=False))
    digits = len(str(len(values)))
    return {f"s{number:0{digits}}": value for number, value in enumerate(values, 1)}


def _shown(character: str, is_first: bool) -> str:
    point = ord(character)
    if character in _ESCAPES:
        return _ESCAPES[character]
    # A combining mark at the start would attach itself to whatever stands before it.
    if character.isprintable() and not (is_first and _is_mark(character)):
        return character
    if point < 0x80 or 0x80 <= point - _BYTE_SURROGATES <= 0xFF:
        return f"\\x{point & 0xFF:02x}"
    return f"\\u{point:04x}" if point <= 0xFFFF else f"\\U{point:08x}"


def _is_mark(character: str) -> bool:
    return unicodedata.category(character) in ("Mn", "Me")


def _unescaped(match: re.Match[str]) -> str:
    escape = match[0]
    if escape in _UNESCAPES:
        return _UNESCAPES[escape]
    if len(escape) == 2:
        return escape[1]
    point = int(escape[2:], 16)
    return chr(point + _BYTE_SURROGATES if escape[1] == "x" and point >= 0x80 else point)
