"""`hz remove`. Every frame that held a byte of a removed entry is packed anew, or left out."""

from __future__ import annotations

import posixpath
from typing import TYPE_CHECKING

from archiver.base.names import composed, quoted, shown, tidy
from archiver.base.patterns import has_wildcard
from archiver.changing.options import ChangeOptions, Changes
from archiver.changing.rewriting import open_for_change
from archiver.changing.sides import Side, parents_of
from archiver.reading.selection import Selection
from formats.container.catalog import path_key
from formats.errors import HzError, UsageError

if TYPE_CHECKING:
    from collections.abc import Sequence

    from archiver.base.reporting import Report


def remove_entries(
    path: bytes, patterns: Sequence[bytes], options: ChangeOptions, report: Report
) -> Changes:
    # "$folder/" with the variable unset must not stand for everything.
    if not (patterns and all(map(tidy, patterns))):
        raise UsageError("name what to remove", "Give a path or a pattern; '*' is everything.")
    with open_for_change(path, options, report) as rewriter:
        old = rewriter.old
        old.dropped = _matching(old, patterns)
        _warn_of_symlinks(old, report)
        if options.dry_run:
            rewriter.count()
        else:
            rewriter.rewrite()
        return Changes([], [], sorted(old.dropped, key=path_key))


def _matching(old: Side, patterns: Sequence[bytes]) -> set[bytes]:
    _require_exact_paths(old, [typed for typed in patterns if not has_wildcard(typed)])
    selection = Selection(patterns)
    selection.study(old.reader)
    catalogs = (segment.catalog for segment in old.segments)
    paths = {catalog.paths[number] for catalog in catalogs for number in selection.rows(catalog)}
    selection.require_matches(old.reader.name)
    return paths


def _require_exact_paths(old: Side, typed: list[bytes]) -> None:
    """A selection would go on to look for such a name at any depth, and remove all it finds."""
    stored = set(map(composed, parents_of(old.entries).union(old.entries))) if typed else set()
    if missing := [path for path in typed if composed(tidy(path)) not in stored]:
        raise HzError(
            f"nothing in {old.reader.name} matches {', '.join(map(shown, missing))}",
            f"Give the whole path, as `hz list` shows it, or {quoted(b'**/' + tidy(missing[0]))} "
            "for that name in any folder.",
        )


def _warn_of_symlinks(old: Side, report: Report) -> None:
    """A symlink is an entry of its own, and stays. But it gives the name away."""
    for segment in old.segments:
        for number, details in segment.catalog.details.items():
            path = segment.catalog.paths[number]
            if details.target and path not in old.dropped:
                target = posixpath.normpath(posixpath.join(posixpath.dirname(path), details.target))
                if target in old.dropped:
                    report.warn(f"{shown(path)} stays, and is a symlink to {shown(target)}")
