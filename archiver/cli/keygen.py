"""`hz keygen`."""

from __future__ import annotations

import os

from archiver.base.names import shown
from archiver.cli import output
from archiver.cli.arguments import flags
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = (
    "Write a new age identity, which opens archives, and print its recipient, which anyone may "
    "encrypt to. FILE is never replaced."
)
EXAMPLES = [
    ("hz keygen key.txt > me.txt", "make a pair of keys"),
    ("hz pack --recipients-file me.txt photos", "encrypt to the recipient"),
    ("hz unpack -i key.txt photos.hz", "open it with the identity"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz keygen [options] FILE"
    parser.add_argument("file", metavar="FILE", help="where to keep the identity")
    flags.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from archiver.storage.keys import create_identity

    if args.file == "-":
        raise UsageError("an identity is secret, and is not printed", "Name a new file for it.")
    recipient = create_identity(os.fsencode(args.file), output.say)
    if args.json:
        output.print_json({"recipient": recipient})
        return 0
    print(recipient, flush=True)
    if not args.quiet:
        output.tell(f"Wrote {shown(args.file)}. Keep a copy: nothing else opens its archives.")
    return 0
