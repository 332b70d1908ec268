"""Compares two archives.

Their catalogs decide all but the content of files that have the same size. Those are cut into
runs that each side stores in one piece. A run that both take from the same place, as two nights
mostly do, is equal unseen. Each side decodes the others in the order in which it stores them, and
their SHA-256 digests are compared: so one pass is enough, however the two orders differ.
"""

from __future__ import annotations

from hashlib import sha256

from archiver.base.pipeline import Pipeline
from archiver.checking.changes import LACKS_CONTENT, Rules
from archiver.checking.comparing import Difference
from archiver.reading.chain.extents import Extents
from formats.container.catalog import FAILED, FILE, FOLDER, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.base.reporting import Report
    from archiver.reading.chain.store import ChainStore
    from archiver.reading.reader import Reader

_LONGEST_RUN = 1 << 20
_BATCH_SIZE = 8 << 20
_MOST_BATCHES = 4  # in flight

_Run = tuple[int, int]  # its address in a chain, and its size


def compare_archives(
    old: Reader,
    new: Reader,
    is_ignored: Callable[[bytes, bool], bool],
    threads: int,
    report: Report,
) -> Iterator[Difference]:
    """Yields the differences in no fixed order. Both inputs must be able to seek."""
    rules = Rules(old.header.flags, new.header.flags)
    old_store, new_store = old.merged(), new.merged()
    _verify_copies(old_store, new_store)
    undecided = []  # for each file: its path, its runs, and its changes if those are equal or not
    for old_row, new_row in _pairs(old_store, new_store):
        rows = [row for row in (old_row, new_row) if row]
        path = rows[0].path
        if all(is_ignored(path, row.kind == FOLDER) for row in rows):
            continue
        report.count(path, 0)
        report.show(0, path)
        if not (old_row and new_row):
            yield Difference(path, "missing" if old_row else "extra")
        elif (old_row.flags | new_row.flags) & FAILED:
            yield Difference(path, "changed", LACKS_CONTENT)
        elif old_row.kind != FILE or new_row.kind != FILE or old_row.size != new_row.size:
            if changes := rules.changes(old_row, new_row, old_row.kind != FILE):
                yield Difference(path, "changed", changes)
        elif runs := list(unshared_runs(old_store, new_store, path)):
            verdicts = [rules.changes(old_row, new_row, is_same) for is_same in (False, True)]
            undecided.append((path, runs, verdicts))
        elif changes := rules.changes(old_row, new_row, True):
            yield Difference(path, "changed", changes)
    old_runs, new_runs = ({p[side] for _, runs, _ in undecided for p in runs} for side in (0, 1))
    report.total_bytes = sum(size for runs in (old_runs, new_runs) for _, size in runs)
    old_digests = _digests(old_store, old_runs, threads, report)
    new_digests = _digests(new_store, new_runs, threads, report)
    for path, runs, verdicts in undecided:
        if changes := verdicts[all(old_digests[a] == new_digests[b] for a, b in runs)]:
            yield Difference(path, "changed", changes)


def _verify_copies(old: ChainStore, new: ChainStore) -> None:
    """Checks the frames, without decoding them, if the sides have two copies of one archive.

    Their indexes are the same, yet one of them may be damaged.
    """
    files = {layer.records.fingerprint(): layer.records.input.identities for layer in old.layers}
    for layer in new.layers:
        others = files.get(layer.records.fingerprint())
        if others is not None and (others != layer.records.input.identities or not any(others)):
            old.verify_bases()
            new.verify_bases()
            return


def _pairs(old: ChainStore, new: ChainStore) -> Iterator[tuple[Row | None, Row | None]]:
    """Yields the last rows that the two trees have for each path."""
    at, new_keys = 0, new.tree.keys
    for number, key in enumerate(old.tree.keys):
        while at < len(new_keys) and new_keys[at] < key:
            yield None, _last_row(new, at)
            at += 1
        is_in_both = at < len(new_keys) and new_keys[at] == key
        yield _last_row(old, number), _last_row(new, at) if is_in_both else None
        at += is_in_both
    for rest in range(at, len(new_keys)):
        yield None, _last_row(new, rest)


def _last_row(store: ChainStore, number: int) -> Row:
    rows = store.tree.rows
    return rows.table.row(rows.of_entry(store.tree.entries[number])[-1])


def unshared_runs(old: ChainStore, new: ChainStore, path: bytes) -> Iterator[tuple[_Run, _Run]]:
    """Yields the pairs of runs that must be equal for two files of one size to be."""
    old_origin, new_origin = old.origin_of(path), new.origin_of(path)
    assert old_origin is not None and new_origin is not None, "both are whole files"
    if old_origin == new_origin:
        return
    old_file, new_file = _extents(old, path), _extents(new, path)
    old_parts, new_parts, position = list(reversed(old_origin)), list(reversed(new_origin)), 0
    while old_parts and new_parts:
        size = min(old_parts[-1][2], new_parts[-1][2])
        if _take(old_parts, size) != _take(new_parts, size):
            for start in range(position, position + size, _LONGEST_RUN):
                part = min(_LONGEST_RUN, position + size - start)
                yield _run_at(old_file, start, part), _run_at(new_file, start, part)
        position += size


def _take(parts: list[tuple[int, int, int]], size: int) -> tuple[int, int]:
    """Takes bytes from the last part of an origin, and returns where they are stored."""
    segment, start, available = parts.pop()
    if available > size:  # a hole has a negative start, which is the same all along
        parts.append((segment, start + size if start >= 0 else start, available - size))
    return segment, start


def _extents(store: ChainStore, path: bytes) -> Extents:
    entry = store.tree.find(path)
    assert entry is not None
    return store.tree.rows.of_file(entry)


def _run_at(file: Extents, offset: int, size: int) -> _Run:
    part = Extents()
    part.add_part(file, offset, size)
    return part.addresses[0], size


def _digests(store: ChainStore, runs: set[_Run], threads: int, report: Report) -> dict[_Run, bytes]:
    pool = store.frames.cache.pool

    def digest(batch: list[_Run]) -> dict[_Run, bytes]:
        extents, found, position = Extents(), {}, 0
        for address, size in batch:
            extents.add(size, address)
        buffer = pool.take(_BATCH_SIZE)
        store.read_extents(extents, buffer[: extents.size])
        for address, size in batch:
            found[address, size] = sha256(buffer[position : position + size]).digest()
            position += size
        pool.give_back(buffer)
        return found

    digests: dict[_Run, bytes] = {}
    threads *= store.frames.records.input.suits_workers
    with Pipeline(lambda: digest, threads) as pipeline:
        for found in pipeline.map(_batches(sorted(runs)), lambda _: 1 / _MOST_BATCHES):
            digests |= found
            report.content_bytes += sum(size for _, size in found)
            report.show_again()
    return digests


def _batches(runs: Iterable[_Run]) -> Iterator[list[_Run]]:
    batch: list[_Run] = []
    room = _BATCH_SIZE
    for run in runs:
        if run[1] > room:
            yield batch
            batch, room = [], _BATCH_SIZE
        batch.append(run)
        room -= run[1]
    if batch:
        yield batch
