"""`hz repair`."""

from __future__ import annotations

import os
import sys

from archiver.base.names import quoted, shown, size_text
from archiver.base.options import RepairOptions
from archiver.checking.repair import repair_archive
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from archiver.storage.dependents import has_base
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = (
    "Rebuild an archive byte for byte from the recovery data that `hz pack --recovery` adds. "
    "That takes no key. Without OUTPUT the archive is replaced, once the copy has verified."
)
EXAMPLES = [
    ("hz repair photos.hz", "mend it in place"),
    ("hz repair /media/disc/photos.hz photos.hz", "mend a copy"),
    ("hz repair --strip photos.hz - | age -d", "leave the recovery data out, which age refuses"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz repair [options] ARCHIVE [OUTPUT]"
    flags.add_archive(parser)
    parser.add_argument(
        "output", nargs="?", metavar="OUTPUT", help="where to write it, or - for standard output"
    )
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing OUTPUT")
    parser.add_argument("--strip", action="store_true", help="leave out the recovery data")
    flags.add_json(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    named = None if args.output is None else os.fsencode(args.output)
    is_piped = named is not None and output.is_standard_output(named)
    options = RepairOptions(force=args.force, strip=args.strip, keys=protection.keys(args))
    keys = options.keys._replace(on_plain=None).knowing(None)  # a notice is worth no passphrase
    with watching.watched(args, "Repairing") as report:
        target = sys.stdout.buffer if named == b"-" else named
        outcome = repair_archive(flags.archive_source(args), target, options, report)
    if args.json:
        known = watching.result_of(report)
        result = {key: known[key] for key in ("archive_bytes", "seconds", "warnings")}
        output.print_json(outcome._asdict() | result, stderr=is_piped)
    elif not args.quiet:
        name = "standard input" if args.archive == "-" else shown(args.archive)
        verdict = f"{name} is intact"
        if outcome.repaired:
            verdict = f"Repaired {name}: rebuilt {size_text(outcome.rebuilt_bytes)} of its data"
        copy = "" if named is None or is_piped else f"; wrote {shown(named)}"
        output.tell(f"{verdict}{copy}, {report.seconds:.2f} s")
        if args.archive != "-" and has_base(os.fsencode(args.archive), keys):
            archive = quoted(os.fsencode(args.archive))
            output.tell(f"Only this file was checked. `hz test {archive}` checks its bases too.")
    return 0
