"""Reads any command line with argparse, and says what is wrong with one."""

from __future__ import annotations

import argparse
import re
from typing import Any, NoReturn

from archiver.base.names import shown
from archiver.cli.arguments import tar_zip_hints
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

# As other programs take one. The last is how 7-Zip and RAR do, and is too long for tar's letters.
_PASSPHRASE_FLAGS = r"--pass(phrase|word|wd)?(=|$)|--encrypt=|-h?[pP]\S{4,}$"


class Parser(argparse.ArgumentParser):
    def __init__(self, examples: list[tuple[str, str]], **settings: Any) -> None:
        # An abbreviation that works today would break with the next flag that begins alike.
        super().__init__(allow_abbrev=False, formatter_class=_cheap_formatter, **settings)
        self._examples = examples
        self.register("action", "short_level", _ShortLevel)

    def error(self, message: str) -> NoReturn:
        raise UsageError(shown(message), f"Run `{self.prog} --help` to see how it is used.")

    def format_help(self, *_: object, **__: object) -> str:
        from archiver.cli.arguments.help import format_help

        return format_help(self, self._examples)


def _cheap_formatter(prog: str) -> argparse.HelpFormatter:
    """A formatter of fixed width: argparse would import `shutil` to learn the real one."""
    return argparse.HelpFormatter(prog, width=80)


class _ShortLevel(argparse.Action):
    """Refuses `-19`, a habit from zstd that argparse would quietly read as `-1 -9`."""

    def __init__(self, option_strings: list[str], dest: str, const: int) -> None:
        super().__init__(option_strings, dest, nargs=0, const=const, help=argparse.SUPPRESS)

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        *_: object,
        **__: object,
    ) -> None:
        if namespace.short_level is not None:
            parser.error("give one level, from -0 to -9, or --best")
        namespace.level = namespace.short_level = self.const


def parse_arguments(parser: Parser, name: str, arguments: list[str]) -> argparse.Namespace:
    """Parses flags wherever they stand among the other arguments, up to a `--`."""
    # argparse loses track of `--` when it parses in two passes, so those words go in disguise.
    # No real argument can hold a NUL.
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    disguised = arguments[:cut] + ["\0" + word for word in arguments[cut + 1 :]]
    if {"-h", "--help"}.intersection(disguised):
        parser.parse_args(["--help"])  # the first of two passes would hide the positional ones
    if any(re.match(_PASSPHRASE_FLAGS, word) for word in disguised):
        hint = "Others could see it there. Use --passphrase-file or HZ_PASSPHRASE."
        raise UsageError("a passphrase is never an argument", hint)
    args, unknown = parser.parse_known_intermixed_args(disguised)
    if unknown:
        word = next((w for w in unknown if w.startswith("-")), unknown[0]).removeprefix("\0")
        message = f"{shown(word)} is not a flag of {parser.prog}"
        if meant := tar_zip_hints.meant_without(word, name, arguments):
            raise UsageError(message, f"Did you mean {tar_zip_hints.as_typed(*meant)}?")
        guess = closest(word.partition("=")[0], parser._option_string_actions)
        if word.startswith("--") and guess:
            raise UsageError(message, f"Did you mean {guess}?")
        if name == "unpack" and not word.startswith("-"):
            hint = "It takes one archive and one folder. Name entries with --only PATH."
            raise UsageError(f"{shown(word)} was not expected by {parser.prog}", hint)
        parser.error(f"{word} was not expected")
    return argparse.Namespace(**{key: _undisguised(value) for key, value in vars(args).items()})


def _undisguised(value: object) -> object:
    if isinstance(value, list):
        return [_undisguised(item) for item in value]
    return value.removeprefix("\0") if isinstance(value, str) else value


def closest(word: str, choices: Iterable[str], similarity: float = 0.6) -> str | None:
    from difflib import get_close_matches

    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=similarity)), None)
