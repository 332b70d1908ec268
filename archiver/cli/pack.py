"""`hz pack`."""

from __future__ import annotations

import os
import sys
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.options import PackOptions
from archiver.cli import flags, output, watching
from archiver.packing.pack import pack_archive
from archiver.packing.sources import (
    Source,
    last_component,
    listed_source,
    named_source,
    streamed_source,
)
from archiver.storage.output import SUFFIX
from formats.errors import HzError, UsageError

if TYPE_CHECKING:
    import argparse

DESCRIPTION = (
    "Pack files and folders. The last argument is the archive, or - for standard output. "
    "One source alone gives NAME.hz."
)
EXAMPLES = [
    ("hz pack photos", "make photos.hz"),
    ("hz pack -9 src docs release.hz", "pack two folders as small as hz can"),
    ("hz pack --gitignore -x '*.log' . ../project.hz", "leave out what git ignores, and logs"),
    ("pg_dump | hz pack - --stdin-name db.sql db.hz", "pack standard input as one file"),
    ("hz pack src - | hz unpack - copy", "pack into a pipe"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz pack [options] SOURCE... [ARCHIVE]"
    parser.add_argument("paths", nargs="*", metavar="SOURCE", help="what to pack, then the archive")
    flags.add_level(parser)
    flags.add_threads(parser)
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing archive")
    parser.add_argument(
        "--reproducible",
        action="store_true",
        help="give the same bytes for the same names and content, whatever the metadata",
    )
    parser.add_argument("--stats", action="store_true", help="afterwards, compare with zstd")
    flags.add_json(parser)
    choice = parser.add_argument_group("choosing what goes in")
    flags.add_excludes(choice)
    choice.add_argument(
        "--gitignore", action="store_true", help="leave out .git and what git ignores"
    )
    choice.add_argument(
        "--files-from", metavar="FILE", help="read the sources from a list, or - for standard input"
    )
    choice.add_argument("--null", action="store_true", help="NUL bytes separate that list")
    choice.add_argument(
        "--stdin-name", metavar="NAME", help="what the source - is stored as (default: stdin)"
    )
    choice.add_argument(
        "--no-recursion", action="store_true", help="store folders without their content"
    )
    choice.add_argument(
        "-L", "--dereference", action="store_true", help="store what symlinks point to"
    )
    choice.add_argument(
        "--one-file-system", action="store_true", help="do not enter other file systems"
    )


def run(args: argparse.Namespace) -> int:
    sources, archive = _sources_and_archive(args)
    options = PackOptions(
        level=args.level,
        threads=args.threads,
        force=args.force,
        exclude=flags.excludes(args),
        gitignore=args.gitignore,
        dereference=args.dereference,
        one_file_system=args.one_file_system,
        recursive=not args.no_recursion,
        reproducible=args.reproducible,
    )
    is_piped = archive == b"-" or _is_standard_output(archive)
    with watching.watched(args, "Packing") as report:
        pack_archive(sources, sys.stdout.buffer if archive == b"-" else archive, options, report)
    result = watching.result_of(report)
    code = watching.conclude(args, report, "Packed" if is_piped else f"Packed {shown(archive)}")
    if args.stats:
        from archiver.cli import stats

        found = stats.after_pack(args, sources, options, archive, report.archive_bytes)
        result |= stats.as_json(found)
        if not args.json:
            stats.print_report(found, "Packed" if is_piped else shown(archive), args, is_piped)
    if args.json:
        output.print_json(result, stderr=is_piped)
    return code


def _sources_and_archive(args: argparse.Namespace) -> tuple[list[Source], bytes]:
    paths = [os.fsencode(path) for path in args.paths]
    if args.null and not args.files_from:
        raise UsageError("--null describes the list of --files-from, and there is none")
    if args.files_from == "-" and "-" in args.exclude_from:
        raise UsageError("standard input cannot hold two lists")
    if not paths:
        missing = "the archive" if args.files_from else "what to pack"
        raise UsageError(f"name {missing}", "Run `hz pack --help` to see how it is used.")
    has_archive = len(paths) > 1 or args.files_from
    named = paths[:-1] if has_archive else paths
    piped = _piped_source(args, named)
    only_name = piped.path if piped else paths[0]
    archive = paths[-1] if has_archive else (last_component(only_name) or b"root") + SUFFIX
    named = [location for location in named if not (piped and location == b"-")]
    is_archive_first = named and named[0].endswith(SUFFIX) and not archive.endswith(SUFFIX)
    if is_archive_first and not os.path.lexists(named[0]):  # as tar and zip take it
        raise HzError(
            f"cannot pack {shown(named[0])}: no such file or directory",
            "The last argument names the archive: hz pack SOURCE... ARCHIVE.hz",
        )
    sources = [named_source(location, args.dereference) for location in named]
    if args.files_from:
        sources += map(listed_source, flags.read_list(args.files_from, null=args.null))
    return [*sources, piped] if piped else sources, archive


def _piped_source(args: argparse.Namespace, named: list[bytes]) -> Source | None:
    is_named = args.stdin_name is not None
    if is_named and b"-" not in named:
        raise UsageError(
            "--stdin-name names the source -, and there is none",
            "Write: hz pack - --stdin-name NAME ARCHIVE.hz",
        )
    if b"-" not in named or (os.path.lexists(b"-") and not is_named):
        return None
    if "-" in (args.files_from, *args.exclude_from):
        raise UsageError("standard input cannot hold both a source and a list")
    if args.stats:
        raise UsageError(
            "--stats cannot read standard input a second time", "Run `hz stats` on the archive."
        )
    if sys.stdin.isatty():
        raise UsageError("a source is not read from a terminal", "Name a file, or pipe one in.")
    return streamed_source(os.fsencode(args.stdin_name) if is_named else b"stdin", sys.stdin.buffer)


def _is_standard_output(archive: bytes) -> bool:
    try:
        return os.path.samestat(os.stat(archive), os.fstat(1))
    except OSError:
        return False
