"""The segment builder for a layer: it adds the removals, and has references found in each draft."""

from __future__ import annotations

from bisect import bisect_left
from contextlib import contextmanager

from archiver.packing.builder import SegmentBuilder
from archiver.packing.layer.references import ReferenceFinder
from archiver.packing.packer import open_packer
from formats.container.catalog import (
    FOLDER,
    REMOVED_ENTRY,
    REMOVED_TREE,
    Row,
    is_inside,
    path_key,
    path_keys,
)
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Mapping, Set

    from archiver.base.reporting import Report
    from archiver.packing.drafts import Draft
    from archiver.packing.packer import Packer
    from archiver.reading.chain.store import ChainStore
    from archiver.sources.disk.batches import Batch
    from archiver.sources.entries import SourceEntry
    from archiver.storage.output import Output
    from formats.container.catalog import Catalog
    from formats.container.records import Header


class LayerPlan(NamedTuple):
    base: ChainStore
    stored: Mapping[bytes, Row]  # the entries that are new or differ; no other may be added
    gone: Set[bytes]  # the base's paths that the new tree lacks

    def removals(self) -> list[tuple[bytes, int]]:
        """Returns the paths and kinds of the fewest rows that remove all that is gone."""
        old, new = self.base.tree.keys, sorted(path_keys(list(self.stored)))
        paths = sorted(self.gone, key=path_key)
        gone, found, number = path_keys(paths), [], 0
        while number < len(paths):
            path, key = paths[number], gone[number]
            count = _count_inside(gone, key)
            is_tree = count == _count_inside(old, key) and not _count_inside(new, key)
            if not self.replaced_folder_above(path):
                found.append((path, REMOVED_TREE if is_tree else REMOVED_ENTRY))
            number += count if is_tree else 1
        return found

    def replaced_folder_above(self, path: bytes) -> bytes | None:
        """Finds a folder above it that has become something else, which takes its content away."""
        while path := path.rpartition(b"/")[0]:
            if path in self.stored and self.stored[path].kind != FOLDER:
                return path
        return None


def _count_inside(keys: list[bytes], key: bytes) -> int:
    return bisect_left(keys, key + b"\1") - bisect_left(keys, key)


class LayerBuilder(SegmentBuilder):
    """Takes the entries of the plan in path order, through `add_batch` or `add_entry`."""

    def __init__(self, plan: LayerPlan, packer: Packer, frame_size: int) -> None:
        finder = ReferenceFinder(plan.base, plan.stored, plan.gone, packer.threads)

        def push(draft: Draft) -> None:
            finder.cut(draft)
            packer.push(draft)

        super().__init__(frame_size, packer.pool, push, any_order=False)
        self.threads = packer.threads
        self._removals = plan.removals()[::-1]
        self._last_leaf: bytes | None = None  # the latest path that is no folder

    def add_entry(self, entry: SourceEntry) -> None:
        self.remove_before(entry.row.path)
        super().add_entry(entry)
        self._note(entry.row.path, entry.row.kind)

    def add_batch(self, batch: Batch) -> None:
        rows = batch.rows
        if batch.entry:
            self.remove_before(rows.paths[0])
        if not self._has_removal_before(rows.paths[-1]):
            super().add_batch(batch)
            self._note(rows.paths[-1], rows.kinds[-1])
            return
        # A removal may end the draft in whose buffer the batch's bytes stand.
        data, start = memoryview(bytes(self.space().buffer[: sum(rows.sizes)])), 0
        for row in map(rows.row, range(len(rows))):
            self.remove_before(row.path)
            self.add(row, [(0, data[start : start + row.size])])
            self._note(row.path, row.kind)
            start += row.size

    def remove_before(self, path: bytes | None) -> None:
        """Adds the removals that sort before a path, or all that are left."""
        while self._removals and (path is None or self._has_removal_before(path)):
            removed, kind = self._removals.pop()
            # A folder may have become a file since the plan was made.
            if not (self._last_leaf and is_inside(removed, self._last_leaf)):
                last = self._row  # with other owners, the draft might have to end
                self.add(Row(removed, kind, 0, 0, 0, last.uid, last.gid, 0, last.user, last.group))

    def _has_removal_before(self, path: bytes) -> bool:
        return bool(self._removals) and path_key(self._removals[-1][0]) < path_key(path)

    def _note(self, path: bytes, kind: int) -> None:
        if kind != FOLDER:
            self._last_leaf = path


@contextmanager
def open_layer(
    plan: LayerPlan,
    output: Output,
    header: Header,
    threads: int | None,
    report: Report,
    prepare: Callable[[Catalog], None] = lambda _: None,
) -> Iterator[LayerBuilder]:
    """Leaving without an error finishes the archive. The report then counts the whole tree."""
    on_entry, written = report.on_entry, set()

    def note_entry(path: bytes) -> None:
        if path in plan.stored:
            written.add(path)
            if on_entry:
                on_entry(path)
        else:
            report.entries -= 1  # a removal

    report.restart()
    report.total_bytes = sum(row.size for row in plan.stored.values())
    report.on_entry = note_entry
    try:
        with open_packer(output, header, threads, report, prepare) as packer:
            builder = LayerBuilder(plan, packer, header.frame_size)
            yield builder
            builder.remove_before(None)
            builder.flush()
    finally:
        report.on_entry = on_entry
    # A folder stays, with all beneath it, if the file in its place could not be read.
    gone = {p for p in plan.gone if not (top := plan.replaced_folder_above(p)) or top in written}
    count_unchanged(plan.base, written | gone, report)


def count_unchanged(base: ChainStore, others: Set[bytes], report: Report) -> None:
    """Adds the base's entries to the report, but for those with these paths."""
    for catalog in (segment.catalog for segment in base.segments):
        paths = catalog.paths
        kept = [number for number in catalog.entries() if paths[number] not in others]
        report.entries += len(kept)
        report.content_bytes += sum(map(catalog.sizes.__getitem__, kept))
