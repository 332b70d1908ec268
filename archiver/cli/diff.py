"""`hz diff`."""

from __future__ import annotations

import os
import sys

from archiver.base.names import shown
from archiver.base.options import PackOptions
from archiver.checking.diff import diff_trees, folder_of
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = (
    "Print each entry that is added, removed or changed between two archives or folders. "
    "The exit code is 0 if nothing differs, and else 1."
)
EXAMPLES = [
    ("hz diff monday.hz tuesday.hz", "show what changed between two backups"),
    ("hz diff photos.hz .", "show what changed in ./photos since it was packed"),
    ("hz diff --json -x '*.log' old.hz new.hz", "print JSON lines, and pass over the logs"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz diff [options] OLD NEW"
    side = "an archive, - for standard input, or the folder that unpack would be given"
    parser.add_argument("old", metavar="OLD", help=side)
    parser.add_argument("new", metavar="NEW", help="the same, for the other side")
    flags.add_threads(parser)
    flags.add_json(parser)
    flags.add_leaving_out(parser.add_argument_group("leaving out"))
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    if [args.old, args.new, *args.exclude_from].count("-") > 1:
        raise UsageError("standard input can be read only once")
    old, new = (sys.stdin.buffer if n == "-" else os.fsencode(n) for n in (args.old, args.new))
    options = PackOptions(
        threads=args.threads,
        exclude=flags.excludes(args, folder_of(new) or folder_of(old) or b""),
        gitignore=args.gitignore,
        exclude_caches=args.exclude_caches,
        keys=protection.keys(args),
    )
    with watching.watched(args, "Comparing") as report:
        differences = diff_trees(old, new, options, report)
    for path, kind, detail in differences:
        if args.json:
            output.print_json({**output.json_name("path", path), "kind": kind, "detail": detail})
        else:
            print(f"{kind}: {shown(path)}" + (f" ({detail})" if detail else ""))
    return 1 if differences else watching.exit_code(report)
