"""The argument parser. Help and completions are made from it.

Running a command imports that command's module alone.
"""

from __future__ import annotations

import argparse
import re
from importlib import import_module
from typing import TYPE_CHECKING, Any, NoReturn, Protocol, cast

from archiver.base.names import shown
from archiver.cli.arguments import tar_zip_hints
from archiver.cli.output import say, tell
from formats.errors import UsageError

if TYPE_CHECKING:
    from collections.abc import Iterable

COMMANDS = {
    "pack": "pack files and folders into an archive",
    "unpack": "restore an archive",
    "list": "list the entries of an archive",
    "cat": "write files from an archive to standard output",
    "test": "check an archive, and compare it with a folder",
    "info": "sum up an archive: format, sizes, repeats and protection",
    "remove": "remove entries from an archive",
    "convert": "turn a tar or zip into an archive, or an archive into one",
    "repair": "mend an archive that has recovery data",
    "keygen": "make a pair of keys for encrypted archives",
    "stats": "compare hz with zstd on your own data",
    "explain": "show how a Huffman code is built",
    "completions": "print completions for a shell",
}

SHORT_NAMES = {"x": "unpack", "l": "list", "ls": "list"}
# As other programs take one. The last is how 7-Zip and RAR do, and is too long for tar's letters.
_PASSPHRASE_FLAGS = r"--pass(phrase|word|wd)?(=|$)|--encrypt=|-h?[pP]\S{4,}$"

_EXAMPLES = [
    ("hz pack photos", "make photos.hz"),
    ("hz test photos.hz --against .", "check it before deleting the original"),
    ("hz unpack photos.hz restored", "give back restored/photos"),
    ("hz pack --help", "show the options of one command"),
]


class Command(Protocol):
    """What each module of a command provides."""

    DESCRIPTION: str
    EXAMPLES: list[tuple[str, str]]

    def add_arguments(self, parser: argparse.ArgumentParser) -> None: ...
    def run(self, args: argparse.Namespace) -> int: ...


class _Parser(argparse.ArgumentParser):
    def __init__(self, examples: list[tuple[str, str]], **settings: Any) -> None:
        # An abbreviation that works today would break with the next flag that begins alike.
        super().__init__(allow_abbrev=False, formatter_class=_cheap_formatter, **settings)
        self._examples = examples

    def error(self, message: str) -> NoReturn:
        raise UsageError(shown(message), f"Run `{self.prog} --help` to see how it is used.")

    def format_help(self, *_: object, **__: object) -> str:
        from archiver.cli.arguments.help import format_help

        return format_help(self, self._examples)


def _cheap_formatter(prog: str) -> argparse.HelpFormatter:
    """A formatter of fixed width: argparse would import `shutil` to learn the real one."""
    return argparse.HelpFormatter(prog, width=80)


def parse(argv: list[str]) -> tuple[Command, argparse.Namespace]:
    if argv[:1] == ["help"]:
        argv = [*argv[1:2], "--help"]
    if not argv:
        tell(whole_parser().format_help())
        raise UsageError("a command is needed")
    name, *arguments = argv
    if name in ("-h", "--help"):
        whole_parser().parse_args([name])
    name = SHORT_NAMES.get(name, name)
    if name not in COMMANDS:
        raise _unknown_command(name, arguments)
    command = _load(name)
    parser = _Parser(command.EXAMPLES, prog=f"hz {name}", description=command.DESCRIPTION)
    _add_arguments(parser, command)
    for doubt in tar_zip_hints.doubts(name, arguments):
        say(doubt)
    return command, _parse_arguments(parser, name, arguments)


def whole_parser() -> argparse.ArgumentParser:
    description = "A fast, safe file archiver built on Huffman coding."
    parser = _Parser(_EXAMPLES, prog="hz", description=description)
    parser.add_argument("-V", "--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", parser_class=_Parser)
    for name, summary in COMMANDS.items():
        command = _load(name)
        aliases = [short for short, full in SHORT_NAMES.items() if full == name]
        parser_of_command = commands.add_parser(
            name, aliases=aliases, help=summary, examples=command.EXAMPLES
        )
        _add_arguments(parser_of_command, command)
    return parser


def _load(name: str) -> Command:
    return cast("Command", import_module(f"archiver.cli.{name}"))


def _add_arguments(parser: argparse.ArgumentParser, command: Command) -> None:
    command.add_arguments(parser)
    group = parser.add_argument_group("messages")
    group.add_argument("-q", "--quiet", action="store_true", help="report only what goes wrong")
    group.add_argument("-v", "--verbose", action="store_true", help="say more")
    group.add_argument(
        "--progress", action="store_true", default=None, help="show progress, even in a log"
    )
    group.add_argument(
        "--no-progress",
        action="store_false",
        dest="progress",
        default=None,
        help="show none, even on a terminal",
    )


def _parse_arguments(parser: _Parser, name: str, arguments: list[str]) -> argparse.Namespace:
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
        guess = _closest(word.partition("=")[0], parser._option_string_actions)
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


def _unknown_command(name: str, arguments: list[str]) -> UsageError:
    # A command that changes an archive is suggested only for a clear slip of the finger.
    harmless = COMMANDS.keys() - {"remove", "repair"}
    guess = _closest(name, COMMANDS, 0.82) or _closest(name, harmless)
    is_flag_first = name.startswith("-") and arguments[:1] and arguments[0] in COMMANDS
    meant = [] if is_flag_first else tar_zip_hints.meant_command(name, arguments)
    if meant or guess:
        hint = f"Did you mean {tar_zip_hints.as_typed(*meant or [str(guess)])}?"
    elif name.startswith("-"):
        hint = "Flags come after the command, as in `hz pack -v photos`. See `hz --help`."
    else:
        hint = f"Begin with one of: {', '.join(COMMANDS)}."
    return UsageError(f"{shown(name)} is not a command", hint)


def _closest(word: str, choices: Iterable[str], similarity: float = 0.6) -> str | None:
    from difflib import get_close_matches

    return next(iter(get_close_matches(word, list(choices), n=1, cutoff=similarity)), None)
