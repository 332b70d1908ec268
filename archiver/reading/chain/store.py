"""The segment store of a chain: made-up segments, with bytes from whichever layer has them."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from functools import cached_property

from archiver.base.names import shown
from archiver.reading.chain.content import fetch
from archiver.reading.chain.extents import Extents
from archiver.reading.chain.rows import Rows
from archiver.reading.chain.segments import MergedSegment, merged_segments
from archiver.reading.chain.tree import Tree
from archiver.reading.frames import Frames
from archiver.reading.store import SegmentStore
from formats.container.checksum import checksum
from formats.container.records import verify
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.reading.chain.bases import BaseFinder
    from archiver.reading.jobs import Job
    from formats.container.segment import Segment

# A volume does not record the size that was asked for, and a lone one may be far below it.
_LEAST_GUESSED_VOLUME = 64 << 20


class ChainStore(SegmentStore):
    """Opens all the bases, and reads all their catalogs. Salvage goes on without a base."""

    def __init__(self, top: SegmentStore, finder: BaseFinder) -> None:
        super().__init__(top.frames)
        self.close = finder.close
        self._failure: HzError | None = None  # why salvage lacks a base
        self._rows = rows = Rows()
        self.tree = Tree(rows)
        try:
            self.layers = [rows.add_layer(top)]  # the archive itself, then the nearest base
            while self.layers[-1].records.header.base and (base := self._next_base(finder)):
                self.layers.append(rows.add_layer(base))
            for layer in reversed(self.layers):
                if layer.records.header.base:
                    self.tree.apply(layer)
                else:
                    self.tree.start_with(layer)
        except BaseException:
            self.close()
            raise

    def _next_base(self, finder: BaseFinder) -> SegmentStore | None:
        try:
            return SegmentStore(Frames(finder.base_of(self.layers[-1].records), self._cache))
        except HzError as error:
            if not self._records.is_salvage:
                raise
            self._failure = error
            return None

    @cached_property
    def segments(self) -> list[MergedSegment]:
        return merged_segments(self.tree, self.layers[-1].records.header.frame_size)

    @property
    def base_names(self) -> list[bytes]:
        """The nearest first."""
        return [base.name for layer in self.layers if (base := layer.records.header.base)]

    @property
    def files(self) -> set[tuple[int, int] | None]:
        """The device and inode of each file of the chain."""
        return set().union(*(layer.records.input.identities for layer in self.layers))

    def volume_size(self) -> int:
        """The size of the archive's volumes, or 0. One alone may be short, so its bases tell."""
        largest = 0
        for layer in self.layers:
            found = layer.records.input.protection(b"")
            if found.volumes > 1:
                return max(found.volume_size, largest)
            if not found.volume_size:
                break
            largest = max(largest, found.volume_size)
        return largest and max(largest, _LEAST_GUESSED_VOLUME)

    def segment_count(self) -> int:
        return len(self.segments)

    def segment(self, number: int) -> Segment:
        return self.segments[number]

    def read_into(self, segment: Segment, start: int, out: memoryview) -> None:
        for damage in self._read(segment, start, out).values():
            raise damage

    def read_extents(self, extents: Extents, out: memoryview) -> None:
        """Fills `out` with just those bytes. Only the frames' own checksums verify them."""
        for failure in fetch(self._rows, extents, out):
            raise failure.damage

    def origin_of(self, path: bytes) -> tuple[tuple[int, int, int], ...] | None:
        """Says where a file's bytes are stored, or returns None if there is no such file.

        Files of any two chains have the same bytes if their origins are equal, so that neither has
        to be decoded. Where the origins differ, the bytes may still be the same.
        """
        rows, entry = self._rows, self.tree.find(path)
        if entry is None or not rows.is_file(entry):
            return None
        extents, origin = rows.of_file(entry), []
        for size, address in zip(extents.sizes, extents.addresses, strict=True):
            if address < 0:
                origin.append((0, -1, size))
            while address >= 0 and size:
                number = bisect_right(rows.segment_addresses, address) - 1
                start, end = rows.segment_addresses[number : number + 2]
                part = min(size, end - address)
                origin.append((self._segment_fingerprints[number], address - start, part))
                address, size = address + part, size - part
        return tuple(origin)

    @cached_property
    def _segment_fingerprints(self) -> list[int]:
        by_layer = {layer: layer.records.fingerprint() for layer in self.layers}
        return [by_layer[s.layer] << 32 | s.number for s in self._rows.segments]

    def verify_bases(self) -> None:
        """Checks the frames that the tree does not need too, and the bases' recovery data."""
        for layer in self.layers:
            records = layer.records
            for head in map(records.head_of, range(records.segment_count())):
                frame = records.frame(head)
                with records.checking(head):
                    verify(frame, head.body_checksum, "frame")
            if layer is not self.layers[0]:
                records.input.verify_recovery()

    # For salvage.

    def first_damage(self) -> DamagedArchive | None:
        for layer in self.layers:
            if damage := layer.records.first_damage():
                return damage
        return DamagedArchive(self._failure.message, self._failure.hint) if self._failure else None

    @property
    def losses(self) -> list[str]:
        paths = sorted({self._rows.table.paths[entry] for entry in self._rows.incomplete})
        losses = [f"{shown(path)}: a version of it is lost in part" for path in paths]
        for layer in self.layers:
            losses += (f"in {layer.records.name}, {loss}" for loss in layer.records.losses)
        if self._failure:
            losses.append(f"lost with their names: all unchanged entries. {self._failure.message}")
        return losses

    # What `SegmentStore.decode` and `chunks` do for each job.

    def _begin(self, job: Job) -> None:
        job.waiting = set() if job.rows == [] or not job.segment.content_size else {0}

    def _fill(self, job: Job, *, may_read: bool) -> None:
        if not (job.waiting and may_read):
            return
        segment, starts = job.segment, job.segment.starts
        job.buffer = self._cache.pool.take(segment.content_size)
        job.content = job.buffer[: segment.content_size]
        misses = self.layers[-1].store.frames.misses
        for rows in _runs_of(job.rows) if job.rows else [range(len(segment.catalog))]:
            start, end = starts[rows.start], starts[rows.stop]
            for row, damage in self._read(segment, start, job.content[start:end]).items():
                job.lost.add(row)
                job.damage = job.damage or damage
        self.frames.misses += self.layers[-1].store.frames.misses > misses
        job.waiting.clear()

    def _read(self, segment: Segment, start: int, out: memoryview) -> dict[int, DamagedArchive]:
        """Fills `out`, and verifies each whole row with references. Returns the rows that fail."""
        assert isinstance(segment, MergedSegment)
        rows, starts, end = self._rows, segment.starts, start + len(out)
        extents, to_verify = Extents(), []
        for row in _rows_between(starts, start, end):
            origin, skipped, size = segment.origins[row], 0, starts[row + 1] - starts[row]
            if starts[row] < start or starts[row + 1] > end:
                skipped = max(start - starts[row], 0)
                size = min(starts[row + 1], end) - starts[row] - skipped
            elif size and origin in rows.checksums:
                to_verify.append(row)
            if origin not in rows.extents:
                extents.add(size, rows.addresses[origin] + skipped)
            elif size:
                extents.add_part(rows.extents[origin], skipped, size)
        failed = {}
        for position, size, damage in fetch(rows, extents, out):
            for row in _rows_between(starts, start + position, start + position + size):
                failed[row] = damage
        for row in to_verify:
            data = out[starts[row] - start : starts[row + 1] - start]
            if row not in failed and checksum(data) != rows.checksums[segment.origins[row]]:
                failed[row] = self._mismatch(segment.origins[row])
        return failed

    def _mismatch(self, origin: int) -> DamagedArchive:
        name = self._rows.segment_of(origin).layer.records.name
        return DamagedArchive(
            f"{name} does not fit its base: the checksum of "
            f"{shown(self._rows.table.paths[origin])} does not match",
            "`hz unpack --salvage` restores the other files.",
        )


def _rows_between(starts: list[int], start: int, end: int) -> range:
    return range(bisect_right(starts, start) - 1, bisect_left(starts, end) if start < end else 0)


def _runs_of(numbers: list[int]) -> list[range]:
    """Joins neighbours among rising numbers."""
    runs: list[range] = []
    for number in numbers:
        is_next = runs and runs[-1].stop == number
        runs.append(range(runs.pop().start if is_next else number, number + 1))
    return runs
