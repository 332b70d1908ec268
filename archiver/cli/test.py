"""`hz test`."""

from __future__ import annotations

import os
from collections import Counter
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.checking.check import check_archive
from archiver.cli import flags, output, watching
from formats.errors import HzError

if TYPE_CHECKING:
    import argparse

    from archiver.checking.comparing import Difference

DESCRIPTION = "Decode and check everything in an archive. Nothing is written."
EXAMPLES = [
    ("hz test photos.hz", "check every byte"),
    ("hz test photos.hz --against .", "check it against ./photos before deleting that"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz test [options] ARCHIVE"
    flags.add_archive(parser)
    parser.add_argument(
        "--against",
        metavar="DIR",
        help="also report what is changed, missing or extra under DIR, "
        "the folder that unpack would be given",
    )
    flags.add_threads(parser)
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    counts: Counter[str] = Counter()
    differences = []

    def on_difference(difference: Difference) -> None:
        path, kind, detail = difference
        counts[kind] += 1
        if args.json:
            differences.append({**output.json_name("path", path), "kind": kind, "detail": detail})
        else:
            print(f"{kind}: {shown(path)}" + (f" ({detail})" if detail else ""))

    against = None if args.against is None else (os.fsencode(args.against), on_difference)
    with watching.watched(args, "Testing", uses_stdout=bool(against)) as report:
        check_archive(flags.archive_source(args), args.threads, report, against)
    if args.json:
        output.print_json({**watching.result_of(report), "differences": differences})
    name = "standard input" if args.archive == "-" else shown(args.archive)
    if counts:
        tally = ", ".join(f"{count:,} {kind}" for kind, count in sorted(counts.items()))
        raise HzError(
            f"{name} is intact, but differs from {shown(args.against)}: {tally}",
            "Keep the original. If all is missing, give --against the folder above it.",
        )
    verdict = f"is intact and matches {shown(args.against)}" if against else "is intact"
    return watching.conclude(args, report, f"{name} {verdict}")
