"""Arguments that several commands share, and how their values are read."""

from __future__ import annotations

import os
import sys

from archiver.base.names import shown
from archiver.base.options import BEST_LEVEL, DEFAULT_LEVEL, LEVELS
from archiver.cli.output import open_input, say
from archiver.fs.failures import Attempt
from formats.container.limits import FRAME_SIZES
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse
    from typing import BinaryIO

_UNITS = "KMGTP"
_SIZE = rf"(\d{{1,20}})(?:\.(\d{{1,9}}))? ?(?:([{_UNITS}])(IB|B)?|B)?"


def add_archive(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="the archive, or - for standard input")


def add_level(parser: argparse.ArgumentParser, default: int | None = DEFAULT_LEVEL) -> None:
    parser.add_argument(
        "-l",
        "--level",
        type=int,
        choices=LEVELS,
        default=default,
        metavar="N",
        help="0 is Huffman coding alone, 1 is fast, 10 is smallest; also -0 to -9 "
        f"(default: {DEFAULT_LEVEL})",
    )
    parser.add_argument("--fast", action="store_const", dest="level", const=1, help="level 1")
    parser.add_argument(
        "--best",
        action="store_const",
        dest="level",
        const=BEST_LEVEL,
        help=f"level {BEST_LEVEL}: the smallest archive, slower to unpack too",
    )
    for level in range(BEST_LEVEL):
        parser.add_argument(f"-{level}", action="short_level", dest="short_level", const=level)


def add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-T", "--threads", type=count, metavar="N", help="how many to use (default: one a core)"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_only(parser: argparse._ActionsContainer, verb: str) -> None:
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="PATTERN",
        help=f"{verb} only this stored path, or what matches; may repeat",
    )


def add_excludes(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "-x",
        "--exclude",
        action="append",
        default=[],
        metavar="PATTERN",
        help="leave out what matches, in gitignore syntax; may repeat",
    )
    parser.add_argument(
        "--exclude-from",
        action="append",
        default=[],
        metavar="FILE",
        help="read such patterns from a file, one a line",
    )


def add_leaving_out(parser: argparse._ActionsContainer) -> None:
    """Adds all the flags that leave files on disk out: the patterns, and the two kinds of rule."""
    add_excludes(parser)
    parser.add_argument(
        "--gitignore", action="store_true", help="leave out .git and what git ignores"
    )
    parser.add_argument(
        "--exclude-caches", action="store_true", help="leave out folders that have a CACHEDIR.TAG"
    )


def add_base(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--base", metavar="ARCHIVE", help="store only what differs from ARCHIVE")


def add_name_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--name-encoding",
        metavar="NAME",
        help="the encoding of a zip's names that are not marked as UTF-8, such as cp866 or cp932",
    )


def add_frame_size(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--frame-size",
        type=_frame_size,
        metavar="SIZE",
        help="from 16K to 64M: small frames make random reads fast, and the archive larger",
    )


def _frame_size(text: str) -> int:
    if size(text) not in FRAME_SIZES:
        raise invalid_value(f"{text} is not a frame size: give one from 16K to 64M")
    return size(text)


def invalid_value(message: str) -> Exception:
    """Returns the error that argparse shows as it is, after the name of the flag."""
    import argparse

    return argparse.ArgumentTypeError(message)


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise invalid_value(f"{text} is not a count: give a whole number from 0 up")
    return int(text)


def size(text: str) -> int:
    """Parses a size. K, M, G and KiB, MiB, GiB are powers of 1024; KB, MB, GB are of 1000."""
    import re

    if not (match := re.fullmatch(_SIZE, text.upper())):
        raise invalid_value(f"{text} is not a size such as 500M or 2G")
    whole, decimals, unit, suffix = match.groups("")
    factor = (1000 if suffix == "B" else 1024) ** (_UNITS.index(unit) + 1 if unit else 0)
    return int(int(whole + decimals) * factor // 10 ** len(decimals))


def archive_source(args: argparse.Namespace) -> bytes | BinaryIO:
    if args.archive != "-":
        return os.fsencode(args.archive)
    if "-" in getattr(args, "exclude_from", ()):
        raise UsageError("standard input cannot hold both the archive and a list")
    return sys.stdin.buffer


def excludes(args: argparse.Namespace, directory: bytes = b"") -> tuple[bytes, ...]:
    """Returns all the patterns. Those from files come first, so the others can override them."""
    from_files = [line for name in args.exclude_from for line in _patterns_in(name, directory)]
    return (*from_files, *map(os.fsencode, args.exclude))


def _patterns_in(name: str, directory: bytes) -> list[bytes]:
    from archiver.base.lists import listed_patterns

    data, source = _read(name)
    patterns, notes = listed_patterns(data, source, directory)
    for note in notes:
        say(note)
    return patterns


def paths_in(name: str, directory: bytes, *, null: bool) -> list[bytes]:
    from archiver.base.lists import listed_paths

    data, source = _read(name)
    if null:
        return [item for item in data.split(b"\0") if item]
    try:
        return list(listed_paths(data, source, say, directory))
    except HzError as error:
        raise HzError(error.message, f"{error.hint} A list with NUL bytes needs --null.") from None


def _read(name: str) -> tuple[bytes, str]:
    """The content of a file, or of standard input for `-`, and what messages call it."""
    source = shown(name) if name != "-" else "standard input"
    with Attempt("read", source), open_input(name) as file:
        return file.read(), source
