"""Merges the layers of a chain into one tree, and resolves their references on the way."""

from __future__ import annotations

from array import array
from bisect import bisect_left

from archiver.base.names import shown
from archiver.reading.chain.extents import LOST, Extents
from archiver.reading.chain.rows import EXTENT_COST
from formats.container.catalog import (
    FAILED,
    FOLDER,
    REMOVED_ENTRY,
    REMOVED_TREE,
    path_key,
    path_keys,
)
from formats.container.references import renamed
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.chain.rows import Layer, Rows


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
        """Puts a layer on top. Between its rows, the tree is copied in slices."""
        self._resolve_references(layer)
        for first, after in layer.gaps:  # what is lost there may have replaced any of these
            lost = slice(bisect_left(self.keys, first), bisect_left(self.keys, after))
            del self.keys[lost], self.entries[lost]
        rows, table = self.rows, self.rows.table
        old_keys, old_entries = self.keys, self.entries
        keys: list[bytes] = []
        entries = array("q")
        done = 0
        for entry in layer.entries:
            key, kind = path_key(table.paths[entry]), table.kinds[entry]
            at = bisect_left(old_keys, key, done)
            if at > done:
                keys += old_keys[done:at]
                entries += old_entries[done:at]
            done = at
            # No path has a zero byte, so these keys are the entry's and those beneath it.
            end = bisect_left(old_keys, key + b"\1", at)
            if kind in (FOLDER, REMOVED_ENTRY):
                end = at + (end > at and old_keys[at] == key)
            elif end > at and table.flags[entry] and self._has_failed(entry):
                continue  # the version of the base stays
            for hidden in old_entries[at:end] if rows.extents else ():
                self._forget(hidden)
            done = end
            if kind in (REMOVED_TREE, REMOVED_ENTRY) or entry in rows.incomplete:
                continue
            if keys and table.kinds[entries[-1]] != FOLDER and key.startswith(keys[-1] + b"\0"):
                del keys[-1], entries[-1]  # nothing lies beneath an entry that is no folder
            keys.append(key)
            entries.append(entry)
        self.keys, self.entries = keys + old_keys[done:], entries + old_entries[done:]

    def _has_failed(self, entry: int) -> bool:
        return bool(self.rows.table.flags[self.rows.of_entry(entry)[-1]] & FAILED)

    def _resolve_references(self, layer: Layer) -> None:
        """Turns them into extents. Those of the base are resolved already, so nothing recurses."""
        rows, name = self.rows, layer.records.name
        files: dict[int, Extents] = {}  # the large ones, which many rows may refer to
        for row, (checksum, references) in layer.references.items():
            path, extents = rows.table.paths[row], Extents()
            position, address, last_renaming = 0, rows.addresses[row], None
            source, source_size = extents, 0
            for start, size, renaming, offset in references:
                if start > position:
                    extents.add(start - position, address)
                    address += start - position
                if renaming is not last_renaming:
                    last_renaming = renaming
                    source = self._source(renamed(path, renaming), files)
                    source_size = source.sizes[0] if len(source.sizes) == 1 else source.starts[-1]
                if offset + size <= source_size:
                    extents.add_part(source, offset, size)
                elif layer.records.is_salvage:
                    extents.add(size, LOST)
                else:
                    message = (
                        f"{name} is damaged: its base lacks the bytes that {shown(path)} needs"
                    )
                    raise DamagedArchive(message, "`hz unpack --salvage` restores the others.")
                position = start + size
            extents.add(rows.lengths[row] - position, address)
            rows.spend(EXTENT_COST * len(extents.sizes), name)
            rows.extents[row], rows.checksums[row] = extents, checksum
        layer.references = {}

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

    def _forget(self, entry: int) -> None:
        """Frees the extents of an entry that a layer hides, so that they do not pile up."""
        rows = self.rows
        for row in rows.of_entry(entry) if entry not in rows.referred_to else ():
            if extents := rows.extents.pop(row, None):
                rows.cost -= EXTENT_COST * len(extents.sizes)
