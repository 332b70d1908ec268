"""`pack --update`: compare with the sources, pack what differs by itself, and splice that in."""

from __future__ import annotations

import os
from contextlib import suppress

from archiver.base.names import counted, shown
from archiver.base.protection import NO_PROTECTION
from archiver.changing.additions import packed_additions
from archiver.changing.differences import Differences
from archiver.changing.merge_inputs import MergeInput, beneath
from archiver.changing.options import ChangeOptions, Changes
from archiver.changing.rewriting import Rewriter, open_for_change
from archiver.packing.pack import pack_archive
from archiver.sources.disk.paths import SourcePath, in_order
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.replacing import files_of, replacing
from formats.container.catalog import CHANGED, FAILED, FILE, FOLDER, KIND_NAMES, Row, path_key
from formats.container.records import REPRODUCIBLE
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report


def update_archive(
    sources: list[SourcePath],
    path: bytes,
    options: PackOptions,
    change: ChangeOptions,
    report: Report,
) -> Changes:
    if options.protection.volume_size:
        raise UsageError("--update cannot write volumes", "Leave out --volume-size.")
    if not (os.path.exists(path) or files_of(path)):
        # Of two that do this at once, the second finds the name taken, and says so.
        return _create(sources, path, options._replace(force=False), change, report)
    if _is_empty_file(path):
        with replacing(path, report.warn):
            if _is_empty_file(path):
                return _create(sources, path, options._replace(force=True), change, report)
    sources = in_order(sources, options.dereference)
    with open_for_change(path, change, report) as rewriter:
        rewriter.protection.check(reproducible=options.reproducible)
        old, header = rewriter.old, rewriter.packing
        options = options._replace(level=header.level, frame_size=header.chosen_frame_size)
        own_files = ArchiveFiles.at(path)
        differences = Differences(old, sources, options, report, own_files)
        own_files.name_kept_copies(report.warn)
        if change.delete and differences.unmet:
            old.dropped.update(differences.vanished(sources, options))
        if change.dry_run:
            return _preview(rewriter, differences.changed, report)
        if not (differences.changed or old.dropped or rewriter.has_other_form):
            rewriter.leave()
            return Changes([], [], [])
        return _apply(rewriter, differences, sources, options, report)


def _is_empty_file(path: bytes) -> bool:
    """Whether it is empty, as from mktemp, so that there is nothing to lose."""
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
    has_key = change.keys.identities or change.keys.on_plain
    if has_key and not (options.protection.encrypted or change.no_encrypt):
        report.warn(f"{shown(path)} is new, and not encrypted: the key only opens an archive")
    added: list[bytes] = []
    if change.dry_run:
        from archiver.packing.preview import preview_pack

        added += preview_pack(sources, path, options, report)
    else:
        report.on_entry = added.append
        pack_archive(sources, path, options, report)
    return Changes(added, [], [])


def _preview(rewriter: Rewriter, changed: dict[bytes, Row], report: Report) -> Changes:
    changes = _make_way(rewriter.old, {path: row.kind for path, row in changed.items()}, report)
    if any(changes) or rewriter.has_other_form:
        rewriter.refuse_if_base()
    rewriter.count()
    report.entries += len(changed)
    report.content_bytes += sum(row.size for row in changed.values())
    return changes


def _apply(
    rewriter: Rewriter,
    differences: Differences,
    sources: list[SourcePath],
    options: PackOptions,
    report: Report,
) -> Changes:
    old = rewriter.old
    paths = set(differences.changed)
    if options.reproducible:  # the bytes must not depend on the archive's past
        paths |= old.entries.keys() - differences.unmet
    options = options._replace(protection=rewriter.protection)
    with packed_additions(sources, paths, old.reader, options, report) as new:
        new.dropped.update(new.flagged(FAILED))
        new.dropped.update(path for path in new.flagged(CHANGED) if _is_whole_in(old, path))
        kinds = {path: new.kind(path) for path in new.entries if path not in new.dropped}
        changes = _make_way(old, kinds, report)
        flags = rewriter.header.flags
        if options.reproducible and old.dropped.issuperset(old.entries):
            flags = REPRODUCIBLE
        elif kinds and not options.reproducible:
            flags &= ~REPRODUCIBLE
        rewriter.header = rewriter.header._replace(flags=flags)
        emptied = _emptied_source(old, sources, options, changes.removed)
        rewriter.locked.keeps_a_copy = bool(emptied)
        if any(changes) or rewriter.has_other_form:
            rewriter.rewrite(new)
        else:
            rewriter.leave()
    if emptied and (kept_as := rewriter.locked.kept_as):
        is_exposed = rewriter.protection.encrypted and not old.reader.protection().encrypted
        report.warn(
            f"all that the archive had beneath {shown(emptied.location)} is dropped, "
            f"so the old archive is kept as {shown(kept_as)}"
            + (", which is not encrypted" if is_exposed else "")
        )
    return changes._replace(replaced=[p for p in changes.replaced if p in differences.changed])


def _is_whole_in(old: MergeInput, path: bytes) -> bool:
    row = old.row(path) if path in old.entries else None
    return bool(row and row.kind == FILE and not row.flags & (CHANGED | FAILED))


def _emptied_source(
    old: MergeInput, sources: list[SourcePath], options: PackOptions, removed: list[bytes]
) -> SourcePath | None:
    """Finds a source that loses all its files, as a mount point does whose disk is away."""
    if not removed:
        return None
    from archiver.sources.disk.left_out import LeftOut

    def is_excluded(path: bytes) -> bool:
        """Such an entry stays in the archive whether or not its disk is there."""
        with suppress(OSError):
            return left_out.covers(path, old.kind(path) == FOLDER)
        return True

    gone, paths, left_out = set(removed), sorted(old.entries), LeftOut(sources, options)
    outermost = None
    for source in sources:
        if outermost is None or not source.path.startswith(outermost):
            outermost = source.path and source.path + b"/"
        elif source.is_listed:  # a list such as `find` makes has every folder in it
            continue
        below = beneath(paths, source.path)
        files = [path for path in below if old.kind(path) != FOLDER] or below
        if not gone.isdisjoint(files) and all(path in gone or is_excluded(path) for path in files):
            return source
    return None


def _make_way(old: MergeInput, kinds: dict[bytes, int], report: Report) -> Changes:
    """Drops what the new entries replace, and what cannot stand above or beneath them."""
    replaced = kinds.keys() & old.entries.keys()
    for parent in sorted({path.rpartition(b"/")[0] for path in kinds}):
        path = parent
        while path and path not in kinds and path not in old.entries:
            path = path.rpartition(b"/")[0]
        if path and path not in kinds and path not in old.dropped and old.kind(path) != FOLDER:
            report.warn(f"{shown(path)}: removed from the archive: it has to be a folder now")
            old.dropped.add(path)
    paths: list[bytes] | None = None
    for path in sorted(path for path, kind in kinds.items() if kind != FOLDER):
        # Only a path that was a folder, with a row or without, can have entries beneath it.
        old_kind = old.kind(path) if path in replaced else FOLDER
        if old_kind == FILE != kinds[path]:
            kind = KIND_NAMES[kinds[path]]
            report.warn(f"{shown(path)} is a {kind} now, so the file's stored content had to go")
        elif old_kind == FOLDER:
            paths = sorted(old.entries.keys() - old.dropped) if paths is None else paths
            if inside := beneath(paths, path):
                count = counted(len(inside), "entry", "entries")
                report.warn(f"{shown(path)} is no longer a folder, so the {count} in it had to go")
                old.dropped.update(inside)
    removed = old.dropped - replaced
    old.dropped |= replaced
    added = kinds.keys() - replaced
    return Changes(*(sorted(group, key=path_key) for group in (added, replaced, removed)))
