"""`convert --base`: compares two archives by content, and writes what differs as a layer."""

from __future__ import annotations

from collections import defaultdict

from archiver.checking.pairing import unshared_runs
from archiver.packing.layer.builder import LayerPlan
from archiver.reading.chain.extents import Extents
from archiver.sources.entries import SourceEntry
from formats.container.catalog import CHANGED, SHARED, Place, Row
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.reporting import Report
    from archiver.reading.chain.store import ChainStore


class _Entry(NamedTuple):
    row: Row  # its last
    content: Place
    first_name: bytes  # its own path, unless it is a hard link


class ArchiveDifferences:
    """The times in a tar or a zip prove nothing, so equal files are compared byte by byte."""

    def __init__(self, new: ChainStore, base: ChainStore, report: Report) -> None:
        self._new, self._base = new, base
        self._entries, old = _entries_of(new), _entries_of(base)
        old_names = _names_by_first(old, self._entries)
        stored: dict[bytes, Row] = {}
        for names in _names_by_first(self._entries, self._entries).values():
            # The names of one file are written all together, or not at all.
            is_same = names[0] in old and old_names[old[names[0]].first_name] == names
            is_same = is_same and all(
                _metadata(self._entries[p]) == _metadata(old[p]) for p in names
            )
            if not (is_same and self._has_same_bytes(self._entries[names[0]].row)):
                stored.update((path, self._entries[path].row) for path in names)
            report.show(0, names[0])
        self.plan = LayerPlan(base, stored, old.keys() - self._entries.keys())

    def entries(self) -> Iterator[SourceEntry]:
        """Yields those of the plan, in path order."""
        linked = {
            entry.first_name for path, entry in self._entries.items() if entry.first_name != path
        }
        for path, (row, content, first_name) in self._entries.items():
            if path not in self.plan.stored:
                continue
            details = row.details.__copy__()
            details.content, details.link, details.link_path = None, None, b""
            row = row._replace(
                flags=row.flags & CHANGED | SHARED * (path in linked), details=details
            )
            if first_name == path:
                yield SourceEntry(row, self._new.chunks(content, row.size))
            else:
                yield SourceEntry(row, link=first_name)

    def _has_same_bytes(self, row: Row) -> bool:
        """Holes, and runs that both sides take from the same place, are not read."""
        runs = unshared_runs(self._base, self._new, row.path) if row.size else ()
        return all(_read(self._base, *old) == _read(self._new, *new) for old, new in runs)


def _read(store: ChainStore, address: int, size: int) -> bytearray:
    extents, data = Extents(), bytearray(size)
    extents.add(size, address)
    store.read_extents(extents, memoryview(data))
    return data


def _entries_of(store: ChainStore) -> dict[bytes, _Entry]:
    entries = {}
    for segment in store.segments:
        for number in segment.catalog.entries():
            row, place = segment.catalog.row(number), segment.place(number)
            assert place, "a made-up segment knows where each file began"
            first_name = row.details.link_path or row.path
            entries[row.path] = _Entry(row, row.details.content or place, first_name)
    return entries


def _names_by_first(
    entries: dict[bytes, _Entry], staying: dict[bytes, _Entry]
) -> dict[bytes, list[bytes]]:
    names = defaultdict(list)
    for path, entry in entries.items():
        if path in staying:
            names[entry.first_name].append(path)
    return names


def _metadata(entry: _Entry) -> tuple[object, ...]:
    row, details = entry.row, entry.row.details
    described = details.target, details.device, sorted(details.attributes)
    return row.kind, row.flags & CHANGED, row[3:-1], described
