"""`hz cat`."""

from __future__ import annotations

import os
import sys
from contextlib import closing

from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.cli import watching
from archiver.cli.arguments import flags, protection
from archiver.cli.arguments.tar_zip_hints import command_line
from archiver.opening import open_archive
from archiver.reading.lookup import Lookup
from archiver.reading.reader import Reader
from archiver.reading.selection import Selection
from archiver.reading.store import with_holes
from archiver.storage.streams import Sink
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = "Write files from an hz archive, a tar or a zip to standard output."
EXAMPLES = [("hz cat photos.hz photos/notes.txt", "show one file")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz cat [options] ARCHIVE PATH..."
    flags.add_archive(parser)
    parser.add_argument("paths", nargs="+", metavar="PATH", help="a path as `hz list` shows it")
    flags.add_threads(parser)
    flags.add_name_encoding(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    try:
        return _write_files(args)
    except HzError as error:
        *others, last = args.paths
        if last.endswith(".hz") and os.path.isfile(last) and not args.archive.endswith(".hz"):
            error.hint = (
                f"The archive comes first: {command_line('cat', last, args.archive, *others)}"
            )
        raise


def _write_files(args: argparse.Namespace) -> int:
    paths = list(map(os.fsencode, args.paths))
    source, selection = flags.archive_source(args), Selection(paths)
    with (
        watching.watched(args, "Reading", uses_stdout=True) as report,
        open_archive(
            source, protection.keys(args), selection, report, args.name_encoding, seekable=True
        ) as reader,
    ):
        if not isinstance(reader, Reader):
            reader.hold(paths)
        lookup = Lookup(reader if isinstance(reader, Reader) else reader.as_reader())
        threads = thread_count(args.threads, DECODING_MEMORY)
        files = list(map(lookup.file, paths))
        report.total_bytes = sum(row.size for row, _ in files)
        sink = Sink(sys.stdout.buffer, b"standard output")
        for row, place in files:
            with closing(reader.store.chunks(place, row.size, threads)) as chunks:
                for data in with_holes(chunks, row.size):
                    sink.write(data)
                    report.content_bytes += len(data)
                    report.show(0, row.path)
            report.name_faults(row.path, row.flags)
    return watching.exit_code(report)
