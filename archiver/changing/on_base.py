"""`pack --base`: compare the sources with the base, and pack what differs into a layer."""

from __future__ import annotations

import os
from contextlib import closing, suppress

from archiver.base.names import shown
from archiver.changing.differences import Differences
from archiver.changing.merge_inputs import MergeInput
from archiver.fs.folders import identity
from archiver.packing.layer.base import OpenBase, open_base
from archiver.packing.layer.builder import LayerPlan, open_layer
from archiver.packing.pack import catalog_preparer, header_for, source_date, warn_if_hollow
from archiver.sources.disk.paths import in_order
from archiver.sources.disk.walk import Walk
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.output import check_output, open_output
from formats.container.catalog import NANOSECONDS, path_key
from formats.container.records import REPRODUCIBLE
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Set

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.changing.options import ChangeOptions
    from archiver.sources.disk.paths import SourcePath
    from archiver.storage.streams import Writable


def pack_on_base(
    sources: list[SourcePath],
    base_path: bytes,
    target: bytes | Writable,
    options: PackOptions,
    change: ChangeOptions,
    report: Report,
    on_gone: Callable[[bytes], object] = lambda _: None,
) -> list[bytes]:
    """Returns the paths of the entries that differ. `change` says what is not as in the base.

    A dry run calls `on_gone` with each path of the base that the new tree would lack.
    """
    sources = in_order(sources, options.dereference)
    with open_base(base_path, change.keys, target) as base:
        protection = change.protection_after(base.protection())
        protection.check(reproducible=options.reproducible)
        is_secret = any(layer.records.input.file_key for layer in base.chain.layers)
        if is_secret and not (protection.encrypted or change.no_encrypt):
            report.warn(
                f"the new archive is not encrypted, since {base.reader.name} is not, but an "
                "earlier base is. Say --encrypt, --recipient or --no-encrypt"
            )
        header = base.header(change.level, options.frame_size, report)
        header = header._replace(flags=header_for(sources, options).flags)
        keys = change.keys.knowing(base.reader.input.passphrase)
        if change.dry_run:
            check_output(target, sources, options.force, protection, keys, warn=report.warn)
            plan = _plan(base, sources, ArchiveFiles.at(target), options, report)
            for row in plan.stored.values():
                report.count(row.path, row.size)
            for path in sorted(plan.gone, key=path_key):
                on_gone(path)
            return sorted(plan.stored, key=path_key)
        force, prepare = options.force, catalog_preparer(options)
        with open_output(target, sources, force, protection, warn=report.warn, keys=keys) as output:
            plan = _plan(base, sources, output.files, options, report, output.name)
            header = base.with_key(header, output, protection)
            with open_layer(plan, output, header, options.threads, report, prepare) as builder:
                walk = Walk(sources, options, report, output.files, only=plan.stored.keys())
                unmet = set(plan.stored)
                with closing(walk.read(builder.space, builder.threads)) as batches:
                    for batch in batches:
                        unmet.difference_update(batch.rows.paths)
                        builder.add_batch(batch)
            for path in sorted(path for path in unmet if not _is_among(path, walk.unread)):
                report.problem(path, "not packed: it has vanished")
            base.require_unchanged()
    report.archive_bytes = output.size
    warn_if_hollow(sources, options, report)
    return sorted(plan.stored, key=path_key)


def _plan(
    base: OpenBase,
    sources: list[SourcePath],
    output_files: ArchiveFiles,
    options: PackOptions,
    report: Report,
    output_name: bytes = b"",
) -> LayerPlan:
    """All that the walk does not meet is gone, unless it could not be read."""
    old = MergeInput(base.reader)
    if base.reader.header.flags & REPRODUCIBLE:  # its times prove nothing
        options = options._replace(reread=True)
    differences = Differences(old, sources, options, report, output_files, output_name)
    stored = differences.changed
    if options.reproducible:  # the times on disk must not steer the search for old versions
        time = source_date() * NANOSECONDS
        stored = {path: row._replace(mtime_ns=time) for path, row in stored.items()}
    gone = {path for path in differences.unmet if not _is_among(path, differences.unread)}
    for path in _bases_among(stored.keys(), base, sources, options):
        report.warn(f"{shown(path)}: left out: the archive builds on it")
        del stored[path]
        gone.update(old.entries.keys() & [path])
    return LayerPlan(base.chain, stored, gone)


def _is_among(path: bytes, trees: Set[bytes]) -> bool:
    """Whether it is one of these paths, or lies beneath one."""
    while trees and path and path not in trees:
        path = path.rpartition(b"/")[0]
    return path in trees


def _bases_among(
    paths: Set[bytes], base: OpenBase, sources: list[SourcePath], options: PackOptions
) -> list[bytes]:
    """Finds the chain's own files in the sources. Each night would hold all nights before it."""
    names = {os.path.basename(layer.records.input.name) for layer in base.chain.layers}
    names.add(os.path.basename(os.path.realpath(base.reader.input.name)))
    suspects = [p for p in paths if (n := p.rpartition(b"/")[2]) in names or n[:-4] in names]
    if not suspects:
        return []
    from archiver.sources.disk.left_out import LeftOut

    found, left_out, files = [], LeftOut(sources, options), base.chain.files
    for path in sorted(suspects):
        if located := left_out.locate(path):
            with suppress(OSError):
                if identity(os.lstat(os.path.join(located[0].location, located[1]))) in files:
                    found.append(path)
    return found
