"""Finding the rows of symbol and weight in a file that a person or a spreadsheet has saved.

A line is passed over only if it is surely no row. All others are handed on, to be read or refused.
"""

import re
from dataclasses import dataclass, replace

from archiver.base.textfile import split_lines
from archiver.explain.numerals import looks_numeric
from archiver.explain.symbols import quoted
from formats.errors import HzError

# In order of preference: the later ones are more often part of a symbol or of a number.
DELIMITERS = "\t;=|:, "
# The delimiter shows in this many lines.
_SAMPLE = 200
# An empty row, or the rule beneath the header of a table.
_BLANK = re.compile(r"[\s;,]*|(?=.*(?:---|===|\|.*-.*\||-[:\s]*\|[:\s]*-))[-=+|:\s]+")
_COMMENT = re.compile(r"\s*(?:#+ *[^\W\d]|#+ +\d+ +\w|// *\w|sep=.$|```\w*$)")
_PANDAS_FOOTER = re.compile(r"(?:Name: .*, )?dtype: \w+")
# An item of a list in Markdown or YAML.
_BULLETED = re.compile(r"^\s*[-*\u2022] (?=\S+[\s:=,]+\S)")
WEIGHT_NAME = re.compile(r"(?:weight|count|freq|prob|percent|share|occur).*|[pfwn](?:[(_].*)?|%|#")
_SYMBOL_NAME = re.compile(r"(?:symbol|char|letter|word|name).*")
_NO_VALUE = re.compile(r"nan|inf|infinity|n/?a|none|null|nil|tbd|unknown|missing")


@dataclass(frozen=True)
class Row:
    number: int  # 0 for one that has no line to itself
    line: str
    cells: list[str]  # as typed, except that a weight has lost its padding and quotes

    @property
    def is_data(self) -> bool:
        return len(self.cells) == 2 and looks_numeric(self.cells[1])


@dataclass(frozen=True)
class Sheet:
    delimiter: str
    headings: list[Row]
    rows: list[Row]
    notes: tuple[str, ...] = ()

    @property
    def data(self) -> list[Row]:
        return [row for row in self.rows if row.is_data]


def filled_lines(text: str) -> list[tuple[int, str]]:
    numbered = enumerate(split_lines(text.removesuffix("\x1a")), 1)
    lines = [(number, line) for number, line in numbered if not _BLANK.fullmatch(line)]
    if lines and _PANDAS_FOOTER.fullmatch(lines[-1][1]):
        has_name = len(lines[0][1].split()) == 1  # of the column that was counted
        lines = lines[has_name:-1]
    if lines[1:] and all(_BULLETED.match(line) for _, line in lines):
        return [(number, _BULLETED.sub("", line)) for number, line in lines]
    return lines


def read_sheet(lines: list[tuple[int, str]], name: str) -> Sheet:
    """Split the lines at the delimiter that makes sense of most of them."""
    sheets = {delimiter: _sheet(lines[:_SAMPLE], delimiter) for delimiter in DELIMITERS}
    best = max(sheets.values(), key=_merit)
    if best.delimiter == "," and len(sheets[" "].data) == len(best.data) > 0:
        best = _comma_or_space(best, sheets[" "], name)
    return _with_first_row_judged(_sheet(lines, best.delimiter))


def _with_first_row_judged(sheet: Sheet) -> Sheet:
    """Decides whether a first row such as `Exercise 3` is data or a title."""
    if sheet.headings or len(sheet.rows) < 3:
        return sheet
    first, *rest = sheet.rows
    symbol = bare(first.cells[0])
    is_long = len(symbol) > 2 and all(len(bare(row.cells[0])) == 1 for row in rest)
    is_apart = rest[0].number > first.number + 1 and rest[1].number == rest[0].number + 1
    is_named = _SYMBOL_NAME.fullmatch(symbol.lower()) is not None
    if first.is_data and is_long and (is_apart or is_named):
        return replace(sheet, headings=[first], rows=rest)
    if is_long or is_apart or is_named:
        note = f"Line {first.number}, {quoted(first.line)}, was taken as a symbol and its weight."
        return replace(sheet, notes=(*sheet.notes, note))
    return sheet


def _merit(sheet: Sheet) -> tuple[int, int]:
    return len(sheet.data), sum(len(row.cells) > 1 for row in sheet.headings + sheet.rows)


def _comma_or_space(by_comma: Sheet, by_space: Sheet, name: str) -> Sheet:
    """Chooses the delimiter: a space in `a 0,3`, a comma in `a, 3`. Refuses `page 1,30`."""
    weights = [row.cells[1] for row in by_space.data]
    if not all(re.fullmatch(r"\d+,\d+ ?%?", weight) for weight in weights):
        return by_comma
    if _merit(by_comma) != _merit(by_space):
        return max(by_comma, by_space, key=_merit)
    if all(weight.startswith("0,") for weight in weights):
        return by_space
    row = by_space.data[0]
    raise HzError(
        f"{name}, line {row.number}: {quoted(row.line)} is ambiguous: "
        "is the comma a decimal mark, or does it end the symbol?",
        "Put a semicolon or a tab between symbol and weight.",
    )


def _sheet(lines: list[tuple[int, str]], delimiter: str) -> Sheet:
    rows = [Row(number, line, split_cells(line, delimiter)) for number, line in lines]
    rows = [row for row in rows if not _is_comment(row)]
    if any(row.cells[0] for row in rows):
        rows = [_with_delimiter_as_symbol(row, delimiter) for row in rows]
    filled = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    rows, notes = _named_columns([_columns(row, filled) for row in rows])
    # `uniq -c` puts the count first.
    swapped = [replace(row, cells=row.cells[::-1]) for row in rows]
    readings = [_without_headings(reading, delimiter) for reading in (rows, swapped)]
    return replace(max(readings, key=lambda s: (_merit(s), _heads_weights(s))), notes=notes)


def _heads_weights(sheet: Sheet) -> bool:
    """Whether the header calls the second column the weights. Symbols may be numbers too."""
    names = [bare(row.cells[1]).lower() for row in sheet.headings if len(row.cells) == 2]
    return any(len(name) > 1 and WEIGHT_NAME.fullmatch(name) for name in names)


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        words = re.findall(r'"(?:[^"]|"")+"(?!\S)|\S+(?: %$)?', line.strip())
        if len(words) == 1 and line.endswith("  "):
            return [*words, " "]
        return [" ", *words] if len(words) == 1 and line.startswith("  ") else words
    mark = re.escape(delimiter)
    cells = re.findall(rf'( *+"(?:[^"]|"")*+" *+|[^{mark}]*+){mark}', line + delimiter)
    while len(cells) > 1 and not cells[-1].strip():
        cells.pop()
    return cells


def _is_comment(row: Row) -> bool:
    """Whether the line is a comment. `#` also begins symbols, so `#,5` and `#tag,5` are data."""
    is_weighted = len(row.cells) > 1 and looks_numeric(bare(row.cells[1]))
    if is_weighted and len(row.cells[0].split()) < 2 and row.cells[0] != "#":
        return False
    return _COMMENT.match(row.line) is not None


def _with_delimiter_as_symbol(row: Row, delimiter: str) -> Row:
    if len(row.cells) == 3 and not row.cells[0] and not row.cells[1]:
        return replace(row, cells=[delimiter, row.cells[2]])
    return row


def _columns(row: Row, wanted: list[int]) -> Row:
    return replace(row, cells=[row.cells[index] for index in wanted if index < len(row.cells)])


def _named_columns(rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """Picks the symbol and weight columns of a wider table, with a note if there was a choice."""
    names = next(([bare(cell).lower() for cell in row.cells] for row in rows if row.cells[1:]), [])
    weights = [index for index, name in enumerate(names) if WEIGHT_NAME.fullmatch(name)]
    symbols = [index for index, name in enumerate(names) if _SYMBOL_NAME.fullmatch(name)] or [0]
    if len(names) < 3 or not weights or len(symbols) != 1 or symbols[0] in weights:
        return rows, ()
    if any(map(looks_numeric, names)):
        return rows, ()
    # Counts are exact, where shares beside them are rounded.
    weight = min(weights, key=lambda index: not names[index].startswith(("count", "occur")))
    chosen = [
        _columns(row, [*symbols, weight]) if 1 < len(row.cells) <= len(names) else row
        for row in rows
    ]
    note = f"The weights were taken from the column {quoted(names[weight])}."
    return chosen, (note,) * (len(weights) > 1)


def _without_headings(rows: list[Row], delimiter: str) -> Sheet:
    """Set apart the titles that a blank line or a header follows, and the header."""
    rows = [replace(row, cells=[*row.cells[:1], *map(bare, row.cells[1:])]) for row in rows]
    start = 0
    for index, row in enumerate(rows):
        if _is_header(row):
            start = index + 1 + any(map(_continues_header, rows[index + 1 : index + 2]))
            break
        if len(row.cells) == 2 or any(map(looks_numeric, row.cells[1:2])):
            break
        if (
            len(row.line.split()) > 1
            and rows[index + 1 :]
            and rows[index + 1].number > row.number + 1
        ):
            start = index + 1
    return Sheet(delimiter, rows[:start], rows[start:])


def _continues_header(row: Row) -> bool:
    """Whether the row is a second line of names, or one of units such as `,(%)`."""
    if len(row.cells) != 2 or re.search(r"\d", row.cells[1]):
        return False
    is_named = _SYMBOL_NAME.fullmatch(bare(row.cells[0]).lower()) and WEIGHT_NAME.fullmatch(
        row.cells[1].lower()
    )
    return bool(is_named or not row.cells[0] or re.fullmatch(r"[(\[].*[)\]]", row.cells[1]))


def _is_header(row: Row) -> bool:
    """Whether the row is a header, as `symbol,weight` is. `a,NaN` is a row with a bad weight."""
    if len(row.cells) != 2:
        return False
    name = row.cells[1].lower()
    if WEIGHT_NAME.fullmatch(name):
        return True
    is_words = name[:1].isalpha() and not re.search(r"\d", name) and not _NO_VALUE.fullmatch(name)
    return is_words and len(bare(row.cells[0])) != 1


def bare(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell
