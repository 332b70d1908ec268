"""Reads weights in any layout: JSON, `uniq -c`, pairs, a row of symbols, or else a sheet."""

import json
import re

from archiver.explain.numerals import looks_numeric
from archiver.explain.sheet import (
    DELIMITERS,
    WEIGHT_NAME,
    Row,
    Sheet,
    bare,
    filled_lines,
    read_sheet,
    split_cells,
)
from archiver.explain.symbols import label, parse_pairs
from formats.errors import HzError

# GNU's `uniq -c` and BSD's pad the count to these.
_COUNT_WIDTHS = (7, 4)
_FENCE = re.compile(r"^```\w*\s*$", re.MULTILINE)
_TWO_PAIRS = re.compile(r"=\s*\d[^=]*[,; ][^=]+=\s*\d")
_PYTHON_DICT = re.compile(r"(?:Counter\()?(\{\s*'.*\})\)?", re.DOTALL)


def read_any_layout(text: str, name: str) -> Sheet:
    lines = filled_lines(text)
    return (
        _mapping(_FENCE.sub("", text).strip(), name)
        or _counted_lines(lines)
        or _pairs(lines, name)
        or _across(lines)
        or read_sheet(lines, name)
    )


def _mapping(text: str, name: str) -> Sheet | None:
    """A JSON object, a JSON list of pairs or of objects, or a dictionary as Python prints it."""
    if match := _PYTHON_DICT.fullmatch(text):
        text = re.sub(r"""'((?:[^'\\]|\\.)*)'|"(?:[^"\\]|\\.)*\"""", _as_json_string, match[1])
    if not re.match(r'\{\s*"|\[\s*[\[{]', text):
        return None
    try:
        # Pairs keep a symbol that comes twice, and text keeps a number exact.
        items = json.loads(text, object_pairs_hook=tuple, parse_int=str, parse_float=str)
    except (json.JSONDecodeError, RecursionError) as error:
        place = f"{name}, line {error.lineno}" if isinstance(error, ValueError) else name
        raise HzError(f"{place}: this is not valid JSON", 'Write {"a": 23, "b": 12}.') from None
    rows: list[Row] = []
    for item in items:
        is_object = isinstance(items, list) and isinstance(item, tuple)
        pair = _values_of(item) if is_object else item
        if not (isinstance(pair, list | tuple) and [*map(type, pair)] == [str, str]):
            raise HzError(
                f"{name}: item {len(rows) + 1} is not a symbol with a weight",
                'Write {"a": 23, "b": 12}.',
            )
        rows.append(_row_among_others(*map(str, pair)))
    return Sheet(",", [], rows)


def _values_of(fields: tuple[tuple[str, object], ...]) -> list[object]:
    """The values of a JSON object, with the weight last."""
    return [value for _, value in sorted(fields, key=lambda f: _is_weight_name(f[0]))]


def _as_json_string(match: re.Match[str]) -> str:
    if match[1] is None:
        return match[0]
    return '"' + match[1].replace("\\'", "'").replace('"', '\\"') + '"'


def _counted_lines(lines: list[tuple[int, str]]) -> Sheet | None:
    """Reads the output of `uniq -c`, known by its padding even where symbols are numbers."""
    for width in _COUNT_WIDTHS:
        parts = [re.fullmatch(r"( *[1-9]\d*) (.+)", line) for _, line in lines]
        found = [p for p in parts if p and len(p[1]) == max(width, len(p[1].strip()))]
        if len(found) == len(lines) and any(part[1].startswith(" ") for part in found):
            rows = [
                Row(number, line, [part[2], part[1].strip()])
                for (number, line), part in zip(lines, found, strict=True)
            ]
            is_doubtful = all(looks_numeric(part[2]) for part in found)
            note = "The first column was taken as the counts, as `uniq -c` prints them."
            return Sheet(" ", [], rows, (note,) * is_doubtful)
    return None


def _pairs(lines: list[tuple[int, str]], name: str) -> Sheet | None:
    """Reads `a=5,b=2`, as on the command line."""
    data = [line for _, line in lines if not line.startswith("# ")]
    if not (data and _TWO_PAIRS.search(data[0])):
        return None
    try:
        pairs = [pair for line in data for pair in parse_pairs(line, name, "a=23,b=12").items()]
    except HzError as error:  # a faulty file is no wrong usage
        raise HzError(error.message, error.hint) from None
    return Sheet(",", [], [_row_among_others(*pair) for pair in pairs])


def _across(lines: list[tuple[int, str]]) -> Sheet | None:
    """Reads the symbols from one line, and their weights from the next."""
    for delimiter in DELIMITERS if len(lines) == 2 else "":
        top, bottom = (split_cells(line.strip("|"), delimiter) for _, line in lines)
        bottom = list(map(bare, bottom))
        if len(top) != len(bottom) or len(top) < 2 or not all(map(looks_numeric, bottom[1:])):
            continue
        has_labels = not looks_numeric(bottom[0])
        if any(_is_weight_name(cell) and len(bare(cell)) > 1 for cell in top[1:]):
            continue  # a header, and one row
        is_narrow = len(top) == 2 and (has_labels or looks_numeric(bare(top[1])))
        if is_narrow or (has_labels and not _is_weight_name(bottom[0])):
            continue  # two rows
        rows = [Row(0, "", list(cells)) for cells in zip(top, bottom, strict=True)]
        note = f"Line {lines[0][0]} was taken as the symbols, and the next as their weights."
        return Sheet(delimiter, [], rows[has_labels:], (note,))
    return None


def _is_weight_name(text: str) -> bool:
    return WEIGHT_NAME.fullmatch(bare(text).lower()) is not None


def _row_among_others(symbol: str, weight: str) -> Row:
    return Row(0, "", [label(symbol), weight])
