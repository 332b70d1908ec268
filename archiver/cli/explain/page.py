"""The parts that a report of `hz explain` is made of: headings, prose, tables and bars."""

import itertools
from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.cells import cell_len
from rich.text import Text

from archiver.cli.output import console
from archiver.explain.symbols import SPACE_SIGN, label
from archiver.explain.tree import DIGITS

Row = TypeVar("Row")
Cell = str | Text

INDENT = 2
# An alphabet with its punctuation is shown whole; of a longer list, the first rows.
WHOLE_LIST, FIRST_ROWS = 40, 16
SYMBOL_STYLE = "bold green"

_DIGIT_STYLES = ("cyan", "yellow", "magenta", "blue")
_LABEL_COLUMNS = 16
_WIDEST, _NARROWEST = 100, 6
_GUTTER = "  "
_EIGHTHS = " ▏▎▍▌▋▊▉"
# Stand-ins for a terminal without Unicode.
_ASCII = str.maketrans(
    dict(zip("┬├└│─●·…×≈∅✓✗█", "++`|-o.~x~-+x#", strict=True))  # noqa: RUF001
    | dict.fromkeys(_EIGHTHS[1:], "")
    | {"≤": "<="}
)


class Page:
    """Prints the parts of a report. With `everything`, no list is shortened."""

    def __init__(self, everything: bool) -> None:
        self.everything = everything
        self.console = console()
        self.width = min(self.console.width, _WIDEST) - INDENT
        self._is_ascii = self.console.options.ascii_only

    def title(self, text: str, subtitle: str) -> None:
        self._print(Text(text, "bold"))
        self.console.print(Text(subtitle, "dim"))

    def section(self, heading: str, lead: str = "") -> None:
        self.console.print()
        self.console.print(Text(heading, "bold blue"))
        if lead:
            self.prose(Text(lead, "dim"))

    def prose(self, text: Cell) -> None:
        for line in self._wrapped(_text(text), max(self.width, _NARROWEST)):
            self.line(line)

    def line(self, text: Cell = "") -> None:
        """One line that is never wrapped."""
        self._print(Text.assemble(" " * INDENT, text) if text else Text())

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
        """Prints a table. A column's name begins with `<` or `>`, for its alignment."""
        grid = [[_text(cell) for cell in row] for row in rows]
        if any(column[1:] for column in columns):
            grid.insert(0, [Text(column[1:], "bold") for column in columns])
        widths = [max(map(_width, column)) for column in zip(*grid, strict=True)]
        while (
            sum(widths) + len(_GUTTER) * (len(widths) - 1) > self.width and max(widths) > _NARROWEST
        ):
            widths[widths.index(max(widths))] -= 1
        for row in grid:
            cells = [self._wrapped(cell, width) for cell, width in zip(row, widths, strict=True)]
            for parts in itertools.zip_longest(*cells, fillvalue=Text()):
                line = Text(_GUTTER).join(map(_aligned, parts, columns, widths))
                line.rstrip()
                self.line(line)

    def first(self, rows: Sequence[Row]) -> Sequence[Row]:
        return rows if self.everything or len(rows) <= WHOLE_LIST else rows[:FIRST_ROWS]

    def more(self, shown: int, total: int, noun: str) -> None:
        if shown < total:
            self.prose(Text(f"… and {total - shown:,} more {noun}s (-v shows all)", "dim"))

    def symbol(self, symbol: str) -> Text:
        name = label(symbol, None if self.everything else _LABEL_COLUMNS)
        if self._is_ascii:
            name = name.replace(SPACE_SIGN, r"\x20").encode("ascii", "backslashreplace").decode()
        return Text(name, SYMBOL_STYLE)

    def _wrapped(self, text: Text, width: int) -> list[Text]:
        if text.cell_len <= width and "\n" not in text.plain:
            return [text]
        lines = list(text.wrap(self.console, width))
        for line in lines:
            line.rstrip()
        return lines

    def _print(self, text: Text) -> None:
        if self._is_ascii:
            segments = text.render(self.console)
            text = Text.assemble(*((s.text.translate(_ASCII), s.style or "") for s in segments))
        self.console.print(text, soft_wrap=True)


def word(digits: str) -> Text:
    """A code word, each digit in the colour of its branch."""
    runs = ((digit, "".join(run)) for digit, run in itertools.groupby(digits))
    return Text.assemble(*((run, digit_style(digit)) for digit, run in runs))


def digit_style(digit: str) -> str:
    return _DIGIT_STYLES[DIGITS.index(digit) % len(_DIGIT_STYLES)]


def bar(share: float, width: int) -> Text:
    whole, eighths = divmod(max(round(8 * share * width), 1), 8)
    return Text(("█" * whole + _EIGHTHS[eighths]).rstrip(), "green")


def _width(cell: Text) -> int:
    return max(map(cell_len, cell.plain.split("\n")))


def _aligned(cell: Text, column: str, width: int) -> Text:
    blank = " " * (width - cell.cell_len)
    return Text.assemble(blank, cell) if column[0] == ">" else Text.assemble(cell, blank)


def _text(cell: Cell) -> Text:
    return Text(cell) if isinstance(cell, str) else cell
