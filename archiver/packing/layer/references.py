"""Cuts out of each draft the bytes that the base has, and puts references into its catalog.

Every decision follows from the content and the base alone, whatever the number of threads.
"""

from __future__ import annotations

from bisect import bisect_right
from functools import cached_property, lru_cache
from itertools import accumulate, groupby

from archiver.base.pipeline import Pipeline
from archiver.packing.layer.delta import OldBytes
from archiver.packing.layer.old_versions import OldVersions
from archiver.reading.chain.extents import Extents
from archiver.reading.chain.rows import EXTENT_COST, cost_of
from formats.codec.frame import NATIVE
from formats.container.catalog import CONTINUED, UNFINISHED, Reference
from formats.container.checksum import checksum
from formats.container.limits import MAX_REFERENCES
from formats.container.references import renaming_between
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Mapping, Set

    from archiver.packing.drafts import Draft
    from archiver.packing.layer.search import BaseSearch, Found, Gap
    from archiver.reading.chain.store import ChainStore
    from formats.container.catalog import Piece, Row

# Below these, the bytes themselves take less than a reference does, or a row's checksum.
_SHORTEST_MATCH = 24
_SMALLEST_FILE = 32
# Of a larger old version, only the part around the expected place is searched at first.
_SLACK = 1 << 20
# The paths in a catalog's references. With this, it stays within the format's limit.
_MOST_RENAMING_TEXT = 1 << 20
# To search the whole base is to decode it. That takes new bytes of this share of it, a smaller
# share if they are very many, or a base so small that it hardly costs time.
_SHARE_TO_SEARCH = 32
_SHARE_FOR_MANY, _MANY = 512, 64 << 20
_SMALL_BASE, _LEAST_FOR_SMALL_BASE = 32 << 20, 4 << 10


class _Part(NamedTuple):
    """The part of a file that one draft has."""

    file: Row  # as it was when the differences were found
    pieces: list[Piece]
    start: int
    content: memoryview
    old_version: int | None  # the likeliest


class ReferenceFinder:
    """`stored` has the entries that the layer will hold, and `gone` the base's paths that go."""

    def __init__(
        self, base: ChainStore, stored: Mapping[bytes, Row], gone: Set[bytes], threads: int
    ) -> None:
        self._base, self._rows, self._stored, self._threads = base, base.tree.rows, stored, threads
        self._old_versions = versions = OldVersions(base.tree, stored, gone)
        self._extents_of = lru_cache(maxsize=64)(self._rows.of_file)
        files = (row for row in stored.values() if row.size >= _SMALLEST_FILE)
        self._likeliest = {row.path: next(versions.of(row), None) for row in files}
        # The bytes that no old version explains: those of new files, and others as they turn up.
        self._unexplained = sum(stored[p].size for p, old in self._likeliest.items() if old is None)
        self._is_searched: set[int | None] = set()  # files of the base, and None for all of it
        # Of a file that goes on in the next draft: its old version, and how far that has shifted.
        self._carried: tuple[int, int] | None = None

    def cut(self, draft: Draft) -> None:
        catalog, content = draft.catalog, draft.content
        pieces = list(map(catalog.pieces, range(len(catalog))))
        starts = list(accumulate((sum([p.size for p in row]) for row in pieces), initial=0))
        if not catalog.flags[0] & CONTINUED:
            self._carried = None
        parts = [
            self._part(path, pieces[row], starts[row], content[starts[row] : starts[row + 1]])
            for row, path in enumerate(catalog.paths)
            if starts[row + 1] - starts[row] >= _SMALLEST_FILE
        ]
        found = self._in_old_versions(parts)
        found = sorted(found + self._in_whole_base(content, parts, found))
        if catalog.flags[-1] & UNFINISHED:
            self._carry(pieces[-1], starts[-2], found, is_same_file=len(catalog) == 1)
        self._remove(draft, starts, found[:MAX_REFERENCES])

    def _part(self, path: bytes, pieces: list[Piece], start: int, content: memoryview) -> _Part:
        file = self._stored[path]
        if path not in self._likeliest:  # it has grown, or is a stream whose size was not known
            self._likeliest[path] = next(self._old_versions.of(file), None)
        return _Part(file, pieces, start, content, self._likeliest[path])

    def _in_old_versions(self, parts: list[_Part]) -> list[Found]:
        """Files whose old versions begin in the same frame go to the same worker."""
        rows = self._rows

        def frame_of(part: _Part) -> int:
            assert part.old_version is not None
            return bisect_right(
                rows.segment_addresses, self._extents_of(part.old_version).addresses[0]
            )

        def work(group: list[_Part]) -> list[Found]:
            return [run for part in group for run in self._best_delta(part)]

        known = sorted((part for part in parts if part.old_version is not None), key=frame_of)
        groups = [list(group) for _, group in groupby(known, frame_of)]
        with Pipeline(lambda: work, self._threads if len(groups) > 1 else 1) as pipeline:
            return sorted(run for runs in pipeline.map(groups) for run in runs)

    def _best_delta(self, part: _Part) -> list[Found]:
        assert part.old_version is not None
        carried = None if part.start else self._carried
        first, shift = carried or (part.old_version, 0)
        best, tried = self._delta(part, first, shift), {first}
        if _size_of(best) < len(part.content) // 2:
            for entry in self._old_versions.of(part.file):
                if entry not in tried and _size_of(best) < len(part.content) // 2:
                    tried.add(entry)
                    best = max(best, self._delta(part, entry, 0), key=_size_of)
        return best

    def _delta(self, part: _Part, entry: int, shift: int) -> list[Found]:
        extents, found, start = self._extents_of(entry), [], 0
        old_size = extents.size
        for offset, size in part.pieces:
            slack = _SLACK if size == part.file.size else min(size // 4, _SLACK)
            first, end = (
                max(offset + shift - slack, 0),
                min(offset + shift + size + slack, old_size),
            )
            if first < end:
                window, data = Extents(), bytearray(end - first)
                window.add_part(extents, first, end - first)
                self._base.read_extents(window, memoryview(data))
                new, guess = part.content[start : start + size], max(offset + shift - first, 0)
                for at, count, old_at in OldBytes(data).matches(new, guess, _SHORTEST_MATCH):
                    found.append((part.start + start + at, count, entry, first + old_at))
                    if count >= size // 16:
                        shift = first + old_at - offset - at
            start += size
        return found

    def _in_whole_base(
        self, content: memoryview, parts: list[_Part], found: list[Found]
    ) -> list[Found]:
        """Searches for what the old versions lack, as far as that is worth the time."""
        gaps: list[Gap] = []
        far_versions, number = [], 0
        for part in parts:
            done, end, matched = part.start, part.start + len(part.content), 0
            while number < len(found) and found[number][0] < end:
                start, size, _, _ = found[number]
                gaps.append((done, start))
                done, matched, number = start + size, matched + size, number + 1
            gaps.append((done, end))
            if part.old_version is not None or part.file.size < _SMALLEST_FILE:
                self._unexplained += len(part.content) - matched
            if part.old_version is not None and matched < len(part.content) * 3 // 4:
                old_size = self._extents_of(part.old_version).size
                if len(part.content) != part.file.size or old_size > part.file.size + _SLACK:
                    far_versions.append(part.old_version)
        if not NATIVE:
            return []
        if None not in self._is_searched and self._is_worth_searching():
            self._is_searched.add(None)
            self._search.include_all()
        for entry in far_versions:
            if self._is_searched.isdisjoint((None, entry)):
                self._is_searched.add(entry)
                self._search.include_file(entry)
        return list(self._search.find(content, gaps)) if self._is_searched else []

    def _is_worth_searching(self) -> bool:
        new, old = self._unexplained, self._base_size
        if old <= _SMALL_BASE and new >= _LEAST_FOR_SMALL_BASE:
            return True
        return new >= _LEAST_FOR_SMALL_BASE and old <= new * (
            _SHARE_FOR_MANY if new >= _MANY else _SHARE_TO_SEARCH
        )

    @cached_property
    def _base_size(self) -> int:
        return sum(segment.content_size for segment in self._base.segments)

    @cached_property
    def _search(self) -> BaseSearch:
        from archiver.packing.layer.search import BaseSearch

        return BaseSearch(self._base, self._threads)

    def _carry(
        self, pieces: list[Piece], start: int, found: list[Found], *, is_same_file: bool
    ) -> None:
        """The last long match of an unfinished file tells where its next part is to be found."""
        own = [run for run in found if run[0] >= start]
        if not own:
            self._carried = self._carried if is_same_file else None
            return
        least = max(run[1] for run in own) // 4
        at, _, entry, old_offset = next(run for run in reversed(own) if run[1] >= least)
        for offset, size in pieces:
            if at < start + size:
                self._carried = entry, old_offset - (offset + at - start)
                return
            start += size

    def _remove(self, draft: Draft, starts: list[int], found: list[Found]) -> None:
        catalog, content, paths = draft.catalog, draft.content, self._rows.table.paths
        catalog.references, renamings, text = {}, set(), 0
        cuts, extent_count = [], 0
        for row, runs in groupby(found, lambda run: bisect_right(starts, run[0]) - 1):
            references: list[Reference] = []
            for start, size, entry, offset in runs:
                bounds = self._extents_of(entry).starts
                extents = 3 + bisect_right(bounds, offset + size) - bisect_right(bounds, offset)
                renaming = renaming_between(catalog.paths[row], paths[entry])
                if renaming not in renamings:
                    if text + len(renaming[1]) > _MOST_RENAMING_TEXT:
                        continue
                    renamings.add(renaming)
                    text += len(renaming[1])
                if not self._rows.budget.admit(extents):
                    continue
                references.append((start - starts[row], size, renaming, offset))
                cuts.append((start, start + size))
                extent_count += extents
            if references:
                row_checksum = checksum(content[starts[row] : starts[row + 1]])
                catalog.references[row] = row_checksum, sum([r[1] for r in references]), references
        # What a reader would refuse is not written. Twice the cost leaves room for owners' names.
        self._rows.reserve(2 * cost_of(catalog) + EXTENT_COST * extent_count)
        size = done = 0
        for start, end in (*cuts, (len(content), len(content))):
            if size != done:
                content[size : size + start - done] = content[done:start]
            size, done = size + start - done, end
        draft.content_size = size


def _size_of(found: list[Found]) -> int:
    return sum([run[1] for run in found])
