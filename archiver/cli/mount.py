"""`hz mount`."""

from __future__ import annotations

import os
from functools import cache

from archiver.base.names import counted, quoted, shown
from archiver.cli import output
from archiver.cli.arguments import flags, protection
from archiver.mounting import serving
from archiver.mounting.background import in_background
from archiver.mounting.tree import Tree
from archiver.reading.reader import Reader
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse
    from collections.abc import Callable

DESCRIPTION = "Show an archive as a read-only folder. Only what is read from it is decoded."
EXAMPLES = [
    ("hz mount photos.hz view", "show it in the empty folder view"),
    ("fusermount3 -u view", "end the mount"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz mount [options] ARCHIVE DIR"
    flags.add_archive(parser)
    parser.add_argument("folder", metavar="DIR", help="an empty folder")
    parser.add_argument(
        "--foreground", action="store_true", help="stay, and report damage, until DIR is unmounted"
    )
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    folder, source = os.fsencode(args.folder), flags.archive_source(args)
    serving.load_fuse()
    serving.require_empty_folder(folder)
    keys = protection.keys(args)
    with Reader(source, keys, seekable=True, cache=serving.frame_cache()) as reader:
        tree = Tree(reader)
        if tree.left_out:
            entries = counted(tree.left_out, "entry", "entries")
            output.say(f"left out {entries} with an unsafe path, or with too long a name")
        archive = os.path.abspath(source) if isinstance(source, bytes) else b"-"
        say_once = cache(output.say)

        def serve(detach: Callable[[], None]) -> None:
            def ready() -> None:
                if not args.quiet:
                    unmount = f"`fusermount3 -u {quoted(folder)}`"
                    output.tell(f"Mounted {reader.name} on {shown(folder)}. {unmount} ends it.")
                detach()

            serving.serve(
                tree, reader.store, archive, folder, ready, lambda e: say_once(e.message, e.hint)
            )

        if not args.foreground:
            return in_background(serve)
        serve(lambda: None)
    return 0
