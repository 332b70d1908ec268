"""A code tree as an SVG image: from the top down, or from the left where that gets too wide."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape

from archiver.explain.picture import (
    INK,
    INNER_FILL,
    MUTED,
    SIGNATURE,
    Picture,
    digit_colour,
    name,
    symbol_colours,
)
from archiver.explain.symbols import columns
from archiver.explain.tree import Node, walk

_FONT = "ui-monospace, Menlo, Consolas, 'DejaVu Sans Mono', monospace"
# The width of one column of a fixed-width font, as a share of its size.
_ADVANCE = 0.61
_TITLE_SIZE, _SYMBOL_SIZE, _TEXT_SIZE = 18, 17, 13
_MARGIN, _HEADER, _GAP = 28, 62, 12
_ROW_HEIGHT, _CARD_HEIGHT, _LEVEL_HEIGHT = 26, 46, 78
_LEVEL_GAP = 52
_DIGIT_RADIUS = 9
_WIDEST_UPRIGHT = 1500


@dataclass
class _Box:
    """A node's shape, placed by its centre."""

    node: Node
    width: float
    height: float
    x: float = 0
    y: float = 0


def to_svg(picture: Picture) -> str:
    boxes = _upright_layout(picture)
    upright = _right_edge(boxes) <= _WIDEST_UPRIGHT
    if not upright:
        boxes = _sideways_layout(picture)
    heading = max(_width(picture.title, _TITLE_SIZE), _width(picture.subtitle))
    tree_width = _right_edge(boxes)
    width = round(max(tree_width, heading)) + 2 * _MARGIN
    bottom = max(box.y + box.height / 2 for box in boxes.values()) + (20 if upright else 0)
    height = round(bottom) + _HEADER + 2 * _MARGIN
    parts = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f"<!-- {SIGNATURE} -->",
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="{_FONT}" text-anchor="middle">',
        f"<title>{escape(picture.title)}</title>",
        f'<rect width="{width}" height="{height}" fill="white"/>',
        _text(width / 2, _MARGIN + 6, picture.title, INK, _TITLE_SIZE, bold=True),
        _text(width / 2, _MARGIN + 30, picture.subtitle, MUTED),
        f'<g transform="translate({(width - tree_width) / 2:.1f} {_MARGIN + _HEADER})">',
    ]
    for path, box in boxes.items():
        parts += _edge(boxes[path[:-1]], box, path[-1], upright) if path else []
    for path, box in boxes.items():
        parts += _node(picture, path, box, upright)
    return "\n".join([*parts, "</g>", "</svg>", ""])


def _upright_layout(picture: Picture) -> dict[str, _Box]:
    """Lays the tree out from the top. A leaf's column is as wide as anything above it."""
    boxes = {}
    for path, node in walk(picture.root):
        width = max(_width(name(node), _SYMBOL_SIZE), _width(picture.weight(node))) + 14
        box = _Box(node, max(width, 44), _CARD_HEIGHT) if node.symbols else _inner(picture, node)
        box.y = _ROW_HEIGHT / 2 + len(path) * _LEVEL_HEIGHT
        boxes[path] = box
    narrowest = max(box.width for box in boxes.values() if box.node.children)
    left = 0.0
    for path, box in boxes.items():
        if not box.node.children:
            column = max(box.width, narrowest, _width(path))
            box.x = left + column / 2
            left += column + _GAP
    for box, first, last in _families(boxes):
        box.x = (first.x + last.x) / 2
    return boxes


def _sideways_layout(picture: Picture) -> dict[str, _Box]:
    """Lays the tree out from the left, with a row for each leaf and a column for each depth."""
    boxes = {}
    for path, node in walk(picture.root):
        width = _width(name(node), _SYMBOL_SIZE) + _width(f" {picture.weight(node)} {path}") + 24
        boxes[path] = _Box(node, width, _ROW_HEIGHT) if node.symbols else _inner(picture, node)
    level = max(box.width for box in boxes.values() if box.node.children) + _LEVEL_GAP
    for path, box in boxes.items():
        box.x = len(path) * level + box.width / 2
    for row, box in enumerate(box for box in boxes.values() if not box.node.children):
        box.y = _ROW_HEIGHT / 2 + row * (_ROW_HEIGHT + 5)
    for box, first, last in _families(boxes):
        box.y = (first.y + last.y) / 2
    return boxes


def _inner(picture: Picture, node: Node) -> _Box:
    weight = picture.weight(node)
    if not weight:
        return _Box(node, 14, 14)
    return _Box(node, max(_width(weight) + 16, _ROW_HEIGHT), _ROW_HEIGHT)


def _families(boxes: dict[str, _Box]) -> Iterator[tuple[_Box, _Box, _Box]]:
    """Each inner node with its first and last child, from the bottom up."""
    for path, box in reversed(boxes.items()):
        if digits := list(box.node.children):
            yield box, boxes[path + digits[0]], boxes[path + digits[-1]]


def _right_edge(boxes: dict[str, _Box]) -> float:
    return max(box.x + max(box.width, _width(path)) / 2 for path, box in boxes.items())


def _edge(parent: _Box, child: _Box, digit: str, upright: bool) -> list[str]:
    if upright:
        top = child.y - (child.height / 2 if child.node.symbols else 0)
        start = parent.y + (parent.height / 2 if parent.node.symbols else 0)
        course = f"M{parent.x:.1f} {start:.1f}L{child.x:.1f} {top:.1f}"
        share = 0.5 if child.node.children or parent.node.symbols else 0.6
        x, y = parent.x + share * (child.x - parent.x), start + share * (top - start)
    else:
        left = child.x - child.width / 2
        x, y = left - _LEVEL_GAP / 3, child.y
        course = (
            f"M{parent.x:.1f} {parent.y:.1f}H{left - _LEVEL_GAP * 3 / 4:.1f}V{y:.1f}H{left:.1f}"
        )
    colour = digit_colour(digit)
    return [
        f'<path d="{course}" fill="none" stroke="{colour}" stroke-width="1.6"/>',
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{_DIGIT_RADIUS}" fill="{colour}"/>',
        _text(x, y, digit, "white", 12, bold=True),
    ]


def _node(picture: Picture, path: str, box: _Box, upright: bool) -> list[str]:
    symbol, weight = name(box.node), picture.weight(box.node)
    if not symbol:
        return [_shape(box, box.height / 2, INNER_FILL, MUTED), _text(box.x, box.y, weight, INK)]
    shape = _shape(box, 7, *symbol_colours(box.node))
    if upright:
        # Below a node with children the edges are in the way.
        word = (
            (box.x + (box.width + _width(path)) / 2 + 6, box.y)
            if box.node.children
            else (box.x, box.y + box.height / 2 + 13)
        )
        places = (box.x, box.y - (9 if weight else 0)), (box.x, box.y + 12), word
    else:
        left, right = box.x - box.width / 2 + 10, box.x + box.width / 2 - 10
        middle = (left + _width(symbol, _SYMBOL_SIZE) + right - _width(path)) / 2
        first, last = left + _width(symbol, _SYMBOL_SIZE) / 2, right - _width(path) / 2
        places = (first, box.y), (middle, box.y), (last, box.y)
    return [
        shape,
        _text(*places[0], symbol, INK, _SYMBOL_SIZE, bold=True),
        _text(*places[1], weight, MUTED),
        _word(*places[2], path),
    ]


def _shape(box: _Box, radius: float, fill: str, line: str) -> str:
    return (
        f'<rect x="{box.x - box.width / 2:.1f}" y="{box.y - box.height / 2:.1f}" '
        f'width="{box.width:.1f}" height="{box.height}" rx="{radius}" '
        f'fill="{fill}" stroke="{line}" stroke-width="1.4"/>'
    )


def _word(x: float, y: float, path: str) -> str:
    """A code word, each digit in the colour of its edge."""
    digits = "".join(f'<tspan fill="{digit_colour(digit)}">{digit}</tspan>' for digit in path)
    place = _place(x - _width(path) / 2, y, _TEXT_SIZE)
    return f'<text {place} font-weight="bold" text-anchor="start">{digits}</text>'


def _text(
    x: float, y: float, text: str, colour: str, size: int = _TEXT_SIZE, bold: bool = False
) -> str:
    weight = ' font-weight="bold"' if bold else ""
    return f'<text {_place(x, y, size)} fill="{colour}"{weight}>{escape(text)}</text>'


def _place(x: float, y: float, size: int) -> str:
    # Not every renderer knows dominant-baseline, so the text is centred by its usual height.
    return f'x="{x:.1f}" y="{y + 0.35 * size:.1f}" font-size="{size}"'


def _width(text: str, size: int = _TEXT_SIZE) -> float:
    return columns(text) * size * _ADVANCE
