"""Draws size against time for every archiver in the survey."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from scripts.bench.running import Outcome, Tool

_COLOURS = {"hz": "#d1495b", "zstd": "#00798c"}
_OTHER_COLOUR = "#555555"
_LABEL_OFFSETS = {"hz": (-9, -7), "7z": (4, -8)}  # away from zstd and from xz


def draw(outcomes: dict[Tool, Outcome], path: Path) -> None:
    # Level 0 is twice the size of the rest, and would flatten them.
    shown = {tool: outcome for tool, outcome in outcomes.items() if tool.level}
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = [figure.add_subplot(1, 2, number) for number in (1, 2)]
    for axes, action in zip(panels, ("pack", "unpack"), strict=True):
        for family in dict.fromkeys(tool.family for tool in shown):
            points = {
                tool: (getattr(outcome, action).seconds, outcome.size / 1e6)
                for tool, outcome in shown.items()
                if tool.family == family
            }
            colour = _COLOURS.get(family, _OTHER_COLOUR)
            label = family if family in _COLOURS else None
            times, sizes = zip(*points.values(), strict=True)
            axes.plot(times, sizes, "o-", color=colour, label=label, markersize=4, linewidth=1)
            for tool, point in points.items():
                text = str(tool.level) if label else tool.name
                offset = _LABEL_OFFSETS.get(family, (4, 3))
                axes.annotate(text, point, offset, textcoords="offset points", color=colour, size=8)
        axes.set(xscale="log", xlabel=f"seconds to {action}", ylabel="archive size, MB")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.margins(x=0.12)
        axes.grid(alpha=0.25)
    panels[0].legend(title="lower left is better")
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hz"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
