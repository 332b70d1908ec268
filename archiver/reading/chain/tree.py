"""Merges the layers of a chain into one tree, and resolves their references on the way."""

from __future__ import annotations

from array import array
from bisect import bisect_left

from archiver.base.names import shown
from archiver.reading.chain.extents import LOST, Extents
from archiver.reading.chain.rows import EXTENT_COST, too_large
from formats.container.catalog import (
    FAILED,
    FOLDER,
    REMOVED_ENTRY,
    REMOVED_TREE,
    SHARED,
    path_key,
    path_keys,
)
from formats.container.references import renamed
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.reading.chain.rows import Layer, Rows
    from formats.container.catalog import Reference

# With references from this share of the entries, a dict of all paths is quicker than searching.
_SHARE_FOR_A_DICT = 16


class Tree:
    """The entries that count, in path order, each as the number of its first row."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.entries = array("q")
        self.keys: list[bytes] = []  # the `path_key` of each

    def find(self, path: bytes) -> int | None:
        key = path_key(path)
        at = bisect_left(self.keys, key)
        return self.entries[at] if at < len(self.keys) and self.keys[at] == key else None

    def start_with(self, layer: Layer) -> None:
        """Takes the entries of an archive that has no base."""
        self.entries = layer.entries
        self.keys = path_keys(list(map(self.rows.table.paths.__getitem__, layer.entries)))
        if layer.any_order or self.rows.incomplete:
            last = dict(zip(self.keys, self.entries, strict=True))  # later entries supersede
            self.keys = sorted(key for key in last if last[key] not in self.rows.incomplete)
            self.entries = array("q", map(last.__getitem__, self.keys))

    def apply(self, layer: Layer) -> None:
        """Puts a layer on top. Rows that meet none of the other side are taken in slices."""
        self._resolve_references(layer)
        for first, after in layer.gaps:  # what is lost there may have replaced any of these
            lost = slice(bisect_left(self.keys, first), bisect_left(self.keys, after))
            del self.keys[lost], self.entries[lost]
        table, incomplete = self.rows.table, self.rows.incomplete
        old_keys, old_entries, new_entries = self.keys, self.entries, layer.entries
        new_keys = path_keys(list(map(table.paths.__getitem__, new_entries)))
        only_hiding = [
            number
            for number, entry in enumerate(new_entries)
            if table.kinds[entry] >= REMOVED_TREE or entry in incomplete
        ] + [len(new_entries)]
        keys: list[bytes] = []
        entries = array("q")
        done = number = 0
        while number < len(new_entries):
            key, entry = new_keys[number], new_entries[number]
            next_hiding = only_hiding[bisect_left(only_hiding, number)]
            number += 1
            at = bisect_left(old_keys, key, done)
            keys += old_keys[done:at]
            entries += old_entries[done:at]
            # No path has a zero byte, so these keys are the entry's and those beneath it.
            done = bisect_left(old_keys, key + b"\1", at)
            if table.kinds[entry] in (FOLDER, REMOVED_ENTRY):
                done = at + (done > at and old_keys[at] == key)
            elif done > at and table.flags[entry] and self._has_failed(entry):
                done = at  # the version of the base stays
                continue
            self._forget(old_entries[at:done])
            if next_hiding < number:
                continue
            if keys and table.kinds[entries[-1]] != FOLDER and key.startswith(keys[-1] + b"\0"):
                del keys[-1], entries[-1]  # nothing lies beneath an entry that is no folder
            # Of the rows before the next old key, only the last can hide that one.
            stop = next_hiding
            if done < len(old_keys):
                stop = max(min(stop, bisect_left(new_keys, old_keys[done], number) - 1), number)
            keys += new_keys[number - 1 : stop]
            entries += new_entries[number - 1 : stop]
            number = stop
        self.keys, self.entries = keys + old_keys[done:], entries + old_entries[done:]

    def _has_failed(self, entry: int) -> bool:
        return bool(self.rows.table.flags[self.rows.of_entry(entry)[-1]] & FAILED)

    def _resolve_references(self, layer: Layer) -> None:
        """Turns them into extents. Those of the base are resolved already, so nothing recurses."""
        rows, table = self.rows, self.rows.table
        find: Callable[[bytes], int | None] = self.find
        if len(layer.references) > len(self.keys) // _SHARE_FOR_A_DICT:
            paths = map(table.paths.__getitem__, self.entries)
            find = dict(zip(paths, self.entries, strict=True)).get
        files: dict[int, Extents] = {}  # the long ones, which many rows may refer to
        rows.budget.begin_layer(sum([len(found[2]) for found in layer.references.values()]))
        for row, (checksum, _, references) in layer.references.items():
            rows.checksums[row] = checksum
            _, size, (strip, prefix), offset = references[0]
            source = find(prefix + table.paths[row][strip:]) if size == rows.lengths[row] else None
            # The fast path, for a file that has only moved: one run of the base is all of it.
            if (
                source is not None
                and offset + size <= rows.lengths[source]
                and table.flags[source] <= SHARED
                and source not in rows.extents
            ):
                rows.addresses[row] = rows.addresses[source] + offset
            else:
                rows.extents[row] = extents = self._extents_of(row, references, layer, files)
                rows.budget.spend(len(extents.sizes))
                rows.spend(EXTENT_COST * len(extents.sizes), layer.records.name)
        layer.references = {}

    def _extents_of(
        self, row: int, references: list[Reference], layer: Layer, files: dict[int, Extents]
    ) -> Extents:
        rows, extents = self.rows, Extents()
        path, position, address = rows.table.paths[row], 0, rows.addresses[row]
        source, last_renaming = extents, None
        room = rows.budget.room()
        for start, size, renaming, offset in references:
            extents.add(start - position, address)
            address, position = address + start - position, start + size
            if renaming is not last_renaming:
                source, last_renaming = self._source(renamed(path, renaming), files), renaming
            if offset + size <= source.size:
                extents.add_part(source, offset, size)
                if len(extents.sizes) > room:
                    raise too_large(layer.records.name)
            elif layer.records.is_salvage:
                extents.add(size, LOST)
            else:
                raise DamagedArchive(
                    f"{layer.records.name} is damaged: its base lacks bytes of {shown(path)}",
                    "`hz unpack --salvage` restores the other files.",
                )
        extents.add(rows.lengths[row] - position, address)
        return extents

    def _source(self, path: bytes, files: dict[int, Extents]) -> Extents:
        """Returns the extents of a file of the tree, or none if there is no such file."""
        rows, entry = self.rows, self.find(path)
        if entry is None:
            return Extents()
        if not rows.table.flags[entry] and entry not in rows.table.details:
            return rows.of_row(entry)
        if (holder := rows.holder(entry)) not in files:
            files[holder] = rows.of_file(holder) if rows.is_file(holder) else Extents()
        return files[holder]

    def _forget(self, hidden: array[int]) -> None:
        """Frees the extents of entries that a layer hides, so that they do not pile up."""
        rows, flags = self.rows, self.rows.table.flags
        for entry in hidden:
            if (entry in rows.extents or flags[entry]) and entry not in rows.referred_to:
                for row in filter(rows.extents.__contains__, rows.of_entry(entry)):
                    count = len(rows.extents.pop(row).sizes)
                    rows.cost -= EXTENT_COST * count
                    rows.budget.held -= count
