"""A code tree in Graphviz's DOT language."""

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
from archiver.explain.tree import Node, walk


def to_dot(picture: Picture) -> str:
    lines = [
        f"// {SIGNATURE}",
        "digraph code {",
        f"  graph [label={_string(picture.title, picture.subtitle)}, labelloc=t, ordering=out,",
        '         fontname="Helvetica", pad=0.3];',
        f'  node [shape=ellipse, style=filled, fillcolor="{INNER_FILL}", color="{MUTED}",',
        f'        fontcolor="{INK}", fontname="Helvetica", width=0.3, height=0.3];',
        '  edge [arrowhead=none, fontname="Helvetica"];',
    ]
    for path, node in walk(picture.root):
        lines.append(f"  n{path} [{_attributes(picture, path, node)}];")
        if path:
            colour = digit_colour(path[-1])
            style = f'label="{path[-1]}", color="{colour}", fontcolor="{colour}"'
            lines.append(f"  n{path[:-1]} -> n{path} [{style}];")
    return "\n".join([*lines, "}", ""])


def _attributes(picture: Picture, path: str, node: Node) -> str:
    if not node.symbols:
        return f"label={_string(picture.weight(node))}"
    fill, line = symbol_colours(node)
    text = _string(name(node), picture.weight(node), path)
    return f'label={text}, shape=box, style="filled,rounded", fillcolor="{fill}", color="{line}"'


def _string(*lines: str) -> str:
    # Graphviz expands backslash escapes and HTML entities even in a quoted label.
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return '"' + "\\n".join(line.translate(escapes) for line in lines if line) + '"'
