"""`hz stats`, and the `--stats` of `hz pack`."""

from __future__ import annotations

import argparse
import os
import sys
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.options import DEFAULT_LEVEL, PackOptions
from archiver.base.reporting import Report
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from archiver.fs.failures import Attempt
from archiver.sources.disk.paths import SourcePath, named_source
from archiver.storage.archive_files import ArchiveFiles
from formats.codec.frame import NATIVE
from formats.errors import UsageError

if TYPE_CHECKING:
    from contextlib import AbstractContextManager

    from archiver.stats.results import Stats

DESCRIPTION = (
    "Compare hz with tar and zstd on a folder, a file or an archive's content. Both pack and "
    "unpack it, and nothing is kept. For an archive, the level defaults to its own."
)
EXAMPLES = [
    ("hz stats src", "see which packs this folder better"),
    ("hz stats -9 src", "compare the top levels"),
    ("hz stats photos.hz", "also see where an archive's bytes go"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz stats [options] PATH"
    parser.add_argument(
        "path", metavar="PATH", help="a folder, a file, an archive, or - for one on standard input"
    )
    flags.add_level(parser, default=None)
    flags.add_threads(parser)
    flags.add_json(parser)
    flags.add_leaving_out(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    with _watched(args) as report:
        stats = _compare(args, report)
    if args.json:
        outcome = watching.result_of(report)
        output.print_json(as_json(stats) | {key: outcome[key] for key in ("problems", "warnings")})
    else:
        print_report(stats, "standard input" if args.path == "-" else shown(args.path), args)
    return watching.exit_code(report)


def _watched(args: argparse.Namespace) -> AbstractContextManager[Report]:
    """Shows the progress bar from the start, since at the top levels a step can last a minute."""
    if args.progress is None and sys.stderr.isatty() and not args.quiet:
        args = argparse.Namespace(**vars(args) | {"progress": True})
    return watching.watched(args, "Comparing")


def _compare(args: argparse.Namespace, report: Report) -> Stats:
    from archiver.stats.comparison import compare_archive, compare_sources, is_archive

    path = os.fsencode(args.path)
    if path != b"-" and not os.path.exists(path + b".001"):
        with Attempt("read", path or "''"):
            os.stat(path)
    if path == b"-" or args.identity or args.passphrase_file or is_archive(path):
        if args.exclude or args.exclude_from or args.gitignore or args.exclude_caches:
            raise UsageError("an archive is compared whole", "Exclusions are for folders.")
        source = sys.stdin.buffer if path == b"-" else path
        return compare_archive(source, args.level, args.threads, report, protection.keys(args))
    options = PackOptions(
        level=DEFAULT_LEVEL if args.level is None else args.level,
        threads=args.threads,
        exclude=flags.excludes(args),
        gitignore=args.gitignore,
        exclude_caches=args.exclude_caches,
    )
    # A symlink alone says nothing, so PATH is followed. The symlinks inside it are not.
    location = os.path.realpath(path) if os.path.islink(path) else path
    named = named_source(path, follow=True)._replace(location=location)
    return compare_sources([named], options, report)


def after_pack(
    args: argparse.Namespace,
    sources: list[SourcePath],
    options: PackOptions,
    archive: bytes,
    size: int,
) -> Stats:
    """Compares what has just gone into `archive`, which has `size` bytes."""
    from archiver.stats.comparison import compare_sources

    target = sys.stdout.buffer if archive == b"-" else archive
    files = ArchiveFiles.at(target, with_volumes=bool(options.protection.volume_size))
    if not NATIVE:  # the pack has warned of it
        args = argparse.Namespace(**vars(args) | {"quiet": True})
    with _watched(args) as watched:
        # The pack has also named what it could not read.
        stats = compare_sources(sources, options, Report(watched.on_progress), files)
    if options.protection.encrypted or options.protection.recovery_percent:
        return stats  # zstd's size has no protection in it either
    # Making the archive inside a source changes that folder's time, and so perhaps the size.
    return stats.with_size(stats.level, size)


def print_report(stats: Stats, title: str, args: argparse.Namespace, stderr: bool = False) -> None:
    from archiver.cli.stats.report import render

    console = output.console(stderr)
    console.print(render(stats, title, console, all_types=args.verbose))


def as_json(stats: Stats) -> dict[str, object]:
    methods = [
        {
            "name": method.name,
            "level": method.level,
            "bytes": method.size,
            "ratio": stats.ratio(method.size),
            "pack_seconds": method.pack_seconds,
            "unpack_seconds": method.unpack_seconds,
            **({"window_log": method.window_log} if method.window_log else {}),
        }
        for method in stats.methods
    ]
    types = [
        {
            **output.json_name("type", kind.name),
            "files": kind.files,
            "input_bytes": kind.input_bytes,
            "packed_bytes": kind.packed_bytes,
        }
        for kind in stats.types
    ]
    codings = [coding._asdict() | {"saved_bytes": coding.saved_bytes} for coding in stats.codings]
    return {
        "input_bytes": stats.input_bytes,
        "files": stats.files,
        "entropy_bits_per_byte": stats.entropy_bits_per_byte,
        "level": stats.level,
        "zstd_level": stats.rival_level,
        "threads": stats.threads,
        "zstd_version": stats.zstd_version,
        "methods": methods,
        "types": types,
        "codings": codings,
        "repeated_bytes": stats.repeated_bytes,
        **({"archive_parts": stats.parts} if stats.parts else {}),
    }
