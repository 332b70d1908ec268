"""Weights from the command line, or from a file."""

import unicodedata
from fractions import Fraction

from archiver.base.textfile import decode_text
from archiver.explain.layouts import read_any_layout
from archiver.explain.numerals import parse_weights
from archiver.explain.sheet import Row
from archiver.explain.symbols import label, parse_pairs, parse_symbol, quoted
from formats.errors import HzError, UsageError

Weights = dict[str, Fraction]

_TOTALS = {"total", "totals", "sum", "grand total"}
_LAYOUT = "Give one symbol and one weight a line, such as `a,23`. Quote a symbol with a separator."


def parse_list(text: str) -> Weights:
    """Read `a=23,b=12`."""
    pairs = parse_pairs(text, "--weights", "a=23,b=12")
    cells = {f"--weights, symbol {label(symbol)}": value for symbol, value in pairs.items()}
    try:
        return dict(zip(pairs, parse_weights(cells, point_is_decimal=True), strict=True))
    except HzError as error:
        raise UsageError(error.message, error.hint) from None


def parse_file(data: bytes, name: str) -> tuple[Weights, list[str]]:
    """The weights in a file, and a note on each line that was taken for something else."""
    sheet = read_any_layout(unicodedata.normalize("NFC", decode_text(data, name)), name)
    spots: dict[str, str] = {}
    cells = {}
    for position, row in enumerate(sheet.rows, 1):
        spot = f"line {row.number}" if row.number else f"item {position}"
        place = f"{name}, {spot}"
        symbol = _symbol(row, place)
        if spots.setdefault(symbol, spot) != spot:
            raise HzError(
                f"{place}: {quoted(symbol)} is already {'on ' * bool(row.number)}{spots[symbol]}",
                "List each symbol once.",
            )
        cells[place] = row.cells[1]
    # Spreadsheets that separate thousands with a point never separate columns with a comma.
    point_is_decimal = sheet.delimiter not in ";\t" or all("." in cell for cell in cells.values())
    weights = dict(zip(spots, parse_weights(cells, point_is_decimal), strict=True))
    notes = [_note(row, "a heading") for row in sheet.headings] + list(sheet.notes)
    if _ends_in_total(weights):
        weights.popitem()
        notes.append(_note(sheet.rows[-1], "the total"))
    return weights, notes


def _symbol(row: Row, place: str) -> str:
    if len(row.cells) != 2:
        problem = "has more than two columns" if len(row.cells) > 2 else "has no weight"
        raise HzError(f"{place}: {quoted(row.line)} {problem}", _LAYOUT)
    symbol = parse_symbol(row.cells[0])
    if not symbol:
        raise HzError(f"{place}: {quoted(row.line)} has no symbol", 'Write a space as " ".')
    return symbol


def _note(row: Row, role: str) -> str:
    what = f"Line {row.number}, {quoted(row.line)}," if row.number else quoted(row.cells[0])
    return f"{what} was taken as {role}."


def _ends_in_total(weights: Weights) -> bool:
    """Whether the last row is called a total and, but for rounding, is one."""
    if len(weights) < 3 or next(reversed(weights)).lower().rstrip(":") not in _TOTALS:
        return False
    *parts, total = weights.values()
    return abs(sum(parts) - total) <= total / 100
