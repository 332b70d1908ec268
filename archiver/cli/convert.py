"""`hz convert`."""

from __future__ import annotations

import argparse
import os
import sys

from archiver.base.names import shown
from archiver.base.options import ConvertOptions
from archiver.base.protection import NO_PROTECTION, Protection
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection

DESCRIPTION = (
    "Turn a tar, a zip or an hz archive into another of those, without unpacking it. "
    "INPUT is known by its content, and OUTPUT by its name: "
    ".hz, .zip, .tar, .tar.gz, .tar.bz2, .tar.xz or .tar.zst."
)
EXAMPLES = [
    ("hz convert site.tar.gz site.hz", "from a tar"),
    ("hz convert site.hz site.zip", "for somebody who has no hz"),
    ("git archive HEAD | hz convert - release.hz", "from a pipe"),
    ("hz convert site.hz - | tar -tv", "into a pipe, as a tar"),
    ("hz convert -9 --recovery 5 site.hz kept.hz", "at another level, with recovery data"),
    ("hz convert -f tue.hz tue.hz", "make an archive that has a base stand alone"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz convert [options] INPUT OUTPUT"
    parser.add_argument("archive", metavar="INPUT", help="an archive, or - for standard input")
    parser.add_argument(
        "output",
        metavar="OUTPUT",
        help="the new one, or - for standard output: a tar if INPUT is hz, and otherwise hz",
    )
    flags.add_level(parser, default=None)
    flags.add_frame_size(parser)
    flags.add_threads(parser)
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing OUTPUT")
    flags.add_name_encoding(parser)
    flags.add_base(parser)
    flags.add_json(parser)
    protection.add_keys(parser)
    protection.add_protection(parser, "--new-passphrase-file")


def run(args: argparse.Namespace) -> int:
    from archiver.converting.convert import convert_archive

    named = os.fsencode(args.output)
    is_piped = output.is_standard_output(named)
    options = ConvertOptions(
        level=args.level,
        threads=args.threads,
        force=args.force,
        keys=protection.keys(args, expects_encryption=args.passphrase_file is None),
        has_passphrase=args.passphrase_file is not None,
        encryption=_encryption(args),
        recovery=args.recovery,
        volume_size=args.volume_size,
        frame_size=args.frame_size,
        name_encoding=args.name_encoding,
        base=None if args.base is None else os.fsencode(args.base),
    )
    with watching.watched(args, "Converting") as report:
        target = sys.stdout.buffer if named == b"-" else named
        convert_archive(flags.archive_source(args), target, options, report)
    code = watching.conclude(args, report, "Converted" if is_piped else f"Wrote {shown(named)}")
    if args.json:
        output.print_json(watching.result_of(report), stderr=is_piped)
    return code


def _encryption(args: argparse.Namespace) -> Protection | None:
    """The encryption that the flags ask for, or None if they leave it as it is."""
    file = args.new_passphrase_file
    if file is None and args.encrypt and not (args.recipient or args.recipients_file):
        file = args.passphrase_file
    chosen = protection.chosen(argparse.Namespace(**vars(args) | {"passphrase_file": file}))
    if chosen.encrypted:
        return chosen
    return NO_PROTECTION if args.no_encrypt else None
