"""Weights as exact fractions: reading them, and writing them for people."""

import re
from collections.abc import Mapping
from decimal import Context, Decimal
from fractions import Fraction

from archiver.explain.symbols import quoted
from formats.errors import HzError

# Far beyond any count or probability, yet small enough that exact arithmetic stays instant.
MAX_DIGITS = 100

_NUMBER = re.compile(r"[+-]?(?:\d+/\d+|(?:\d+\.?\d*|\.\d+)(?:[eE](?P<exponent>[+-]?\d+))?)")
_LOOKS_NUMERIC = re.compile(r"[+\-\u2212]?[.,]?\d[\d.,'\u2019/\s]*(?:[eE][+-]?\d+)?\s*%?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019\s])\d{3}(?:(?P=mark)\d{3})*(?!\d)")
_ONE_MARK_THREE_DIGITS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_HOW_TO_WRITE = "Write a count, a probability or a percentage, such as 23, 0.25, 1/4 or 25%."
_EXACT_WIDTH = 12


def looks_numeric(text: str) -> bool:
    return _LOOKS_NUMERIC.fullmatch(text) is not None


def parse_weights(cells: Mapping[str, str], point_is_decimal: bool) -> list[Fraction]:
    """Read a column of numbers. Its keys say where each one stands, for messages."""
    mark = _decimal_mark(cells, point_is_decimal)
    weights = [_parse_weight(text, place, mark) for place, text in cells.items()]
    in_percent = any(text.endswith("%") for text in cells.values())
    if in_percent and sum(weights) != 1:
        _refuse_plain_numbers(cells, weights)
    return weights


def format_number(value: Fraction, as_fraction: bool = False) -> str:
    """Formats a number exactly where that is short, and else marks it as rounded."""
    if value.denominator == 1 and value < 10**18:
        return str(value)
    if max(value.numerator, value.denominator) < 10**_EXACT_WIDTH:
        if is_decimal(value) and not as_fraction:
            exact = f"{Decimal(value.numerator) / value.denominator:f}"
        else:
            exact = str(value)
        if len(exact) <= _EXACT_WIDTH:
            return exact
    return f"≈{Context(prec=4).divide(value.numerator, value.denominator):g}"


def is_decimal(value: Fraction) -> bool:
    """Whether finitely many decimal places hold the value."""
    return pow(10, value.denominator.bit_length(), value.denominator) == 0


def _refuse_plain_numbers(cells: Mapping[str, str], weights: list[Fraction]) -> None:
    """Refuses a plain `50` beside `50%`: it may mean the same, or a hundred times as much."""
    for (place, text), weight in zip(cells.items(), weights, strict=True):
        if weight and not text.endswith("%"):
            raise HzError(
                f"{place}: {quoted(text)} has no % sign, but other weights have",
                "Write all weights as percentages, or none.",
            )


def _decimal_mark(cells: Mapping[str, str], point_is_decimal: bool) -> str:
    """Finds the column's decimal mark. `1,234` is ambiguous, so another number must show it."""
    unclear: dict[str, str] = {}
    shown: dict[str, str] = {}
    for place, text in cells.items():
        number = text.removesuffix("%").strip()
        marks = re.findall("[.,]", number) if looks_numeric(text) else []
        if _ONE_MARK_THREE_DIGITS.fullmatch(number) and number == text:
            unclear.setdefault(marks[0], place)
        elif marks:
            repeats = marks.count(marks[-1]) > 1
            shown.setdefault({".": ",", ",": "."}[marks[-1]] if repeats else marks[-1], place)
    if len(shown) > 1:
        raise HzError(
            f"{shown[',']}: {quoted(cells[shown[',']])} does not go with "
            f"{quoted(cells[shown['.']])}: points and commas are mixed",
            "Use one decimal mark throughout, and no thousands separator.",
        )
    if shown:
        return next(iter(shown))
    if point_is_decimal:
        unclear.pop(".", None)
    for mark, place in unclear.items():
        text = cells[place]
        raise HzError(
            f"{place}: {quoted(text)} is ambiguous: is `{mark}` a decimal mark, "
            "or does it separate thousands?",
            f"Write {text.replace(mark, '')} for the whole number, or {text}0 for the decimal.",
        )
    return "."


def _parse_weight(text: str, place: str, mark: str) -> Fraction:
    if not text:
        raise HzError(f"{place}: the weight is missing", _HOW_TO_WRITE)
    number = text.removesuffix("%").strip().replace("\u2212", "-")
    if (grouped := _GROUPED.match(number)) and grouped["mark"] != mark:
        number = grouped[0].replace(grouped["mark"], "") + number[grouped.end() :]
    number = number.replace(mark, ".")
    match = _NUMBER.fullmatch(number)
    if not match:
        raise HzError(f"{place}: {quoted(text)} is not a number", _HOW_TO_WRITE)
    if len(number) > MAX_DIGITS or abs(int(match["exponent"] or 0)) > MAX_DIGITS:
        raise HzError(
            f"{place}: {quoted(text)} has more than {MAX_DIGITS} digits",
            "Only the proportions matter: scale the weights, or round them.",
        )
    try:
        weight = Fraction(number)
    except ZeroDivisionError:
        raise HzError(f"{place}: {quoted(text)} divides by zero", _HOW_TO_WRITE) from None
    if weight < 0:
        raise HzError(
            f"{place}: the weight {quoted(text)} is negative",
            "A weight says how often a symbol occurs, so it is 0 or more.",
        )
    return weight / 100 if text.endswith("%") else weight
