"""Renders a parser's help, with its examples."""

from __future__ import annotations

import argparse

from rich.text import Text
from rich_argparse import RichHelpFormatter

from archiver.cli.output import console


class _Formatter(RichHelpFormatter):
    help_markup = False
    text_markup = False


def format_help(parser: argparse.ArgumentParser, examples: list[tuple[str, str]]) -> str:
    parser.formatter_class = _Formatter
    terminal = console()
    with terminal.capture() as capture:
        terminal.print(Text("\nExamples:", _Formatter.styles["argparse.groups"]))
        for line, purpose in examples:
            terminal.print(Text(f"  # {purpose}", "dim"))
            terminal.print(f"  {line}", soft_wrap=True)
    return argparse.ArgumentParser.format_help(parser) + capture.get()
