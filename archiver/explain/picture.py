"""What the SVG and the DOT picture of a code tree have in common."""

from dataclasses import dataclass

from archiver.base.names import counted
from archiver.explain.code import entropy
from archiver.explain.lesson import Lesson
from archiver.explain.source import Distribution
from archiver.explain.symbols import label
from archiver.explain.tree import DIGITS, Node
from formats.errors import UsageError

# Stands in each picture's first bytes, so that hz replaces its own pictures and no other file.
SIGNATURE = "Drawn by hz explain"
# With more, an SVG is taller than the 32,767 pixels that common renderers allow.
MAX_LEAVES = 1024

INK = "#1e293b"
MUTED = "#64748b"
INNER_FILL = "#f1f5f9"
LEAF_FILL, LEAF_LINE = "#dcfce7", "#16a34a"
CLASH_FILL, CLASH_LINE = "#fee2e2", "#dc2626"
_DIGIT_COLOURS = ("#2563eb", "#c2410c", "#7c3aed", "#0f766e", "#be185d")
_LABEL_COLUMNS = 24


@dataclass(frozen=True)
class Picture:
    root: Node
    title: str
    subtitle: str
    source: Distribution | None

    def weight(self, node: Node) -> str:
        return self.source.show(node.shown_count) if self.source else ""


def picture_of(lesson: Lesson) -> Picture:
    code, source = lesson.code, lesson.source
    if len(code.words) > MAX_LEAVES:
        raise UsageError(
            f"a tree of {len(code.words):,} symbols is too large to draw",
            f"--svg and --dot take up to {MAX_LEAVES:,} symbols.",
        )
    title = f"{code.name} code"
    facts = [counted(len(code.words), "symbol")]
    if source:
        title += " for " + source.heading
        facts.append(f"entropy {entropy(source, code.arity):.3f}")
    if source and code.covers(source):
        facts.append(f"mean length {code.mean_length(source):.3f} {code.digit}s")
    if lesson.verdict:
        facts.append("prefix-free" if lesson.verdict.prefix_free else "not prefix-free")
    return Picture(code.tree(source), title, " · ".join(facts), source)


def name(node: Node) -> str:
    return " ".join(label(symbol, _LABEL_COLUMNS) for symbol in node.symbols)


def digit_colour(digit: str) -> str:
    return _DIGIT_COLOURS[DIGITS.index(digit) % len(_DIGIT_COLOURS)]


def symbol_colours(node: Node) -> tuple[str, str]:
    """The fill and the outline of a node that holds a symbol."""
    return (CLASH_FILL, CLASH_LINE) if node.clashes else (LEAF_FILL, LEAF_LINE)
