"""`hz pack`."""

from __future__ import annotations

import os
import sys
from functools import partial

from archiver.base.names import counted, shown, size_text
from archiver.base.options import DEFAULT_LEVEL, PackOptions
from archiver.base.protection import Protection
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection, tar_zip_hints
from archiver.packing.pack import pack_archive
from archiver.sources.disk.paths import (
    NameClash,
    SourcePath,
    last_component,
    listed_source,
    named_source,
    source_folder,
    streamed_source,
)
from archiver.storage.targets import SUFFIX
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse
    from collections.abc import Callable

    from archiver.base.reporting import Report
    from archiver.changing.options import ChangeOptions
    from archiver.storage.streams import Writable

DESCRIPTION = (
    "Pack files and folders. The last argument is the archive, or - for standard output. "
    "One source alone gives NAME.hz."
)
EXAMPLES = [
    ("hz pack photos", "make photos.hz"),
    ("hz pack -9 src docs release.hz", "pack two folders as small as hz can"),
    ("hz pack --gitignore -x '*.log' . ../project.hz", "leave out what git ignores, and logs"),
    ("hz pack --update --delete photos", "bring photos.hz up to date"),
    ("hz pack --base mon.hz home tue.hz", "store only what has changed since mon.hz"),
    ("pg_dump | hz pack - --stdin-name db.sql db.hz", "pack standard input as one file"),
    ("hz pack --recovery 5 --encrypt photos", "protect it from damage, and with a passphrase"),
    ("hz pack src - | hz unpack - copy", "pack into a pipe"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz pack [options] SOURCE... [ARCHIVE]"
    parser.add_argument("paths", nargs="*", metavar="SOURCE", help="what to pack, then the archive")
    flags.add_level(parser, default=None)
    flags.add_threads(parser)
    flags.add_frame_size(parser)
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing archive")
    parser.add_argument(
        "-u",
        "--update",
        action="store_true",
        help="add what is new to an archive, replace what differs, and keep the rest",
    )
    parser.add_argument(
        "--delete", action="store_true", help="with --update, drop what is gone from the sources"
    )
    flags.add_base(parser)
    parser.add_argument(
        "--reread",
        action="store_true",
        help="with --base or --update, compare content even where size and time agree",
    )
    parser.add_argument(
        "--reproducible",
        action="store_true",
        help="give the same bytes for the same names and content, whatever the metadata",
    )
    parser.add_argument(
        "-n", "--dry-run", action="store_true", help="name what would be packed, and write nothing"
    )
    parser.add_argument("--stats", action="store_true", help="afterwards, compare with zstd")
    flags.add_json(parser)
    choice = parser.add_argument_group("choosing what goes in")
    choice.add_argument(
        "-C",
        "--directory",
        action="append",
        default=[],
        metavar="DIR",
        help="the sources are relative to DIR; the archive is not",
    )
    flags.add_leaving_out(choice)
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
    protection.add_protection(parser)
    protection.add_keys(parser, has_passphrase_file=True)


def run(args: argparse.Namespace) -> int:
    if len(args.directory) > 1:
        raise UsageError("-C is given twice", "Name one folder, which holds for all the sources.")
    _check_flags(args)
    directory = source_folder(os.fsencode(args.directory[0])) if args.directory else b""
    sources, archive = _sources_and_archive(args, directory)
    options = PackOptions(
        level=DEFAULT_LEVEL if args.level is None else args.level,
        threads=args.threads,
        force=args.force,
        exclude=flags.excludes(args, directory),
        gitignore=args.gitignore,
        dereference=args.dereference,
        one_file_system=args.one_file_system,
        recursive=not args.no_recursion,
        reproducible=args.reproducible,
        directory=directory,
        exclude_caches=args.exclude_caches,
        frame_size=args.frame_size,
        reread=args.reread,
    )
    try:
        return _pack(args, sources, archive, options)
    except NameClash as clash:
        if args.files_from or any(source.stream for source in sources):
            raise
        raise HzError(clash.message, _keeping_apart(args, sources, archive)) from None


def _check_flags(args: argparse.Namespace) -> None:
    has_base = args.base is not None
    if has_base and args.update:
        raise UsageError("--base writes a new archive, and --update changes one", "Choose one.")
    if has_base and args.delete:
        raise UsageError(
            "--base needs no --delete: it always records what is gone", "Leave it out."
        )
    if has_base and args.stats:
        raise UsageError("--stats does not go with --base", "Run `hz stats` on the sources.")
    if not (args.update or has_base) and (args.delete or (args.identity and not args.force)):
        flag = "--delete" if args.delete else "--identity"
        raise UsageError(f"{flag} goes with --update", "Add -u to change an existing archive.")
    if args.reread and not (args.update or has_base):
        raise UsageError("--reread goes with --base or --update", "Without them, all is read.")


def _keeping_apart(args: argparse.Namespace, sources: list[SourcePath], archive: bytes) -> str:
    """A hint that names all sources from the folder that holds them, so that no two clash."""
    places = []
    for source in sources:
        folder, name = os.path.split(source.location)
        is_folder_itself = name in (b"", b".", b"..")
        real = os.path.realpath(source.location if is_folder_itself else folder)
        places.append(real if is_folder_itself else os.path.join(real, name))
    top = os.path.commonpath([os.path.dirname(place) for place in places])
    paths = [os.fsdecode(path) for path in (*(os.path.relpath(p, top) for p in places), archive)]
    words = ["--update"] * args.update + ["--force"] * args.force + ["-C", os.fsdecode(top)]
    words += ["--"] * any(path.startswith("-") and path != "-" for path in paths)
    command = tar_zip_hints.command_line("pack", *words, *paths)
    return f"-C keeps them apart. With any other options that you need, run {command}"


def _pack(
    args: argparse.Namespace, sources: list[SourcePath], archive: bytes, options: PackOptions
) -> int:
    if args.update:
        return _update(args, sources, archive, options)
    if args.base is None:
        options = options._replace(
            protection=protection.chosen(args, reproducible=args.reproducible)
        )
        if args.identity:
            options = options._replace(keys=protection.keys(args).knowing(None))
    if args.dry_run:
        return _preview(args, sources, archive, options)
    is_piped = output.is_standard_output(archive)
    with watching.watched(args, "Packing") as report:
        target = sys.stdout.buffer if archive == b"-" else archive
        if args.base is None:
            pack_archive(sources, target, options, report)
        else:
            _on_base(args, sources, target, options, report)
        if doubt := tar_zip_hints.doubt_about_archive_name(os.fsdecode(archive)):
            report.warn(doubt)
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


def _on_base(
    args: argparse.Namespace,
    sources: list[SourcePath],
    target: bytes | Writable,
    options: PackOptions,
    report: Report,
    on_gone: Callable[[bytes], object] = lambda _: None,
) -> list[bytes]:
    from archiver.changing.on_base import pack_on_base

    change = _change_options(args)._replace(volume_size=args.volume_size)
    return pack_on_base(sources, os.fsencode(args.base), target, options, change, report, on_gone)


def _update(
    args: argparse.Namespace, sources: list[SourcePath], archive: bytes, options: PackOptions
) -> int:
    from archiver.changing.update import update_archive

    if output.is_standard_output(archive):
        raise UsageError("an archive on a pipe cannot be changed", "Name the archive's file.")
    if args.stats:
        raise UsageError("--stats does not go with --update", "Run `hz stats` on the archive.")
    options = options._replace(protection=Protection(volume_size=args.volume_size or 0))
    change = _change_options(args)
    with watching.watched(args, "Updating", is_change=True) as report:
        changes = update_archive(sources, archive, options, change, report)
    return watching.conclude_change(args, report, archive, changes)


def _change_options(args: argparse.Namespace) -> ChangeOptions:
    from archiver.changing.options import ChangeOptions

    has_recipients, has_file = args.recipient or args.recipients_file, args.passphrase_file
    if args.no_encrypt and (args.encrypt or has_recipients):
        raise UsageError("--no-encrypt contradicts the flags that encrypt", "Choose one.")
    will_encrypt = args.encrypt or has_recipients or has_file
    keys = protection.keys(args, expects_encryption=not will_encrypt)

    return ChangeOptions(
        threads=args.threads,
        dry_run=args.dry_run,
        keys=keys,
        delete=args.delete,
        level=args.level,
        recovery=args.recovery,
        encrypt=args.encrypt,
        has_new_keys=bool(has_recipients or has_file),
        no_encrypt=args.no_encrypt,
        encryption=lambda: protection.chosen(args, reproducible=args.reproducible),
    )


def _preview(
    args: argparse.Namespace, sources: list[SourcePath], archive: bytes, options: PackOptions
) -> int:
    from archiver.packing.preview import preview_pack

    paths = []
    gone: list[bytes] = []
    with watching.watched(args, "Scanning", uses_stdout=not args.json) as report:
        target = sys.stdout.buffer if archive == b"-" else archive
        preview = (
            preview_pack if args.base is None else partial(_on_base, args, on_gone=gone.append)
        )
        for path in preview(sources, target, options, report):
            if args.json:
                paths.append(output.json_name("path", path)["path"])
            else:
                print(shown(path))
        if doubt := tar_zip_hints.doubt_about_archive_name(os.fsdecode(archive)):
            report.warn(doubt)
    if args.json:
        result = watching.result_of(report) | {"paths": paths}
        if args.base is not None:
            result["removed"] = [output.json_name("path", path)["path"] for path in gone]
        output.print_json(result)
    elif not args.quiet:
        sys.stdout.flush()
        for path in gone:  # standard output stays a plain list of what is stored
            output.tell(f"Would mark as gone: {shown(path)}")
        entries = counted(report.entries, "entry", "entries")
        output.tell(f"Would pack {shown(archive)}: {entries}, {size_text(report.content_bytes)}")
    return watching.exit_code(report)


def _sources_and_archive(
    args: argparse.Namespace, directory: bytes
) -> tuple[list[SourcePath], bytes]:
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
    piped = _piped_source(args, named, directory)
    only_name = piped.path if piped else os.path.join(directory, paths[0])
    archive = paths[-1] if has_archive else (last_component(only_name) or b"root") + SUFFIX
    named = [location for location in named if not (piped and location == b"-")]
    is_archive_first = named and named[0].endswith(SUFFIX) and not archive.endswith(SUFFIX)
    if is_archive_first and not os.path.lexists(os.path.join(directory, named[0])):
        meant = map(os.fsdecode, [*paths[1:], paths[0]])  # tar and zip take it first
        raise HzError(
            f"cannot pack {shown(named[0])}: no such file or directory",
            f"The last argument names the archive: {tar_zip_hints.command_line('pack', *meant)}",
        )
    sources = [named_source(location, args.dereference, directory) for location in named]
    if args.files_from:
        listed = flags.paths_in(args.files_from, directory, null=args.null)
        sources += (listed_source(path, directory) for path in listed)
    return [*sources, piped] if piped else sources, archive


def _piped_source(
    args: argparse.Namespace, named: list[bytes], directory: bytes
) -> SourcePath | None:
    is_named = args.stdin_name is not None
    if is_named and b"-" not in named:
        raise UsageError(
            "--stdin-name names the source -, and there is none",
            "Write: hz pack - --stdin-name NAME ARCHIVE.hz",
        )
    if b"-" not in named or (os.path.lexists(os.path.join(directory, b"-")) and not is_named):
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
