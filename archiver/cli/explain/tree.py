"""A code tree in the terminal: the root on the left, and one row for each leaf."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass

from rich.text import Text

from archiver.base.names import counted
from archiver.cli.explain.page import FIRST_ROWS, WHOLE_LIST, Page, digit_style, word
from archiver.explain.source import Distribution
from archiver.explain.tree import Node, walk

# The columns that a folded branch's row needs, as in "… 65,536 symbols  0.123456".
_FOLDED_WIDTH = 30
_TIGHT_LEVEL_WIDTH = 3


@dataclass(frozen=True)
class _Drawing:
    page: Page
    source: Distribution | None
    with_digits: bool
    opened: set[Node]
    dash: str
    inner_weights: bool

    def rows(self, root: Node) -> Iterator[tuple[Text, str]]:
        """Each row, and the path to the leaf that ends it, if one does."""
        # Each entry holds the row so far, and what stands below that in the rows to come.
        stack = [(root, "", Text(), "")]
        while stack:
            node, path, row, margin = stack.pop()
            if node not in self.opened:
                yield row + self._end(node), path if node.symbols and not node.children else ""
                continue
            head = self._inner(node, path)
            margin += " " * head.cell_len
            for index, (digit, child) in reversed(list(enumerate(node.children.items()))):
                is_last = index == len(node.children) - 1
                start = row + head if index == 0 else Text(margin)
                branch = self._branch("┬├─└"[(index > 0) + 2 * is_last], digit)
                below = (" " if is_last else "│").ljust(branch.cell_len)
                stack.append((child, path + digit, start + branch, margin + below))

    def _branch(self, corner: str, digit: str) -> Text:
        mark = (digit, digit_style(digit)) if self.with_digits else "─"
        return Text.assemble(corner, self.dash, mark, self.dash or "─" * (not self.inner_weights))

    def _inner(self, node: Node, path: str) -> Text:
        parts = [self._symbols(node)] if node.symbols else []
        if self.source and self.inner_weights:
            parts.append(Text(self.source.show(node.shown_count)))
        if not parts:
            return Text("" if path else "●─")
        return Text.assemble(" " if path else "", Text(" ").join(parts), " ")

    def _end(self, node: Node) -> Text:
        if node.children:
            hidden = sum(len(below.symbols) for _, below in walk(node))
            name = Text(f"… {counted(hidden, 'symbol')}", "dim")
        else:
            name = self._symbols(node) if node.symbols else Text("∅", "dim")
        weight = f" {self.source.show(node.count)}" if self.source else ""
        return Text.assemble(" ", name, weight)

    def _symbols(self, node: Node) -> Text:
        names = Text(" ").join(self.page.symbol(symbol) for symbol in node.symbols)
        return Text.assemble((names.plain + " ✗", "bold red")) if node.clashes else names


def draw_tree(
    page: Page, root: Node, source: Distribution | None, with_digits: bool = True
) -> None:
    """Draw in the roomiest style that fits. Without digits, a leaf shows only its depth."""
    opened = _nodes_to_open(page, root)
    for dash, inner_weights in (("─", True), ("", True), ("─", False), ("", False)):
        rows = list(_Drawing(page, source, with_digits, opened, dash, inner_weights).rows(root))
        width = max(row.cell_len for row, _ in rows)
        if width <= page.width:
            break
    ends = [word(path) if with_digits else Text(f"depth {len(path)}", "dim") for _, path in rows]
    ends_fit = width + 3 + max(end.cell_len for end in ends) <= page.width
    for (row, path), end in zip(rows, ends, strict=True):
        leader = Text(" " + "·" * (width + 1 - row.cell_len) + " ", "dim")
        page.line(row + leader + end if path and ends_fit else row)
    if any(node.children and node not in opened for _, node in walk(root)):
        page.prose(Text("Some branches are folded (-v shows all).", "dim"))


def _nodes_to_open(page: Page, root: Node) -> set[Node]:
    """The heaviest inner nodes, as far as rows and columns allow."""
    nodes = [node for _, node in walk(root)]
    if page.everything:
        return {node for node in nodes if node.children}
    leaves = sum(not node.children for node in nodes)
    rows_left = leaves if leaves <= WHOLE_LIST else FIRST_ROWS
    deepest = max((page.width - _FOLDED_WIDTH) // _TIGHT_LEVEL_WIDTH, 3)
    opened: set[Node] = set()
    queue = [(0, 0, "", root)]
    while queue and rows_left > 0:
        _, depth, path, node = heapq.heappop(queue)
        opened.add(node)
        rows_left -= len(node.children) - 1
        for digit, child in node.children.items():
            if child.children and depth + 1 < deepest:
                heapq.heappush(queue, (-child.count, depth + 1, path + digit, child))
    return opened
