"""`pack --update`: compare with the sources, pack what differs by itself, and splice that in."""

from __future__ import annotations

import os
import stat
from contextlib import closing
from typing import TYPE_CHECKING

from archiver.base.names import counted, shown
from archiver.base.protection import NO_PROTECTION
from archiver.base.reporting import Report
from archiver.changing import additions
from archiver.changing.differences import Differences
from archiver.changing.locking import locked
from archiver.changing.options import ChangeOptions, Changes
from archiver.changing.rewriting import Rewriter, has_volumes, open_for_change
from archiver.changing.sides import Side, parents_of
from archiver.packing.pack import pack_archive
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.sources.disk.scan import Scanner
from formats.container.catalog import CHANGED, FAILED, FILE, FOLDER, path_key
from formats.container.records import REPRODUCIBLE
from formats.errors import UsageError

if TYPE_CHECKING:
    from archiver.base.options import PackOptions


def update_archive(
    sources: list[SourcePath],
    path: bytes,
    options: PackOptions,
    change: ChangeOptions,
    report: Report,
) -> Changes:
    if options.protection.volume_size:
        raise UsageError("--update cannot write volumes", "Leave out --volume-size.")
    if not (os.path.exists(path) or has_volumes(path)):
        # Of two that do this at once, the second finds the name taken, and says so.
        return _create(sources, path, options._replace(force=False), change, report)
    if _is_empty_file(path):
        with locked(path, report):
            if _is_empty_file(path):
                return _create(sources, path, options._replace(force=True), change, report)
    sources = in_order(sources, options.dereference)
    with open_for_change(path, change, report) as rewriter:
        rewriter.protection.check(reproducible=options.reproducible)
        old, header = rewriter.old, rewriter.packing
        options = options._replace(level=header.level, frame_size=header.chosen_frame_size)
        differences = Differences(old, options, report)
        differences.scan(sources)
        if change.delete:
            _drop_vanished(old, differences, sources, options)
        if change.dry_run:
            return _preview(rewriter, differences, report)
        if not (differences.fresh or old.dropped or rewriter.has_other_form):
            rewriter.leave()
            return Changes([], [], [])
        return _apply(rewriter, differences, sources, options, report)


def _is_empty_file(path: bytes) -> bool:
    """As from mktemp: there is nothing to lose."""
    return os.path.isfile(path) and not os.path.getsize(path)


def _create(
    sources: list[SourcePath],
    path: bytes,
    options: PackOptions,
    change: ChangeOptions,
    report: Report,
) -> Changes:
    options = options._replace(
        level=options.level if change.level is None else change.level,
        protection=change.protection_after(NO_PROTECTION),
    )
    added: list[bytes] = []
    if change.dry_run:
        from archiver.packing.preview import preview_pack

        added += preview_pack(sources, path, options, report)
    else:
        report.on_entry = added.append
        pack_archive(sources, path, options, report)
    return Changes(added, [], [])


def _drop_vanished(
    old: Side, differences: Differences, sources: list[SourcePath], options: PackOptions
) -> None:
    if differences.unmet:
        from archiver.changing.vanished import Vanished

        vanished = Vanished(sources, options)
        for path in sorted(differences.unmet):
            if vanished.includes(path, old.row(path).kind == FOLDER):
                old.dropped.add(path)


def _preview(rewriter: Rewriter, differences: Differences, report: Report) -> Changes:
    statuses = {path: fresh.status for path, fresh in differences.fresh.items()}
    are_folders = {path: stat.S_ISDIR(status.st_mode) for path, status in statuses.items()}
    changes = _make_way(rewriter.old, are_folders, report)
    rewriter.count()
    report.entries += len(statuses)
    report.content_bytes += sum(s.st_size for s in statuses.values() if stat.S_ISREG(s.st_mode))
    return changes


def _apply(
    rewriter: Rewriter,
    differences: Differences,
    sources: list[SourcePath],
    options: PackOptions,
    report: Report,
) -> Changes:
    old = rewriter.old
    if options.reproducible:
        # The bytes must not depend on the archive's past. The first scan has named the problems.
        scan = Scanner(sources, options, Report()).scan()
    else:
        scan = additions.revisit(differences.fresh.values(), report)
    with (
        closing(scan),
        additions.scratch_file(old.reader.input.name, rewriter.protection) as file,
        additions.packed(scan, file, old.reader, options, report) as new,
    ):
        new.dropped.update(new.flagged(FAILED))
        new.dropped.update(path for path in new.flagged(CHANGED) if _is_whole_in(old, path))
        are_folders = {p: new.row(p).kind == FOLDER for p in new.entries if p not in new.dropped}
        changes = _make_way(old, are_folders, report)
        flags = rewriter.header.flags
        if options.reproducible and old.dropped.issuperset(old.entries):
            flags = REPRODUCIBLE
        elif are_folders and not options.reproducible:
            flags &= ~REPRODUCIBLE
        rewriter.header = rewriter.header._replace(flags=flags)
        if any(changes) or rewriter.has_other_form:
            rewriter.rewrite(new)
        else:
            rewriter.leave()
    return changes._replace(replaced=[p for p in changes.replaced if p in differences.fresh])


def _is_whole_in(old: Side, path: bytes) -> bool:
    row = old.row(path) if path in old.entries else None
    return bool(row and row.kind == FILE and not row.flags & (CHANGED | FAILED))


def _make_way(old: Side, are_folders: dict[bytes, bool], report: Report) -> Changes:
    """Drops what the new paths replace, and what cannot stand above or beneath them."""
    replaced = are_folders.keys() & old.entries.keys()
    in_the_way: dict[bytes, list[bytes]] = {}
    parents = parents_of(are_folders)
    for path in parents & old.entries.keys():
        if path not in are_folders and old.row(path).kind != FOLDER:
            report.warn(f"{shown(path)}: removed from the archive: it has to be a folder now")
            old.dropped.add(path)
    # Only a path that was a folder, with a row or without, can have entries beneath it.
    leaves = {
        path
        for path, is_folder in are_folders.items()
        if not is_folder and (path not in replaced or old.row(path).kind == FOLDER)
    }
    leaves &= parents_of(old.entries) if leaves else set()
    for path in old.entries.keys() - old.dropped if leaves else ():
        for leaf in leaves & parents_of([path]):
            in_the_way.setdefault(leaf, []).append(path)
    for leaf, paths in sorted(in_the_way.items()):
        count = counted(len(paths), "entry", "entries")
        report.warn(f"{shown(leaf)} is no longer a folder, so the {count} in it had to go")
        old.dropped.update(paths)
    removed = old.dropped - replaced
    old.dropped |= replaced
    added = are_folders.keys() - replaced
    return Changes(*(sorted(paths, key=path_key) for paths in (added, replaced, removed)))
