"""Finds the command, and parses its arguments. Help and completions are made from the same parser.

Running a command imports that command's module alone.
"""

from __future__ import annotations

from archiver.base.names import shown
from archiver.cli.arguments import tar_zip_hints
from archiver.cli.arguments.fast_path import FastParser
from archiver.cli.output import say, tell
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING, Protocol, cast

if TYPE_CHECKING:
    import argparse

COMMANDS = {
    "pack": "pack files and folders into an archive",
    "unpack": "restore an archive",
    "list": "list the entries of an archive",
    "cat": "write files from an archive to standard output",
    "grep": "search the files in archives for a pattern",
    "mount": "show an archive as a read-only folder",
    "test": "check an archive, and compare it with a folder",
    "diff": "show what differs between two archives or folders",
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
    for doubt in tar_zip_hints.doubts(name, arguments):
        say(doubt)
    fast = FastParser()
    _add_arguments(cast("argparse.ArgumentParser", fast), command)
    args = cast("argparse.Namespace | None", fast.parse(arguments))
    return command, args or _parse_in_full(name, command, arguments)


def _parse_in_full(name: str, command: Command, arguments: list[str]) -> argparse.Namespace:
    from archiver.cli.arguments.full_parser import Parser, parse_arguments

    parser = Parser(command.EXAMPLES, prog=f"hz {name}", description=command.DESCRIPTION)
    _add_arguments(parser, command)
    return parse_arguments(parser, name, arguments)


def whole_parser() -> argparse.ArgumentParser:
    from archiver.cli.arguments.full_parser import Parser

    description = "A fast, safe file archiver built on Huffman coding."
    parser = Parser(_EXAMPLES, prog="hz", description=description)
    parser.add_argument("-V", "--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", parser_class=Parser)
    for name, summary in COMMANDS.items():
        command = _load(name)
        aliases = [short for short, full in SHORT_NAMES.items() if full == name]
        parser_of_command = commands.add_parser(
            name, aliases=aliases, help=summary, examples=command.EXAMPLES
        )
        _add_arguments(parser_of_command, command)
    return parser


def _load(name: str) -> Command:
    return cast("Command", __import__(f"archiver.cli.{name}", fromlist=["run"]))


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


def _unknown_command(name: str, arguments: list[str]) -> UsageError:
    from archiver.cli.arguments.full_parser import closest

    # A command that changes an archive is suggested only for a clear slip of the finger.
    harmless = COMMANDS.keys() - {"remove", "repair"}
    guess = closest(name, COMMANDS, 0.82) or closest(name, harmless)
    is_flag_first = name.startswith("-") and arguments[:1] and arguments[0] in COMMANDS
    meant = [] if is_flag_first else tar_zip_hints.meant_command(name, arguments)
    if meant or guess:
        hint = f"Did you mean {tar_zip_hints.as_typed(*meant or [str(guess)])}?"
    elif name.startswith("-"):
        hint = "Flags come after the command, as in `hz pack -v photos`. See `hz --help`."
    else:
        hint = f"Begin with one of: {', '.join(COMMANDS)}."
    return UsageError(f"{shown(name)} is not a command", hint)
