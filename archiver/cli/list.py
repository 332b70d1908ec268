"""`hz list`."""

from __future__ import annotations

import os
import stat
import sys
import time

from archiver.api.entry import target_of, type_of
from archiver.base.names import counted, shown, size_text
from archiver.base.reporting import Report
from archiver.cli import output
from archiver.cli.arguments import flags, protection
from archiver.opening import open_archive
from archiver.reading.listing import listing
from archiver.reading.reader import Reader
from archiver.reading.selection import Selection
from formats.container.catalog import NANOSECONDS, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse
    from collections.abc import Iterator

    from formats.container.catalog import Catalog

    Runs = Iterator[tuple[Catalog, list[int]]]

DESCRIPTION = "List an hz archive, a tar or a zip. With -v, also modes, owners, sizes and times."
EXAMPLES = [
    ("hz list -v photos.hz", "list in the manner of ls -l"),
    ("hz list photos.hz '*.jpg'", "list what matches"),
    ("hz list -v --depth 1 photos.hz photos", "see what takes the room in one folder"),
    ("hz list --json photos.hz", "print one JSON object a line"),
]

_TYPE_LETTERS = {"file": "-", "symlink": "l", "fifo": "p"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz list [options] ARCHIVE [PATTERN...]"
    flags.add_archive(parser)
    parser.add_argument(
        "patterns", nargs="*", default=[], metavar="PATTERN", help="a stored path, or a pattern"
    )
    parser.add_argument(
        "--depth",
        type=flags.count,
        metavar="N",
        help="list only N levels, from the named paths or the top; with -v, folders show all "
        "that they hold as their size",
    )
    flags.add_excludes(parser)
    flags.add_json(parser)
    flags.add_name_encoding(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    source = flags.archive_source(args)
    selection = Selection(map(os.fsencode, args.patterns), flags.excludes(args))
    entries = content_bytes = 0

    def counting(runs: Runs) -> Runs:
        nonlocal entries, content_bytes
        for catalog, numbers in runs:
            entries += len(numbers)
            content_bytes += sum(map(catalog.sizes.__getitem__, numbers))
            yield catalog, numbers

    report = Report(on_message=output.say)
    with open_archive(
        source, protection.keys(args), selection, report, args.name_encoding
    ) as opened:
        reader = opened if isinstance(opened, Reader) else opened.as_reader()
        selection.study(reader)
        runs = counting(listing(reader, selection.rows))
        for lines in _lines(runs, args) if args.depth is None else _lines_to_depth(runs, args):
            sys.stdout.write("\n".join([*lines, ""]))
        selection.require_matches(reader.name)
        if args.verbose and not args.json and sys.stdout.isatty():
            packed = f" in {size_text(reader.input.stored_size)}" if selection.is_everything else ""
            print(f"{counted(entries, 'entry', 'entries')}, {size_text(content_bytes)}{packed}")
    if not report.problem_count:
        return 0
    from archiver.cli.watching import exit_code

    sys.stdout.flush()
    return exit_code(report)


def _lines(runs: Runs, args: argparse.Namespace) -> Iterator[list[str]]:
    for catalog, numbers in runs:
        if args.json or args.verbose:
            yield [_line(catalog.row(number), args) for number in numbers]
        else:
            yield [shown(catalog.paths[number]) for number in numbers]


def _lines_to_depth(runs: Runs, args: argparse.Namespace) -> Iterator[list[str]]:
    from archiver.reading.depth import to_depth

    rows = (catalog.row(number) for catalog, numbers in runs for number in numbers)
    for row, size in to_depth(rows, args.depth, map(os.fsencode, args.patterns)):
        yield [_line(row._replace(size=size) if args.verbose else row, args)]


def _line(row: Row, args: argparse.Namespace) -> str:
    return _json_line(row) if args.json else _long_line(row) if args.verbose else shown(row.path)


def _json_line(row: Row) -> str:
    import json

    target = target_of(row)
    return json.dumps(
        {
            **output.json_name("path", row.path),
            "type": type_of(row),
            "size": row.size,
            "mode": row.mode,
            "mtime_ns": row.mtime_ns,
            **(output.json_name("target", target) if target else {}),
            "uid": row.uid,
            "gid": row.gid,
            "user": row.user.decode(errors="replace"),
            "group": row.group.decode(errors="replace"),
        }
    )


def _long_line(row: Row) -> str:
    entry_type, target, device = type_of(row), target_of(row), row.details.device
    mode = _TYPE_LETTERS.get(entry_type, entry_type[0]) + stat.filemode(row.mode)[1:]
    owner = f"{shown(row.user) or row.uid}/{shown(row.group) or row.gid}"
    size = f"{device[0]},{device[1]}" if device else row.size
    line = f"{mode} {owner:<12} {size:>11} {_time_text(row.mtime_ns)} {shown(row.path)}"
    if target:
        line += f" {'link to' if row.details.link else '->'} {shown(target)}"
    return line


def _time_text(mtime_ns: int) -> str:
    seconds = mtime_ns // NANOSECONDS
    try:
        return time.strftime("%Y-%m-%d %H:%M", time.localtime(seconds))
    except (OverflowError, OSError, ValueError):
        return f"@{seconds}"
