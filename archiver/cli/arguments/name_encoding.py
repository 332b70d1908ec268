"""The flag of all the commands that read a zip."""

from __future__ import annotations

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse


def add_name_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--name-encoding",
        metavar="NAME",
        help="the encoding of a zip's names that are not marked as UTF-8, such as cp866 or cp932",
    )
