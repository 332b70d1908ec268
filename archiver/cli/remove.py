"""`hz remove`."""

from __future__ import annotations

import os

from archiver.changing.options import ChangeOptions
from archiver.changing.remove import remove_entries
from archiver.cli import watching
from archiver.cli.arguments import flags, protection
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = (
    "Remove entries from an archive, with their names and every byte that only they have. "
    "An argument without wildcards is an exact path, and a folder goes with all that it holds."
)
EXAMPLES = [
    ("hz remove site.hz site/.env", "remove one file"),
    ("hz remove -n site.hz '*.log'", "see what a pattern would remove"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="the archive")
    parser.add_argument(
        "patterns", nargs="+", metavar="PATTERN", help="a path, or a pattern in gitignore syntax"
    )
    parser.add_argument(
        "-n", "--dry-run", action="store_true", help="name what would be removed, and write nothing"
    )
    flags.add_threads(parser)
    flags.add_json(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    if args.archive == "-":
        raise UsageError("an archive on a pipe cannot be changed", "Name the archive's file.")
    archive, patterns = os.fsencode(args.archive), list(map(os.fsencode, args.patterns))
    options = ChangeOptions(threads=args.threads, dry_run=args.dry_run, keys=protection.keys(args))
    with watching.watched(args, "Removing", is_change=True) as report:
        changes = remove_entries(archive, patterns, options, report)
    return watching.conclude_change(args, report, archive, changes)
