"""`hz info`."""

from __future__ import annotations

from archiver.base.names import shown, size_text
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from archiver.reading.reader import Reader
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    import argparse

DESCRIPTION = "Sum up an archive: format, sizes, repeats, protection, bases. No content is decoded."
EXAMPLES = [
    ("hz info photos.hz", "see what it holds, and what repeats saved"),
    ("hz info --json photos.hz", "the same for a program"),
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz info [options] ARCHIVE"
    flags.add_archive(parser)
    flags.add_json(parser)
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    repeated_bytes = 0
    with (
        watching.watched(args, "Reading") as report,
        Reader(flags.archive_source(args), protection.keys(args)) as reader,
    ):
        for segment in reader.segments(with_frames=False):
            repeated_bytes += segment.repeated_size
            report.advance(segment.catalog)
        found = reader.protection()
    bases = reader.chain.base_names if reader.chain else []
    if reader.chain:  # the made-up segments do not tell
        repeated_bytes = reader.chain.layers[0].repeated_size
    facts = {
        "format_version": reader.header.version,
        "level": reader.header.level,
        "entries": report.entries,
        "content_bytes": report.content_bytes,
        "archive_bytes": reader.input.stored_size,
        "repeated_bytes": repeated_bytes,
        "encrypted": found.encrypted,
        "recovery_percent": found.recovery_percent,
        "volumes": found.volumes,
    }
    if args.json:
        output.print_json(facts | {"bases": [name.decode(errors="replace") for name in bases]})
    else:
        lines = list(_lines(facts).items())
        lines += (("" if number else "Bases", shown(name)) for number, name in enumerate(bases))
        print("\n".join(f"{label:<10}{text}" for label, text in lines))
    return 0


def _lines(facts: dict[str, int]) -> dict[str, str]:
    content, archive = facts["content_bytes"], facts["archive_bytes"]
    repeated = facts["repeated_bytes"]
    share = f", {min(repeated / content, 1):.1%} of the content" if content else ""
    return {
        "Format": f"version {facts['format_version']}, level {facts['level']}",
        "Entries": f"{facts['entries']:,}",
        "Content": f"{size_text(content)} ({content:,} bytes)",
        "Archive": f"{size_text(archive)} ({archive:,} bytes), ratio {content / archive:.2f}",
        "Repeats": f"{size_text(repeated)} stored as references{share}",
        "Encrypted": "yes" if facts["encrypted"] else "no",
        "Recovery": f"{facts['recovery_percent']:g}%" if facts["recovery_percent"] else "none",
        "Volumes": str(facts["volumes"]),
    }
