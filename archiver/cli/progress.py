"""The progress bar: bytes, speed, time left and the current file, on one line."""

from __future__ import annotations

from rich.cells import cell_len
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from archiver.base.names import shown, size_text
from archiver.cli.output import console
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.reporting import Progress

# On a narrower terminal than this, each part gives way to the more important ones.
_WIDTH_FOR_VERB = 90
_WIDTH_FOR_BAR = 66
_WIDTH_FOR_SPEED = 46
_SHORTEST_PATH = 8
_SPINNER = "|/-\\"
_GAP = 2
_MARGIN = 3  # the echo of Ctrl-C must not wrap the line, or it could not be erased


class Bar:
    """While it shows, whatever is printed to standard error appears above it."""

    def __init__(self, verb: str) -> None:
        self._verb = verb
        self._console = console(stderr=True)
        self._progress: Progress | None = None
        self._updates = 0
        self._live = Live(
            console=self._console,
            get_renderable=self._line,
            transient=True,
            auto_refresh=False,
            redirect_stdout=False,
        )

    def update(self, progress: Progress) -> None:
        self._progress = progress
        self._updates += 1
        self._live.start()
        self._live.refresh()

    def close(self) -> None:
        self._live.stop()

    def _line(self) -> Table:
        cells = self._cells(self._progress) if self._progress else []
        line = Table.grid(padding=(0, _GAP))
        for _ in cells:
            line.add_column(no_wrap=True)
        line.add_row(*cells)
        return line

    def _cells(self, progress: Progress) -> list[Text | ProgressBar]:
        width, done, total = self._console.width, progress.done_bytes, progress.total_bytes
        speed = done / max(progress.seconds, 1e-3)
        turn = _SPINNER[self._updates % len(_SPINNER)]
        amount = f"{size_text(done):>8}" + (f" of {size_text(total)}" if total else "")
        texts = [Text(f"{turn} {amount}")]
        if width >= _WIDTH_FOR_SPEED and speed:
            texts.append(Text(f"{size_text(speed):>8}/s", "cyan"))
        if total and speed:
            texts.append(Text(f"{_clock((total - done) / speed)} left", "green"))
        else:
            texts.append(Text(f"{_clock(progress.seconds)} so far", "green"))
        cells: list[Text | ProgressBar] = []
        if width >= _WIDTH_FOR_VERB:
            cells.append(Text(self._verb, "bold"))
        room = width - sum(cell_len(str(text)) + _GAP for text in (*cells, *texts)) - _MARGIN
        if width >= _WIDTH_FOR_BAR:
            bar_width = min(width // 7, 30)
            cells.append(ProgressBar(total, done, width=bar_width))
            room -= bar_width + _GAP
        cells += texts
        if room >= _SHORTEST_PATH:
            cells.append(Text(_tail(shown(progress.path), room), "dim"))
        return cells


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{seconds:02}" if hours else f"{minutes}:{seconds:02}"


def _tail(path: str, room: int) -> str:
    """The end of a path says the most."""
    if cell_len(path) <= room:
        return path
    path = path[-room:]
    while cell_len(path) >= room:
        path = path[1:]
    return "…" + path
