"""`hz test`."""

from __future__ import annotations

import argparse
import os
import sys
from collections import Counter

from archiver.base.names import shown
from archiver.base.options import PackOptions
from archiver.checking.check import check_archive
from archiver.cli import output, watching
from archiver.cli.arguments import flags, protection
from archiver.cli.arguments.tar_zip_hints import command_line
from formats.errors import DamagedArchive, HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.checking.comparing import Difference

DESCRIPTION = "Decode and check everything in an archive. Nothing is written."
EXAMPLES = [
    ("hz test photos.hz", "check every byte"),
    ("hz test photos.hz --against .", "check it against ./photos before deleting that"),
    ("hz test *.hz", "check several; the worst result counts"),
]

_EXIT_CODES_BY_GRAVITY = (0, 3, 1, 2, 4)
_SHOWN_OF_EACH_KIND = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "hz test [options] ARCHIVE..."
    parser.add_argument(
        "archives", nargs="+", metavar="ARCHIVE", help="an archive, or - for standard input"
    )
    parser.add_argument(
        "--against",
        metavar="DIR",
        help="also report what is changed, missing or extra under DIR, "
        "the folder that unpack would be given",
    )
    flags.add_threads(parser)
    flags.add_json(parser)
    flags.add_leaving_out(
        parser.add_argument_group("with --against: what pack left out is not extra")
    )
    protection.add_keys(parser)


def run(args: argparse.Namespace) -> int:
    args.keys = protection.keys(args)  # once, since a file of them may be a pipe
    args.left_out = _left_out(args)
    if len(args.archives) > 1:
        from archiver.storage.volume_sets import one_name_per_archive

        paths = one_name_per_archive(list(map(os.fsencode, args.archives)), args.keys)
        args.archives = list(map(os.fsdecode, paths))
    if len(args.archives) == 1:
        return _test(argparse.Namespace(**vars(args), archive=args.archives[0]))
    if args.archives.count("-") > 1:
        raise UsageError("standard input holds one archive, and - is given twice")
    codes = [_test_one_of_several(args, archive) for archive in args.archives]
    if failed := sum(code != 0 for code in codes):
        output.say(f"{failed:,} of {len(codes):,} archives did not pass")
    return max(codes, key=_EXIT_CODES_BY_GRAVITY.index)


def _left_out(args: argparse.Namespace) -> PackOptions:
    if args.against is None:
        if args.exclude or args.exclude_from or args.gitignore or args.exclude_caches:
            hint = "Name the folder to compare with: --against DIR."
            raise UsageError("the flags that leave files out go with --against", hint)
        return PackOptions()
    exclude = flags.excludes(args, os.fsencode(args.against))
    return PackOptions(
        exclude=exclude, gitignore=args.gitignore, exclude_caches=args.exclude_caches
    )


def _test_one_of_several(args: argparse.Namespace, archive: str) -> int:
    try:
        return _test(argparse.Namespace(**vars(args), archive=archive))
    except HzError as error:
        if isinstance(error.__cause__, BrokenPipeError):
            raise
        if args.json and not isinstance(error, _Differs):
            output.print_json({**_archive_key(archive), "error": error.message})
        if os.path.isdir(archive):
            error.hint = "To compare an archive with a folder, name the folder with --against."
        sys.stdout.flush()
        output.say(error.message, error.hint)
        return error.exit_code


def _test(args: argparse.Namespace) -> int:
    differences = _Differences(args)
    against = None
    if args.against is not None:
        from archiver.checking.comparing import Against

        against = Against(os.fsencode(args.against), differences.add, args.left_out)
    with watching.watched(args, "Testing", uses_stdout=bool(against)) as report:
        source = flags.archive_source(args)
        try:
            check_archive(source, args.threads, report, against, args.keys)
        except DamagedArchive as error:
            from archiver.checking.repair import prospect
            from archiver.storage.dependents import has_base

            # Of a chain, the damage may be in another file, which the error's own hint names.
            if isinstance(source, bytes) and not has_base(source, args.keys):
                error.hint = prospect(source, args.keys, report) or error.hint
            raise
    if args.json:
        result = {**_archive_key(args.archive), **watching.result_of(report)}
        output.print_json({**result, "differences": differences.as_json})
    name = "standard input" if args.archive == "-" else shown(args.archive)
    if differences.counts:
        differences.sum_up()
        tally = ", ".join(f"{count:,} {kind}" for kind, count in sorted(differences.counts.items()))
        message = f"{name} is intact, but differs from {shown(args.against)}: {tally}"
        raise _Differs(message, _advice(args, differences, report.entries))
    verdict = f"is intact and matches {shown(args.against)}" if against else "is intact"
    return watching.conclude(args, report, f"{name} {verdict}")


def _archive_key(archive: str) -> dict[str, str]:
    return output.json_name("archive", os.fsencode(archive))


class _Differs(HzError):
    """The archive is intact, and its result has been printed."""


class _Differences:
    """Prints each as it comes. A terminal gets the first of each kind, and a count of the rest."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._is_json = args.json
        self._is_brief = sys.stdout.isatty() and not (args.verbose or args.json)
        self.counts: Counter[str] = Counter()
        self.as_json: list[dict[str, str]] = []
        self.first_missing = ""

    def add(self, difference: Difference) -> None:
        path, kind, detail = difference
        self.counts[kind] += 1
        if kind == "missing" and not self.first_missing:
            self.first_missing = os.fsdecode(path)
        if self._is_json:
            self.as_json.append({**output.json_name("path", path), "kind": kind, "detail": detail})
        elif not self._is_brief or self.counts[kind] <= _SHOWN_OF_EACH_KIND:
            print(f"{kind}: {shown(path)}" + (f" ({detail})" if detail else ""))

    def sum_up(self) -> None:
        for kind, count in sorted(self.counts.items()):
            if self._is_brief and count > _SHOWN_OF_EACH_KIND:
                print(f"{kind}: and {count - _SHOWN_OF_EACH_KIND:,} more; -v or a pipe shows all")


def _advice(args: argparse.Namespace, differences: _Differences, entries: int) -> str:
    """If most is missing, the archive's paths may begin in a folder above the one given."""
    if 2 * differences.counts["missing"] > entries:
        path = differences.first_missing
        if os.path.lexists(os.path.join(args.against, path)):
            return "A symlink is not followed where the archive has a folder. Keep the original."
        above = [os.path.join(args.against, *[".."] * n) for n in range(1, path.count("/") + 2)]
        for folder in map(os.path.normpath, [*above, "."]):
            if os.path.lexists(os.path.join(folder, path)):
                meant = command_line("test", args.archive, "--against", folder)
                return f"DIR is the folder that unpack would be given. Did you mean {meant}?"
    return "Keep the original."
