"""Code trees. They can be as deep as they have leaves, so nothing here recurses."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

# The digits of a code; their number is the largest arity.
DIGITS = "0123456789abcdefghijklmnopqrstuvwxyz"


@dataclass(eq=False)
class Node:
    """A node. In a prefix code it has either one symbol or children, and padding has neither."""

    count: int = 0
    symbols: list[str] = field(default_factory=list)
    children: dict[str, "Node"] = field(default_factory=dict, repr=False)

    @property
    def shown_count(self) -> int:
        """A symbol's own count, also where a faulty code has others below it."""
        below = sum(child.count for child in self.children.values())
        return self.count - below if self.symbols else self.count

    @property
    def clashes(self) -> bool:
        """Whether a decoder that arrives here has a choice."""
        return len(self.symbols) + bool(self.children) > 1


def walk(root: Node) -> Iterator[tuple[str, Node]]:
    """Each node with the digits that lead to it: parents first, children in digit order."""
    stack = [("", root)]
    while stack:
        path, node = stack.pop()
        yield path, node
        stack.extend((path + digit, child) for digit, child in reversed(node.children.items()))


def padding(symbols: int, arity: int) -> int:
    """The symbols of weight 0 to add, so that the last merge is as full as the others."""
    return (1 - symbols) % (arity - 1)


def merge(counts: Mapping[str, int], arity: int = 2) -> list[Node]:
    """Huffman's method: the inner nodes in the order of their making, so the root comes last.

    Of equal weights the shallower trees go first, which keeps the longest code shortest.
    """
    leaves = [Node() for _ in range(padding(len(counts), arity))]
    leaves += [Node(count, [symbol]) for symbol, count in counts.items()]
    queue = [(leaf.count, 0, order, leaf) for order, leaf in enumerate(leaves)]
    heapq.heapify(queue)
    merges: list[Node] = []
    # A lone symbol is merged too: a code needs at least one digit.
    while len(queue) > 1 or not merges:
        taken = [heapq.heappop(queue) for _ in range(min(arity, len(queue)))]
        counted, heights, _, children = zip(*taken, strict=True)
        node = Node(sum(counted), children=dict(zip(DIGITS, children, strict=False)))
        heapq.heappush(queue, (node.count, max(heights) + 1, len(leaves) + len(merges), node))
        merges.append(node)
    return merges


def depths(root: Node) -> dict[str, int]:
    return {symbol: len(path) for path, node in walk(root) for symbol in node.symbols}


def tree_of(words: Mapping[str, str], counts: Mapping[str, int]) -> Node:
    """The tree that spells out these code words, whether or not they are prefix-free."""
    root = Node()
    for symbol, word in sorted(words.items(), key=lambda item: item[1]):
        node, count = root, counts.get(symbol, 0)
        node.count += count
        for digit in word:
            if digit not in node.children:
                node.children[digit] = Node()
            node = node.children[digit]
            node.count += count
        node.symbols.append(symbol)
    return root
