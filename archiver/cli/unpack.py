"""`hz unpack`."""

from __future__ import annotations

import os
import sys

from archiver.base.names import counted, shown, size_text
from archiver.base.options import UnpackOptions
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from archiver.cli.arguments.tar_zip_hints import command_line, has_wildcard
from archiver.unpacking.unpack import unpack_archive
from formats.errors import DamagedArchive, HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

    from archiver.storage.streams import Readable

DESCRIPTION = (
    "Restore an hz archive, a tar or a zip. Nothing is written outside DEST, or replaced unasked."
)
EXAMPLES = [
    ("hz unpack photos.hz restored", "give back restored/photos"),
    ("hz unpack photos.hz --only '*.jpg' --strip-components 1", "take a part, one folder up"),
    ("hz unpack --max-size 2G photos.hz download", "put a limit on a stranger's archive"),
    ("hz unpack --salvage photos.hz rescued", "restore what is intact in a damaged archive"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz unpack [options] ARCHIVE [DEST]"
    flags.add_archive(parser)
    parser.add_argument("dest", nargs="?", metavar="DEST", help="where to restore it (default: .)")
    parser.add_argument(
        "-C", "--directory", action="append", default=[], metavar="DIR", help="the same as DEST"
    )
    parser.add_argument(
        "-n", "--dry-run", action="store_true", help="name what would be restored; write nothing"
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
        "--numeric-owner",
        action="store_true",
        help="with --preserve-all, go by the owners' numbers, not their names",
    )
    parser.add_argument(
        "--max-size", type=flags.size, metavar="SIZE", help="refuse to write more (500M, 2G)"
    )
    parser.add_argument(
        "--salvage", action="store_true", help="restore all that is intact, and name what is not"
    )
    flags.add_json(parser)
    choice = parser.add_argument_group("choosing what comes out")
    flags.add_only(choice, "restore")
    flags.add_excludes(choice)
    choice.add_argument(
        "--strip-components",
        type=flags.count,
        default=0,
        metavar="N",
        help="drop the first N components of each path",
    )
    flags.add_name_encoding(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    dest = _destination(args)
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
        keys=protection.keys(args),
        numeric_owner=args.numeric_owner,
        dry_run=args.dry_run,
        name_encoding=args.name_encoding,
    )
    if args.dry_run:
        return _preview(args, source, dest, options)
    # An entry that is named as DEST comes to lie at DEST/DEST.
    echo = os.path.join(dest, dest) if args.dest and not (args.only or os.path.isabs(dest)) else ""
    had_echo = os.path.lexists(echo) or os.path.normpath(dest) == "." or ".." in dest.split("/")
    with watching.watched(args, "Unpacking") as report:
        try:
            unpack_archive(source, os.fsencode(dest), options, report)
        except DamagedArchive:
            if args.json and args.salvage:
                output.print_json(watching.result_of(report))
            raise
        except HzError as error:
            if args.dest and os.path.isfile(dest):
                error.hint = _advice_on_dest(args)
            raise
        if echo and not had_echo and (os.path.lexists(echo) or has_wildcard(dest)):
            report.warn(f"all is restored into the folder {shown(dest)}. {_advice_on_dest(args)}")
    if args.json:
        output.print_json(watching.result_of(report))
    return watching.conclude(args, report, f"Unpacked into {shown(dest)}")


def _advice_on_dest(args: argparse.Namespace) -> str:
    meant = command_line("unpack", args.archive, "--only", args.dest)
    return f"The second argument is the destination. To restore a part, write {meant}"


def _destination(args: argparse.Namespace) -> str:
    given: list[str] = [*args.directory, *([] if args.dest is None else [args.dest])]
    if len(given) > 1:
        raise UsageError(
            f"both {shown(given[0])} and {shown(given[1])} name the destination",
            "Give -C or DEST, once. To restore a part, use --only PATH.",
        )
    if given == ["-"]:
        raise UsageError(
            "unpack restores into a folder, not to standard output",
            "Use `hz cat ARCHIVE PATH` for that, or write ./- for a folder of that name.",
        )
    return given[0] if given else "."


def _preview(
    args: argparse.Namespace, source: bytes | Readable, dest: str, options: UnpackOptions
) -> int:
    paths = []

    def on_planned(path: bytes) -> None:
        if args.json:
            paths.append(output.json_name("path", path)["path"])
        else:
            print(shown(path))

    with watching.watched(args, "Reading", uses_stdout=not args.json) as report:
        unpack_archive(source, os.fsencode(dest), options, report, on_planned)
    if args.json:
        output.print_json(watching.result_of(report) | {"paths": paths})
    elif not args.quiet:
        sys.stdout.flush()
        entries, size = counted(report.entries, "entry", "entries"), size_text(report.content_bytes)
        output.tell(f"Would unpack into {shown(dest)}: {entries}, {size}")
    return watching.exit_code(report)
