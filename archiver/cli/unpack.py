"""`hz unpack`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.options import UnpackOptions
from archiver.cli import flags, output, watching
from archiver.unpacking.unpack import unpack_archive
from formats.errors import DamagedArchive, UsageError

if TYPE_CHECKING:
    import argparse

DESCRIPTION = "Restore an archive. Nothing is written outside DEST, or replaced unasked."
EXAMPLES = [
    ("hz unpack photos.hz restored", "give back restored/photos"),
    ("hz unpack photos.hz --only '*.jpg' --strip-components 1", "take a part, one folder up"),
    ("hz unpack --max-size 2G photos.hz download", "put a limit on a stranger's archive"),
    ("hz unpack --salvage photos.hz rescued", "restore what is intact in a damaged archive"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz unpack [options] ARCHIVE [DEST]"
    flags.add_archive(parser)
    parser.add_argument(
        "dest", nargs="?", default=".", metavar="DEST", help="where to restore it (default: .)"
    )
    flags.add_threads(parser)
    parser.add_argument("-f", "--force", action="store_true", help="replace files that exist")
    parser.add_argument("--skip-existing", action="store_true", help="keep files that exist")
    parser.add_argument(
        "--preserve-all",
        action="store_true",
        help="also restore owners, setuid and setgid bits, devices and privileged attributes",
    )
    parser.add_argument(
        "--max-size", type=flags.size, metavar="SIZE", help="refuse to write more (500M, 2G)"
    )
    parser.add_argument(
        "--salvage", action="store_true", help="restore all that is intact, and name what is not"
    )
    flags.add_json(parser)
    choice = parser.add_argument_group("choosing what comes out")
    choice.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="PATTERN",
        help="restore only this stored path, or what matches; may repeat",
    )
    flags.add_excludes(choice)
    choice.add_argument(
        "--strip-components",
        type=flags.count,
        default=0,
        metavar="N",
        help="drop the first N components of each path",
    )


def run(args: argparse.Namespace) -> int:
    if args.dest == "-":
        raise UsageError(
            "unpack restores into a folder, not to standard output",
            "Use `hz cat ARCHIVE PATH` for that, or write ./- for a folder of that name.",
        )
    source = flags.archive_source(args)
    options = UnpackOptions(
        threads=args.threads,
        force=args.force,
        skip_existing=args.skip_existing,
        only=tuple(map(os.fsencode, args.only)),
        exclude=flags.excludes(args),
        strip_components=args.strip_components,
        preserve_all=args.preserve_all,
        max_size=args.max_size,
        salvage=args.salvage,
    )
    with watching.watched(args, "Unpacking") as report:
        try:
            unpack_archive(source, os.fsencode(args.dest), options, report)
        except DamagedArchive:
            if args.json and args.salvage:
                output.print_json(watching.result_of(report))
            raise
    if args.json:
        output.print_json(watching.result_of(report))
    return watching.conclude(args, report, f"Unpacked into {shown(args.dest)}")
