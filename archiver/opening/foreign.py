"""Reads a tar or a zip in passes: one for the catalogs alone, and one with the content."""

from __future__ import annotations

from contextlib import closing
from functools import cached_property

from archiver.base.buffers import BufferPool
from archiver.base.names import composed, shown, tidy
from archiver.base.reporting import Report
from archiver.opening.drafting import Drafter
from archiver.reading.jobs import NotKept
from archiver.reading.superseded import LookAhead
from archiver.sources.foreign.losses import Losses
from archiver.sources.foreign.recognising import ZIP
from archiver.sources.foreign.source import open_foreign
from archiver.storage.spool import Spool
from formats.container.catalog import FILE, Catalog, Row
from formats.container.paths import Paths
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator
    from typing import Self

    from archiver.opening.drafting import DraftSegment
    from archiver.reading.reader import Reader
    from archiver.reading.selection import Selection
    from archiver.sources.entries import Chunk, SourceEntry
    from archiver.sources.foreign.recognising import Format
    from archiver.storage.raw import RawInput
    from formats.container.catalog import Place


class ForeignReader:
    """An open tar or zip. A tar from a pipe allows one pass: `segments`, or `filled_segments`."""

    is_seekable = True  # as far as `segments` goes, whose catalogs are kept

    def __init__(
        self,
        raw: RawInput,
        found: Format,
        selection: Selection,
        report: Report,
        name_encoding: str | None,
    ) -> None:
        self.name = shown(raw.name)
        self.input = _MeasuredInput(raw)
        self.files = raw.volumes.identities if raw.volumes else {raw.identity}
        self.is_zip = found == ZIP
        self.is_compressed_tar = bool(found.compression)
        self.is_stream = raw.size is None
        self.losses = _SelectedLosses(report, selection, raw.name)
        self.look_ahead = LookAhead(self.name)  # it stays empty without a first pass
        self.reads_ahead = False  # whether another thread may decompress
        self._raw = raw
        self._selection = selection
        self._encoding = name_encoding
        self._pool = BufferPool()
        self._listed: dict[Place, int] = {}  # the members' numbers, by their places in `segments`
        self._filled: dict[Place, int] = {}  # and by those in `filled_segments`
        self._paths_to_hold: set[bytes] = set()
        self._held: dict[int, Iterable[Chunk]] = {}
        self._spool: Spool | None = None
        # A pass that serves `chunks`, with the number of the member that it gives next.
        self._rereading: Generator[SourceEntry, None, None] | None = None
        self._next_number = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._rereading:
            self._rereading.close()
        if self._spool:
            self._spool.close()
        self._raw.close()

    def as_reader(self) -> Reader:
        """Lends it to the code that lists, selects or looks up entries, and reads no frames."""
        return cast("Reader", self)

    @property
    def store(self) -> Self:
        return self

    def segments(self, *, with_frames: bool = False) -> Iterator[DraftSegment]:
        """Yields the catalogs, in which each file is one hole. A zip is not inflated for them."""
        return iter(self._catalogs)

    def segment_count(self) -> int:
        return len(self._catalogs)

    def segment(self, number: int) -> DraftSegment:
        return self._catalogs[number]

    def first_row(self) -> Row | None:
        """Looks at the first member. Not for a stream."""
        with closing(self._members(Losses(Report()))) as members:
            return next((entry.row for entry in members), None)

    def hold(self, paths: Iterable[bytes]) -> None:
        """Has the first pass keep these files at hand for `chunks`. Call it before `segments`."""
        self._paths_to_hold = {composed(tidy(path)) for path in paths}

    def chunks(self, place: Place, size: int, threads: int = 1) -> Generator[Chunk, None, None]:
        """Yields the content of the file at a place in `segments`."""
        number = self._listed[place]
        try:
            if size or self.is_zip:  # a zip may hold 4 GiB more than it says
                yield from self._content(number)
        except NotKept:
            path = shown(self._catalogs[place.segment].catalog.paths[place.row])
            raise HzError(
                f"{self.name} is a pipe, and cannot go back to {path} for a hard link to it",
                f"Name {path} itself, or read the tar from a file.",
            ) from None

    def filled_segments(self) -> Generator[DraftSegment, None, None]:
        """Yields segments with their content. `release` each when its content has been used.

        After a first pass, superseded rows are marked, and only selected files have content.
        Without one, a member that supersedes another is the first of its segment.
        """
        is_known = self.look_ahead.is_complete
        superseded, selected = self._superseded_and_selected() if is_known else (set(), set())
        losses = Losses(Report()) if is_known else self.losses
        drafter = Drafter(
            self._pool, losses, any_order=not self.is_zip, parts_at_repeats=not is_known
        )
        self._filled = drafter.member_at

        def drafted() -> Iterator[DraftSegment]:
            try:
                for number, entry in enumerate(members):
                    is_read = not is_known or number in selected
                    yield from drafter.add(number, entry, entry.chunks if is_read else ())
            except DamagedArchive:
                if not self.is_compressed_tar:  # there, the damage may lie in any earlier member
                    yield from drafter.rest()
                raise
            yield from drafter.rest()

        with closing(self._members(losses)) as members:
            for segment in drafted():
                rows = range(len(segment.catalog)) if superseded else ()
                segment.catalog.superseded = {
                    row for row in rows if self._number_of(segment, row, self._filled) in superseded
                }
                yield segment

    def release(self, segment: DraftSegment) -> None:
        self._pool.give_back(segment.buffer)

    def reread(self, place: Place, size: int) -> Iterator[tuple[int, memoryview]]:
        """Yields the file at a place in `filled_segments` again. A stream raises `NotKept`."""
        for offset, data in self._content(self._filled[place]):
            yield offset, memoryview(data)

    @cached_property
    def _catalogs(self) -> list[DraftSegment]:
        drafter = Drafter(self._pool, self.losses, any_order=not self.is_zip)
        segments: list[DraftSegment] = []
        with closing(self._members(self.losses)) as members:
            for number, entry in enumerate(members):
                if self._paths_to_hold and composed(entry.row.path) in self._paths_to_hold:
                    self._hold(number, entry)
                for segment in drafter.add(number, entry, ()):
                    self.release(segment)
                    segments.append(segment)
        segments += drafter.rest()
        self._listed = drafter.member_at
        for segment in segments:
            self.look_ahead.learn(segment)
        self.look_ahead.has_late_folder = not self.is_zip and _has_late_folder(segments)
        self.look_ahead.is_complete = True
        for segment in segments:
            self.look_ahead.mark(segment)
        return segments

    def _superseded_and_selected(self) -> tuple[set[int], set[int]]:
        superseded: set[int] = set()
        selected: set[int] = set()
        for segment in self._catalogs:
            catalog, listed = segment.catalog, self._listed
            superseded.update(self._number_of(segment, n, listed) for n in catalog.superseded)
            rows = self._selection.rows(catalog)
            selected.update(self._number_of(segment, n, listed) for n in rows)
        return superseded, selected

    @staticmethod
    def _number_of(segment: DraftSegment, row: int, numbers: dict[Place, int]) -> int:
        place = segment.place(row)
        assert place, "going through in order tells where each file began"
        return numbers[place]

    def _members(self, losses: Losses) -> Generator[SourceEntry, None, None]:
        raw = cast("RawInput", self.input) if self.is_stream else self._raw
        archive = open_foreign(raw, losses, self._encoding, reads_ahead=self.reads_ahead)
        if not archive:
            raise self._changed()
        if self.is_zip and losses.report.total_bytes is None:
            losses.report.total_bytes = archive.total_size
        return archive.entries

    def _hold(self, number: int, entry: SourceEntry) -> None:
        if self.is_zip:  # its chunks stay valid, and nothing is read until they are taken
            self._held[number] = entry.chunks
        elif self.is_stream:
            self._spool = self._spool or Spool()
            self._held[number] = _Spooled(self._spool, entry.chunks)

    def _content(self, number: int) -> Iterable[Chunk]:
        """Goes on to that member, or starts again if it has been passed."""
        if number in self._held:
            return self._held[number] if self.is_stream else self._held.pop(number)
        if self.is_stream:
            raise NotKept
        if not self._rereading or number < self._next_number:
            if self._rereading:
                self._rereading.close()
            self._rereading, self._next_number = self._members(Losses(Report())), 0
        for entry in self._rereading:
            self._next_number += 1
            if self._next_number > number:
                return entry.chunks
        raise self._changed()

    def _changed(self) -> HzError:
        return HzError(f"{self.name} changed while it was read", "Try again.")


class _MeasuredInput:
    """A raw input that knows its size, as an archive's does: a stream's once it has been read."""

    def __init__(self, raw: RawInput) -> None:
        self.stored_size = raw.size or 0
        self._raw = raw

    def __getattr__(self, name: str) -> object:
        return getattr(self._raw, name)

    def read(self, offset: int, size: int) -> bytes:
        if data := self._raw.read(offset, size):
            self.stored_size = max(self.stored_size, offset + len(data))
        return data


class _Spooled:
    """A file's chunks, kept in TMPDIR."""

    def __init__(self, spool: Spool, chunks: Iterable[Chunk]) -> None:
        self._spool = spool
        self._parts: list[tuple[int, int, int]] = []
        for offset, data in chunks:
            self._parts.append((offset, spool.size, len(data)))
            spool.append(data)

    def __iter__(self) -> Iterator[Chunk]:
        return ((offset, self._spool.read(start, size)) for offset, start, size in self._parts)


class _SelectedLosses(Losses):
    """Does not name a member that nobody has asked for."""

    def __init__(self, report: Report, selection: Selection, archive_name: bytes) -> None:
        super().__init__(report)
        self._selection = selection
        self._archive_name = archive_name

    def entry(self, path: bytes, reason: str) -> None:
        catalog = Catalog()
        catalog.append(Row(tidy(path), FILE))
        if path == self._archive_name or self._selection.rows(catalog):
            super().entry(path, reason)


def _has_late_folder(segments: list[DraftSegment]) -> bool:
    """Whether a folder's row follows some of its content."""
    paths = Paths()
    for segment in segments:
        for row in map(segment.catalog.row, range(len(segment.catalog))):
            if paths.has_content(row.path):
                return True
            paths.add(row.path, row.kind, row.details)
    return False
