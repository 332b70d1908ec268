"""The report of `hz stats`, as tables with bars."""

from __future__ import annotations

from math import ceil
from typing import TYPE_CHECKING, NamedTuple

from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from archiver.base.names import counted, shown, size_text
from archiver.cli.stats.verdict import SMALLEST_TIMED_INPUT, verdict
from archiver.stats.results import ZSTD_LONG, FileType, Method, Stats

if TYPE_CHECKING:
    from collections.abc import Sequence

_TYPES_SHOWN = 8
_GAP = 2
_SHORTEST_BAR = 6
_LONGEST_BAR = 40
_EIGHTHS = " ▏▎▍▌▋▊▉"
_COLOURS = {"hz": "green", "zstd": "blue", ZSTD_LONG: "blue"}


class _Line(NamedTuple):
    cells: Sequence[str]
    amount: int  # the length of its bar
    colour: str = "cyan"
    style: str = ""


def render(stats: Stats, title: str, console: Console, *, all_types: bool) -> Group:
    content = f"{counted(stats.files, 'file')}, {size_text(stats.input_bytes)}"
    entropy = f"entropy {stats.entropy_bits_per_byte:.2f} bits a byte"
    heading = Text.assemble((title, "bold"), f": {content}, {entropy}")
    sections = [heading, _methods(stats, console), Text(verdict(stats), "bold")]
    if stats.types:
        sections.append(_types(stats, console, all_types))
    if stats.codings:
        sections.append(_codings(stats, console))
    if stats.parts:
        sections.append(_parts(stats, console))
    sections.append(Text(_conditions(stats), "dim"))
    return Group(*[part for section in sections for part in (Text(), section)][1:])


def _conditions(stats: Stats) -> str:
    return (
        f"zstd {stats.zstd_version} got the same entries as one tar stream. Both ran on "
        f"{counted(stats.threads, 'thread')} (zstd can unpack on one only). hz's packing includes "
        "reading the input, and zstd's does not. Unpacking writes no files."
    )


def _methods(stats: Stats, console: Console) -> RenderableType:
    bound = ceil(stats.input_bytes * stats.entropy_bits_per_byte / 8)
    lines = [
        _Line([name, f"{size:,}", _ratio(stats.input_bytes, size), "", ""], size, "bright_black")
        for name, size in (("input", stats.input_bytes), ("order-0 bound", bound))
    ]
    lines += [_method_line(stats, method) for method in stats.methods]
    return _table(("Method", "Bytes", "Ratio", "Pack", "Unpack"), lines, console)


def _method_line(stats: Stats, method: Method) -> _Line:
    cells = [method.label, f"{method.size:,}"]
    cells.append(_ratio(stats.input_bytes, method.size))
    cells += [_speed(stats, seconds) for seconds in (method.pack_seconds, method.unpack_seconds)]
    is_judged = method in (stats.method("hz", stats.level), stats.rival)
    return _Line(cells, method.size, _COLOURS[method.name], "bold" if is_judged else "")


def _types(stats: Stats, console: Console, all_types: bool) -> RenderableType:
    types, rest = stats.types[:_TYPES_SHOWN], stats.types[_TYPES_SHOWN:]
    if all_types or len(rest) < 2:
        types += rest
    else:
        totals = [sum(column) for column in zip(*(kind[1:] for kind in rest), strict=True)]
        types.append(FileType(b"%d more" % len(rest), *totals))
    lines = []
    for name, files, size, packed in types:
        sizes = [size_text(size), size_text(packed), _ratio(size, packed)]
        lines.append(_Line([shown(name), f"{files:,}", *sizes], packed))
    return _table(("File type", "Files", "Input", "In hz", "Ratio"), lines, console)


def _codings(stats: Stats, console: Console) -> RenderableType:
    lines = []
    for coding in stats.codings:
        name, size, packed = coding
        sizes = map(size_text, (size, packed, max(coding.saved_bytes, 0)))
        lines.append(_Line([name, *sizes, _ratio(size, packed)], size))
    return _table(("Coding", "Input", "In hz", "Saved", "Ratio"), lines, console)


def _parts(stats: Stats, console: Console) -> RenderableType:
    total = sum(stats.parts.values())
    lines = [
        _Line([name, f"{size:,}", f"{size / total:.1%}"], size)
        for name, size in stats.parts.items()
    ]
    lines.append(_Line(["total", f"{total:,}", ""], 0, style="bold"))
    return _table(("Archive part", "Bytes", "Share"), lines, console)


def _ratio(size: int, packed: int) -> str:
    return f"{size / packed:,.2f}" if size and packed else "-"


def _speed(stats: Stats, seconds: float) -> str:
    is_timed = stats.input_bytes >= SMALLEST_TIMED_INPUT
    return f"{size_text(stats.input_bytes / seconds)}/s" if is_timed else "-"


def _table(headings: Sequence[str], lines: list[_Line], console: Console) -> RenderableType:
    """Fits a table to the width: drops the bars first, then splits it. No figure is cut short."""
    columns = zip(headings, *(line.cells for line in lines), strict=True)
    room = console.width - sum(max(map(cell_len, column)) + _GAP for column in columns)
    if room + _GAP < 0 and len(headings) > 2:
        cut = (len(headings) + 2) // 2
        left = [line._replace(cells=line.cells[:cut]) for line in lines]
        right = [line._replace(cells=[line.cells[0], *line.cells[cut:]]) for line in lines]
        right = [line._replace(amount=0) for line in right if any(line.cells[1:])]
        first = _table(headings[:cut], left, console)
        return Group(first, Text(), _table([headings[0], *headings[cut:]], right, console))
    table = Table(box=None, padding=(0, _GAP // 2), pad_edge=False, header_style="italic")
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="right" if number else "left", overflow="fold")
    longest = max(line.amount for line in lines)
    for line in lines:
        cells = [Text(cell, line.style) for cell in line.cells]
        if room >= _SHORTEST_BAR and longest:
            length = min(room, _LONGEST_BAR) * line.amount / longest
            cells.append(Text(_bar(length, console), line.colour))
        table.add_row(*cells)
    return table


def _bar(length: float, console: Console) -> str:
    if console.options.ascii_only:
        return "#" * round(length)
    whole, eighths = divmod(round(8 * length), 8)
    return ("█" * whole + _EIGHTHS[eighths]).rstrip()
