"""`hz explain`: how a Huffman code is built, on the user's own text, file or weights."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.cli.arguments import flags, protection
from formats.errors import UsageError

if TYPE_CHECKING:
    import argparse

DESCRIPTION = "Show step by step how a Huffman code is built, or check a code of your own."
EXAMPLES = [
    ("hz explain --text abracadabra", "frequencies, merges, tree, codebook and bits"),
    ("hz explain --weights a=5,b=2,c=1 --svg tree.svg", "code given weights, and draw the tree"),
    ("hz explain --check a=1,b=01,c=00 --decode 10100", "judge a code, and decode with it"),
    ("hz explain --weights a=9,b=1 --group 3", "approach the entropy with groups of symbols"),
    ("hz explain photos.hz --block 0", "the real tables of an archive's first block"),
]

_ONE_INPUT = "Give one input. Put quotes around a text or a list with spaces."
_BLOCK_IS_FIXED = "A block's code is the one in the archive."
# Flags that make no sense together, and why.
_CONFLICTS = {
    ("file", "text"): _ONE_INPUT,
    ("file", "weights"): _ONE_INPUT,
    ("text", "weights"): _ONE_INPUT,
    ("adaptive", "weights"): "The adaptive coder needs symbols in order: give --text or FILE.",
    ("adaptive", "arity"): "The adaptive coder is binary.",
    ("adaptive", "group"): "The adaptive coder takes one symbol at a time.",
    ("shannon_fano", "arity"): "The Shannon-Fano code is binary.",
    **{
        ("block", flag): _BLOCK_IS_FIXED
        for flag in ("text", "weights", "arity", "group", "adaptive", "shannon_fano", "check")
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz explain [options] FILE | --text TEXT | --weights LIST"
    add = parser.add_argument_group("what to code").add_argument
    add("file", nargs="?", metavar="FILE", help="the bytes of a file; - is standard input")
    add("--text", metavar="TEXT", help="the characters of a text")
    add("--weights", metavar="LIST", help="a=23,b=12, probabilities, percentages, or @FILE")

    add = parser.add_argument_group("variants of the method").add_argument
    add("--arity", type=int, metavar="M", help="use M digits in place of 0 and 1")
    add("--group", type=int, metavar="N", help="code N symbols at a time")
    add("--adaptive", action="store_true", help="compare with the one-pass FGK coder")
    add("--shannon-fano", action="store_true", help="compare with the Shannon-Fano code")

    add = parser.add_argument_group("exercises").add_argument
    add("--check", metavar="CODEBOOK", help="judge a code such as a=1,b=01,c=00")
    add("--decode", metavar="BITS", help="walk the tree bit by bit")

    add = parser.add_argument_group("archives").add_argument
    add("--block", type=flags.count, metavar="N", help="show the tables of block N of FILE, from 0")
    add("--stream", metavar="NAME", help="show one stream of that block in full")

    add = parser.add_argument_group("results").add_argument
    add("--svg", metavar="FILE", help="draw the tree as SVG; - is standard output")
    add("--dot", metavar="FILE", help="write the tree for Graphviz; - is standard output")
    add("-f", "--force", action="store_true", help="replace a FILE that hz explain did not draw")
    flags.add_json(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    from archiver.cli.explain.running import explain

    _check_combination(args)
    return explain(args)


def _check_combination(args: argparse.Namespace) -> None:
    given = {name for name, value in vars(args).items() if value is not None and value is not False}
    given -= {name for name, plain in (("arity", 2), ("group", 1)) if getattr(args, name) == plain}
    for (one, other), reason in _CONFLICTS.items():
        if {one, other} <= given:
            raise UsageError(f"{_flag(one)} does not go with {_flag(other)}", reason)
    if "stream" in given and "block" not in given:
        raise UsageError("--stream needs --block", "Try: hz explain ARCHIVE --block 0")
    if "block" in given and "file" not in given:
        raise UsageError("--block needs an archive", "Try: hz explain ARCHIVE --block 0")
    has_input = bool(given & {"file", "text", "weights"})
    if {"adaptive", "decode"} <= given:
        if has_input or "check" in given:
            raise UsageError(
                "--adaptive --decode takes no other input, since the bits carry their own code",
                "Try: hz explain --adaptive --decode 011000011",
            )
    elif not has_input:
        _check_without_input(given)


def _check_without_input(given: set[str]) -> None:
    needy = sorted(given & {"adaptive", "shannon_fano", "group"})
    if needy or "check" not in given:
        raise UsageError(
            f"{_flag(needy[0])} needs something to code" if needy else "nothing to explain",
            "Give FILE, --text TEXT or --weights LIST. Try: hz explain --text abracadabra",
        )


def _flag(name: str) -> str:
    return "FILE" if name == "file" else "--" + name.replace("_", "-")
