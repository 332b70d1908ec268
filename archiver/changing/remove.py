"""`hz remove`. Every frame that held a byte of a removed entry is packed anew, or left out."""

from __future__ import annotations

import posixpath

from archiver.base.names import composed, quoted, shown, tidy
from archiver.base.patterns import has_wildcard
from archiver.changing.merge_inputs import MergeInput, beneath
from archiver.changing.options import ChangeOptions, Changes
from archiver.changing.rewriting import open_for_change
from archiver.reading.selection import Selection
from formats.container.catalog import path_key
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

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
            rewriter.refuse_if_base()
            rewriter.count()
        else:
            rewriter.rewrite()
        return Changes([], [], sorted(old.dropped, key=path_key))


def _matching(old: MergeInput, patterns: Sequence[bytes]) -> set[bytes]:
    _require_exact_paths(old, [typed for typed in patterns if not has_wildcard(typed)])
    selection = Selection(patterns)
    selection.study(old.reader)
    catalogs = (segment.catalog for segment in old.segments)
    paths = {catalog.paths[number] for catalog in catalogs for number in selection.rows(catalog)}
    selection.require_matches(old.reader.name)
    return paths


def _require_exact_paths(old: MergeInput, typed: list[bytes]) -> None:
    """Refuses a path that is not stored: a selection would remove that name at any depth."""
    stored = set(map(composed, old.entries)) if typed else set()
    wanted = {path: key for path in typed if (key := composed(tidy(path))) not in stored}
    ordered = sorted(stored) if wanted else []  # a folder need not have an entry of its own
    if missing := [path for path, key in wanted.items() if not beneath(ordered, key)]:
        raise HzError(
            f"nothing in {old.reader.name} matches {', '.join(map(shown, missing))}",
            f"Give the whole path, as `hz list` shows it, or {quoted(b'**/' + tidy(missing[0]))} "
            "for that name in any folder.",
        )


def _warn_of_symlinks(old: MergeInput, report: Report) -> None:
    """Names each symlink to a removed entry, since it stays, and gives the name away."""
    for segment in old.segments:
        for number, details in segment.catalog.details.items():
            path = segment.catalog.paths[number]
            if details.target and path not in old.dropped:
                target = posixpath.normpath(posixpath.join(posixpath.dirname(path), details.target))
                if target in old.dropped:
                    report.warn(f"{shown(path)} stays, and is a symlink to {shown(target)}")
