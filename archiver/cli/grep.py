"""`hz grep`."""

from __future__ import annotations

import os
import sys

from archiver.base.names import shown
from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from archiver.grepping.pattern import Pattern
from archiver.grepping.search import Grep
from archiver.grepping.stored import search_archive
from archiver.opening import open_archive
from archiver.reading.reader import Reader
from archiver.reading.selection import Selection
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = (
    "Print PATH:LINE for each line that matches, in the files of hz archives, tars or zips. "
    "The exit code is 0 if something matched, and else 1."
)
EXAMPLES = [
    ("hz grep -n 'def \\w+_test' src.hz", "show the lines with their numbers"),
    ("hz grep -il invoice backup-*.hz", "name the files, in either case"),
    ("hz grep -F 'a[0]' --only '*.c' src.hz", "look for plain text in some files"),
]

_SWITCHES = [
    ("-F", "--fixed-strings", "take PATTERN as plain text"),
    ("-i", "--ignore-case", "let capital and small letters match each other"),
    ("-l", "--files-with-matches", "print only the paths of the files that match"),
    ("-n", "--line-number", "print each line's number before it"),
    ("-c", "--count", "print only how many lines match in each file"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz grep [options] PATTERN ARCHIVE..."
    parser.add_argument("pattern", metavar="PATTERN", help="a regular expression, as in Python")
    parser.add_argument(
        "archives", nargs="+", metavar="ARCHIVE", help="an archive, or - for standard input"
    )
    flags.add_threads(parser)
    matching = parser.add_argument_group("matching")
    choice = parser.add_argument_group("choosing files")
    flags.add_only(choice, "search")
    flags.add_excludes(choice)
    flags.add_name_encoding(parser)
    protection.add_keys(parser)
    matching.conflict_handler = "resolve"  # -i is grep's here, and not short for --identity
    for short, long, help_text in _SWITCHES:
        matching.add_argument(short, long, action="store_true", help=help_text)


def run(args: argparse.Namespace) -> int:
    typed = os.fsencode(args.pattern)
    pattern = Pattern(typed, is_fixed=args.fixed_strings, ignore_case=args.ignore_case)
    if [*args.archives, *args.exclude_from].count("-") > 1:
        raise UsageError("standard input can be read only once")
    if args.verbose:
        output.say("-v names each file that is searched, and does not invert the match as in grep")
    grep = Grep(pattern, _write, args.files_with_matches, args.count, args.line_number)
    keys, excludes = protection.keys(args), flags.excludes(args)
    threads = thread_count(args.threads, DECODING_MEMORY)
    has_matched, failure_code = False, 0
    in_any = Selection(map(os.fsencode, args.only))  # of several archives, some may lack a path
    with watching.watched(args, "Searching", uses_stdout=True) as report:
        for name in args.archives:
            if len(args.archives) > 1:
                grep = grep._replace(prefix=os.fsencode(f"{shown(name)}:"))
            source = sys.stdin.buffer if name == "-" else os.fsencode(name)
            selection = Selection(map(os.fsencode, args.only), excludes)
            try:
                with open_archive(
                    source, keys, selection, report, args.name_encoding, seekable=True
                ) as reader:
                    if isinstance(reader, Reader):
                        has_matched |= search_archive(reader, grep, selection, threads, report)
                    else:
                        from archiver.grepping.foreign import search_foreign

                        has_matched |= search_foreign(reader, grep, selection, report)
                in_any.add_matches_of(selection)
            except HzError as error:  # the other archives are still searched
                sys.stdout.flush()
                output.say(error.message, error.hint)
                failure_code = max(failure_code, error.exit_code)
    if not failure_code:
        in_any.require_matches(reader.name if len(args.archives) == 1 else "these archives")
    return failure_code or (watching.exit_code(report) if has_matched else 1)


def _write(line: bytes) -> None:
    sys.stdout.buffer.write(line)
    if sys.stdout.line_buffering:
        sys.stdout.flush()
