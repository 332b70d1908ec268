"""Looks for bytes in any file of the base, with the index that deduplication uses.

The index only tells which of the base's segments are alike. The delta then finds the runs.
"""

from __future__ import annotations

from bisect import bisect_right
from contextlib import closing

from archiver.packing.deduplication import SimilarityIndex, anchors_of
from archiver.packing.layer.delta import OldBytes
from archiver.reading.jobs import Job
from formats.codec.limits import MAX_FRAME_SIZE
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.reading.chain.store import ChainStore
    from formats.container.segment import Segment

# A reference to another file costs its path, and a reader one more frame.
_SHORTEST_MATCH = 128
# A segment is decoded for this share of it, or of a small draft's bytes.
_SHARE_TO_DECODE = 512
_MOST_SEGMENTS = 32

Gap = tuple[int, int]  # a start and an end in a draft's content
Found = tuple[int, int, int, int]  # a start there, a size, an entry of the base, an offset in it


class _Anchors(Job):
    """Takes a segment's anchors on the worker, so that its content need not wait for its turn."""

    anchors: memoryview

    def use_content(self, is_stopping: Callable[[], bool]) -> bool:
        self.anchors = anchors_of(self.content[:MAX_FRAME_SIZE])
        return True


class BaseSearch:
    def __init__(self, base: ChainStore, threads: int) -> None:
        self._base, self._threads = base, threads
        self._index = SimilarityIndex()
        self._indexed: set[int] = set()

    def include_all(self) -> None:
        if len(self._indexed) < self._base.segment_count():
            self._include(range(self._base.segment_count()))

    def include_file(self, entry: int) -> None:
        rows = self._base.tree.rows
        origins = set(rows.of_entry(rows.holder(entry)))
        self._include(s.number for s in self._base.segments if not origins.isdisjoint(s.origins))

    def _include(self, numbers: Iterable[int]) -> None:
        new = [number for number in numbers if number not in self._indexed]
        self._indexed.update(new)
        jobs = (_Anchors(self._base.segment(number)) for number in new)
        with closing(self._base.decode(jobs, self._threads)) as decoded:
            for job in decoded:
                self._index.add(job.segment.number, job.anchors)

    def find(self, content: memoryview, gaps: list[Gap]) -> Iterator[Found]:
        """Yields runs that lie within one of the gaps each, and do not overlap."""
        anchors = bytearray().join(anchors_of(content[start:end]) for start, end in gaps)
        alike = self._index.look_up(memoryview(anchors))[0] if anchors else {}
        for number in sorted(alike, key=lambda number: (-alike[number], number))[:_MOST_SEGMENTS]:
            segment = self._base.segment(number)
            least = min(segment.content_size // _SHARE_TO_DECODE, len(content) // 8)
            if not gaps or alike[number] < least:
                continue
            data = bytearray(segment.content_size)
            self._base.read_into(segment, 0, memoryview(data))
            old, left = OldBytes(data), []
            for start, end in gaps:
                done = start
                for at, size, offset in old.matches(content[start:end], 0, _SHORTEST_MATCH):
                    yield from self._in_files(segment, start + at, size, offset)
                    left.append((done, start + at))
                    done = start + at + size
                left.append((done, end))
            gaps = [(start, end) for start, end in left if end - start >= _SHORTEST_MATCH]

    def _in_files(self, segment: Segment, start: int, size: int, offset: int) -> Iterator[Found]:
        """Splits a run of a segment's content where its files and their pieces end."""
        tree, starts, end = self._base.tree, segment.starts, offset + size
        row = bisect_right(starts, offset) - 1
        while starts[row] < end:
            entry, position = tree.find(segment.catalog.paths[row]), starts[row]
            assert entry is not None
            for piece in segment.catalog.pieces(row) if tree.rows.is_file(entry) else ():
                first, stop = max(position, offset), min(position + piece.size, end)
                if stop - first >= _SHORTEST_MATCH // 2:
                    yield (
                        start + first - offset,
                        stop - first,
                        entry,
                        piece.offset + first - position,
                    )
                position += piece.size
            row += 1
