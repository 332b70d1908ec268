"""Draws size against time for every archiver in the survey."""

from itertools import count
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from matplotlib.transforms import Bbox

from scripts.bench.running import Outcome, Tool

_COLOURS = {"hz": "#d1495b", "zstd": "#00798c"}
_OTHER_COLOUR = "#555555"
_DIRECTIONS = ((1, 0), (-1, 0), (1, 1), (-1, -1), (0, 1), (0, -1), (1, -1), (-1, 1))
_MARKER_RADIUS = 3.5  # in pixels

_Label = tuple[str, tuple[float, float], str]  # a text, its point and its colour


def draw(outcomes: dict[Tool, Outcome], path: Path) -> None:
    # Level 0 is twice the size of the rest, and would flatten them.
    shown = {tool: outcome for tool, outcome in outcomes.items() if tool.level}
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = [figure.add_subplot(1, 2, number) for number in (1, 2)]
    labels: list[list[_Label]] = [[], []]
    for axes, action, wanted in zip(panels, ("pack", "unpack"), labels, strict=True):
        for family in dict.fromkeys(tool.family for tool in shown):
            points = {
                tool: (getattr(outcome, action).seconds, outcome.size / 1e6)
                for tool, outcome in shown.items()
                if tool.family == family
            }
            colour = _COLOURS.get(family, _OTHER_COLOUR)
            label = family if family in _COLOURS else None
            times, sizes = zip(*points.values(), strict=True)
            style = "o-" if action == "pack" else "o"  # a level hardly changes the time to unpack
            axes.plot(times, sizes, style, color=colour, label=label, markersize=4, linewidth=1)
            for tool, point in points.items():
                wanted.append((str(tool.level) if label else tool.name, point, colour))
        axes.set(xscale="log", xlabel=f"seconds to {action}", ylabel="archive size, MB")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.margins(x=0.12)
        axes.grid(alpha=0.25)
    panels[0].legend(title="lower left is better")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # the labels are placed for this layout
    for axes, wanted in zip(panels, labels, strict=True):
        _place_labels(axes, wanted)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hz"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def _place_labels(axes: Axes, labels: list[_Label]) -> None:
    """Each goes to the nearest place beside its point that no point, line or label covers."""
    centres = [axes.transData.transform(point) for _, point, _ in labels]
    taken = [Bbox([centre, centre]).padded(_MARKER_RADIUS) for centre in centres]
    joined = [line for line in axes.lines if line.get_linestyle() == "-"]
    lines = [line.get_path().transformed(axes.transData) for line in joined]
    for text, point, colour in labels:
        label = axes.annotate(text, point, (0, 0), textcoords="offset points", color=colour, size=8)
        for distance, (x, y) in ((far, way) for far in count(4, 3) for way in _DIRECTIONS):
            label.set(
                position=(distance * x, distance * y),
                ha=("center", "left", "right")[x],
                va=("center", "bottom", "top")[y],
            )
            box = label.get_window_extent()
            is_crossed = any(line.intersects_bbox(box, filled=False) for line in lines)
            if not (is_crossed or box.count_overlaps(taken)):
                taken.append(box.padded(1))
                break
