"""The parts that a report of `hz explain` is made of: headings, prose, tables and bars."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.table import Table
from rich.text import Text

from archiver.cli.output import console
from archiver.explain.symbols import label
from archiver.explain.tree import DIGITS

Row = TypeVar("Row")
Cell = str | Text

INDENT = 2
# An alphabet with its punctuation is shown whole; of a longer list, the first rows.
WHOLE_LIST, FIRST_ROWS = 40, 16
SYMBOL_STYLE = "bold green"

_DIGIT_STYLES = ("cyan", "yellow", "magenta", "blue")
_LABEL_COLUMNS = 16
_WIDEST = 100
_EIGHTHS = " ▏▎▍▌▋▊▉"


class Page:
    """With `everything`, no list is shortened."""

    def __init__(self, everything: bool) -> None:
        self.everything = everything
        self.console = console()
        self.width = min(self.console.width, _WIDEST) - INDENT

    def title(self, text: str, subtitle: str) -> None:
        self.console.print(Text(text, "bold"))
        self.console.print(Text(subtitle, "dim"))

    def section(self, heading: str, lead: str = "") -> None:
        self.console.print()
        self.console.print(Text(heading, "bold blue"))
        if lead:
            self.prose(Text(lead, "dim"))

    def prose(self, text: Cell) -> None:
        for line in _text(text).wrap(self.console, max(self.width, 1)):
            line.rstrip()
            self.line(line)

    def line(self, text: Cell = "") -> None:
        """One line that is never wrapped."""
        self.console.print(Text.assemble(" " * INDENT, text) if text else "", soft_wrap=True)

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
        """A column's name begins with `<` or `>`, for the side that its cells keep to."""
        named = any(column[1:] for column in columns)
        table = Table(box=None, show_header=named, header_style="bold", pad_edge=False)
        for column in columns:
            table.add_column(
                Text(column[1:]), justify="right" if column[0] == ">" else "left", overflow="fold"
            )
        for row in rows:
            table.add_row(*map(_text, row))
        options = self.console.options.update_width(max(self.width, 1))
        for segments in self.console.render_lines(table, options, pad=False):
            line = Text.assemble(*((segment.text, segment.style or "") for segment in segments))
            line.rstrip()
            self.line(line)

    def first(self, rows: Sequence[Row]) -> Sequence[Row]:
        return rows if self.everything or len(rows) <= WHOLE_LIST else rows[:FIRST_ROWS]

    def more(self, shown: int, total: int, noun: str) -> None:
        if shown < total:
            self.prose(Text(f"… and {total - shown:,} more {noun}s (-v shows all)", "dim"))

    def symbol(self, symbol: str) -> Text:
        return Text(label(symbol, None if self.everything else _LABEL_COLUMNS), SYMBOL_STYLE)


def word(digits: str) -> Text:
    """A code word, each digit in the colour of its branch."""
    return Text.assemble(*((digit, digit_style(digit)) for digit in digits))


def digit_style(digit: str) -> str:
    return _DIGIT_STYLES[DIGITS.index(digit) % len(_DIGIT_STYLES)]


def bar(share: float, width: int) -> Text:
    whole, eighths = divmod(max(round(8 * share * width), 1), 8)
    return Text(("█" * whole + _EIGHTHS[eighths]).rstrip(), "green")


def _text(cell: Cell) -> Text:
    return Text(cell) if isinstance(cell, str) else cell
