"""The segment builder: fills drafts with the entries of any source.

It is the only code that splits files over segments, links them, and stores identical ones once.
"""

from __future__ import annotations

from bisect import bisect_right
from functools import cached_property

from archiver.base.names import shown
from archiver.packing.drafts import MAX_PIECES, Draft
from archiver.packing.hard_links import LinkTargets
from archiver.sources.disk.batches import Batch
from archiver.sources.entries import LARGE_FILE
from formats.container import limits, rules
from formats.container.catalog import (
    CHANGED,
    CONTINUED,
    FAILED,
    FILE,
    FOLDER,
    NANOSECONDS,
    NO_DETAILS,
    SHARED,
    SUPERSEDES,
    SYMLINK,
    UNFINISHED,
    Catalog,
    Details,
    Piece,
    Place,
    Row,
    extend_pieces,
)
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from archiver.base.buffers import BufferPool
    from archiver.packing.identical import Originals, StreamedFile
    from archiver.sources.disk.batches import Space
    from archiver.sources.disk.contents import DiskEntry
    from archiver.sources.entries import Chunk, SourceEntry
    from formats.container.segment import Segment


class Refused(HzError):
    """The archive cannot hold this entry. Nothing of it was added, and others may follow."""

    def __init__(self, path: bytes, reason: str) -> None:
        super().__init__(f"cannot add {shown(path)}: {reason}")
        self.path, self.reason = path, reason

    def __reduce__(self) -> tuple[type[Refused], tuple[bytes, str]]:
        return Refused, (self.path, self.reason)


class SegmentBuilder:
    """Hands each full draft to `push`. Call `flush` at the end, for the last one.

    With `any_order` it keeps all paths, and refuses an entry that conflicts with an earlier one.
    Without, the caller must give the paths in order, and each once.

    Three flags of a given row count: SHARED allows later links and copies, SUPERSEDES allows a
    path that was there before, and CHANGED is stored. The builder sets the others, and the pieces.
    """

    def __init__(
        self, frame_size: int, pool: BufferPool, push: Callable[[Draft], None], *, any_order: bool
    ) -> None:
        self._frame_size = frame_size
        self._pool = pool
        self._push = push
        self._paths = None
        if any_order:
            from formats.container.paths import Paths

            self._paths = Paths()
        self._link_targets = LinkTargets()
        self.start(0)
        # The entry between `begin` and `end`.
        self._row = Row(b"")
        self._place = self.draft.next_place
        self._pieces: list[Piece] = []
        self._position = 0
        self._streamed: StreamedFile | None = None

    @cached_property
    def _originals(self) -> Originals:
        from archiver.packing.identical import Originals

        return Originals()

    def start(self, number: int) -> None:
        """Begins the draft with that number. The present one must be empty, or pushed."""
        self.draft = Draft(number, self._frame_size, self._pool)
        self.draft.catalog.any_order = self._paths is not None

    def flush(self) -> None:
        """Ends the present draft, however full it is."""
        if self.draft.catalog:
            self._push(self.draft)
            self.start(self.draft.number + 1)

    @property
    def links_without_attributes(self) -> int:
        """How many hard links lack their target's attributes, because there were too many."""
        return self._link_targets.links_without_attributes

    def space(self) -> Space:
        return self.draft.space

    # Whole entries.

    def add_entry(self, entry: SourceEntry) -> None:
        if entry.link is None:
            self.add(entry.row, entry.chunks)
        else:
            self.link(entry.row, entry.link)

    def add(self, row: Row, chunks: Iterable[Chunk] = ()) -> Place:
        """Adds an entry, and returns as `end` does.

        What the chunks leave out of `row.size` is a hole. If they raise, the file has FAILED.
        """
        self.begin(row, may_be_copy=row.size >= LARGE_FILE)
        supply = iter(chunks)
        while True:
            try:
                offset, data = next(supply)
            except StopIteration:
                return self.end()
            except Exception:
                self.end(FAILED)
                raise
            self.write(data, offset)

    def link(self, row: Row, target: bytes) -> None:
        """Adds a hard link to the SHARED entry that has the path `target` now."""
        first = self._link_targets.by_path.get(target)
        if first is None:
            raise Refused(row.path, f"it is a hard link to {shown(target)}, which is not there")
        if row.path != target:
            self.add(self._link_targets.link_by_path(row, first))
            self._link_targets.by_path[row.path] = first

    def add_batch(self, batch: Batch) -> None:
        """Adds a batch that was made for the present `space`.

        After `Refused`, a part of it may have been added, and the archive must be given up.
        """
        rows = batch.rows
        if self._paths is not None:
            for number, (path, kind) in enumerate(zip(rows.paths, rows.kinds, strict=True)):
                if reason := self.conflict(path, kind):
                    raise Refused(path, reason)
                if not batch.entry:
                    self._claim_path(path, kind, rows.details.get(number, NO_DETAILS))
        if batch.entry:
            self._add_from_disk(batch.entry)
        else:
            self.draft.add_batch(batch)

    def add_plain(self, segment: Segment, rows: range, content: memoryview) -> int:
        """The fast path for an archive's rows that have no flags or details.

        Returns how many of them fitted into the draft. It does not check their paths.
        """
        space, old, start = self.space(), segment.catalog, segment.starts[rows.start]
        fitting = bisect_right(segment.starts, start + len(space.buffer)) - 1
        taken = slice(rows.start, min(rows.stop, fitting, rows.start + space.rows))
        owners = [
            Row(b"", uid=u, gid=g, user=old.users.get(u, b""), group=old.groups.get(g, b""))
            for u, g in set(zip(old.uids[taken], old.gids[taken], strict=True))
        ]
        new = Catalog()
        new.paths = old.paths[taken]
        for column, old_column in zip(new.columns, old.columns, strict=True):
            column += old_column[taken]
        if sum(map(len, new.paths)) > space.text or not all(map(self.draft.suits_owners, owners)):
            return 0
        data = content[start : segment.starts[taken.stop]]
        space.buffer[: len(data)] = data
        self.draft.add_batch(Batch(new))
        for row in owners:
            self.draft.name_owners(row)
        return len(new)

    def _add_from_disk(self, entry: DiskEntry) -> None:
        """Reads a file straight into the drafts, unless it is a hard link or a copy."""
        row, reader = entry.row, entry.reader
        if entry.is_linked and (first := self._link_targets.take(entry.status)):
            self._begin(first.link_from(row))
            self._end(row.size)
            return
        candidate = self._originals.look_up(entry) if row.size >= LARGE_FILE else None
        row.details.content = candidate.original if candidate else None
        if entry.is_linked or (candidate and not candidate.original):
            row = row._replace(flags=SHARED)
        self._begin(row)
        size = row.size
        if reader and not row.details.content:
            while entry.has_more():
                self._position = reader.position
                buffer = self._free_buffer()
                count = entry.read_into(buffer)
                if candidate:
                    candidate.checksum.update(buffer[:count])
                self._count_in(count)
            size = reader.position
        self._end(size, entry.outcome)
        if not entry.outcome and size == row.size:
            if entry.is_linked:
                self._link_targets.remember_inode(entry.status, self._row, self._place)
            if candidate and not candidate.original:
                self._originals.remember(candidate, entry, self._place)

    # One entry in steps: `begin`, any number of `write`, and `end`.

    def begin(self, row: Row, *, may_be_copy: bool = False) -> None:
        """Begins an entry. `row.size` is the least that the file will have: 0 if it is not known.

        With `may_be_copy`, a large file that equals an earlier such file is not stored again.
        """
        self.check(row)
        self._begin(row)
        if may_be_copy and not (row.details.content or row.flags & CHANGED):
            self._streamed = self._originals.streamed(row.size)

    def write(self, data: bytes | memoryview, offset: int | None = None) -> None:
        """Adds bytes to the file. By default they follow the last; a later offset leaves a hole."""
        position = self._streamed.size if self._streamed else self._position
        offset = position if offset is None else offset
        if not position <= offset <= limits.MAX_FILE_SIZE - len(data):
            raise HzError(f"cannot add {shown(self._row.path)}: its parts are out of order")
        if self._streamed and offset > position:  # a file with holes is not compared
            self._store_held(self._streamed)
            self._streamed = None
        if self._streamed:
            if self._streamed.hold(data):
                return
            self._store_held(self._streamed)
        self._store(memoryview(data), offset)

    def end(self, outcome: int = 0) -> Place:
        """Ends the entry, with an `outcome` of 0, CHANGED or FAILED.

        Returns the place that a copy must refer to: the entry's own, or that of the identical
        file which the builder has found.
        """
        streamed, self._streamed = self._streamed, None
        original = None
        if streamed:
            is_whole = not outcome and streamed.size >= self._row.size
            if original := streamed.original() if is_whole else None:
                self._row.details.content, self._position = original, streamed.size
            else:
                self._store_held(streamed)
                if is_whole and self._row.flags & SHARED:
                    streamed.remember(self._place)
        size = self._position if outcome & FAILED else max(self._position, self._row.size)
        self._end(size, outcome)
        row = self._row
        if row.flags & (SHARED | FAILED) == SHARED and row.kind != FOLDER:
            self._link_targets.remember_path(row, self._place)
        return original or self._place

    def pause(self, position: int) -> None:
        """Replaces `end` for a file that goes on from `position` in a segment that is copied."""
        self._position = position
        self._continue_in_next_draft()

    def resume(self, row: Row, position: int) -> None:
        """Replaces `begin` for a file whose bytes before `position` are in a copied segment."""
        self.begin(row)
        self._row, self._position = self._row._replace(flags=self._row.flags | CONTINUED), position

    def check(self, row: Row) -> None:
        """Raises `Refused` if `begin` would."""
        if reason := _why_unfit(row) or self.conflict(row.path, row.kind, row.flags):
            raise Refused(row.path, reason)

    def conflict(self, path: bytes, kind: int, flags: int = 0) -> str | None:
        """Why such an entry cannot stand among those that were added, if it cannot."""
        if self._paths is None:
            return None
        if path in self._paths and not flags & SUPERSEDES:
            return "the archive has that name already"
        return self._paths.conflict(path, kind)

    def _begin(self, row: Row) -> None:
        flags = row.flags & (SHARED | CHANGED)
        if self._paths is not None and row.path in self._paths:
            flags |= SUPERSEDES
        details = row.details.__copy__()
        details.pieces = []
        # A small file that fits a frame is not split, so that only one segment's damage costs it.
        size = 0 if details.content else row.size
        needed = size if size < LARGE_FILE and size <= self._frame_size else 1
        draft = self.draft
        if draft.is_full or len(draft.free) < needed or not draft.suits_owners(row):
            self.flush()
        self._row = row._replace(flags=flags, details=details)
        self._place, self._pieces, self._position = self.draft.next_place, [], 0

    def _store_held(self, streamed: StreamedFile) -> None:
        """Stores the bytes that were held back while the file seemed to be a copy."""
        if streamed.can_be_original and not self._position:  # all its rows must have the flag
            self._row = self._row._replace(flags=self._row.flags | SHARED)
        for data in streamed.release():
            self._store(memoryview(data), self._position)

    def _store(self, data: memoryview, offset: int) -> None:
        while data:
            buffer = self._free_buffer()
            count = min(len(data), len(buffer))
            buffer[:count], self._position = data[:count], offset
            self._count_in(count)
            offset, data = offset + count, data[count:]

    def _free_buffer(self) -> memoryview:
        """Where the file's next bytes go. It is never empty."""
        if not self.draft.free or len(self._pieces) >= MAX_PIECES:
            self._continue_in_next_draft()
        return self.draft.free

    def _count_in(self, size: int) -> None:
        """Makes the first `size` bytes of the free buffer a part of the file."""
        self.draft.content_size += size
        extend_pieces(self._pieces, self._position, size)
        self._position += size

    def _continue_in_next_draft(self) -> None:
        row = self._row
        part = row._replace(flags=row.flags & ~CHANGED | UNFINISHED, details=Details())
        self.draft.add_file(part, self._pieces, self._position)
        self.flush()
        self._row, self._pieces = row._replace(flags=row.flags | CONTINUED), []

    def _end(self, size: int, outcome: int = 0) -> None:
        self._row = row = self._row._replace(flags=self._row.flags | outcome, size=size)
        if row.kind == FILE and not row.details.content:
            self.draft.add_file(row, self._pieces, size)
        else:
            self.draft.add(row)
        self._claim_path(row.path, row.kind, row.details)

    def _claim_path(self, path: bytes, kind: int, details: Details) -> None:
        self._link_targets.by_path.pop(path, None)
        if self._paths is not None:
            self._paths.add(path, kind, details)
            if self._paths.is_overfull:
                raise HzError(
                    "there are too many entries for an archive that is not in path order",
                    "Put them in a folder, and pack that with `hz pack`.",
                )


def _why_unfit(row: Row) -> str | None:
    details = row.details
    numbers = (row.uid, row.gid, *(details.device or ()))
    if not row.path or 0 in row.path or not rules.path_fits(row.path):
        return "its name is empty, too long or too deep, or has a zero byte"
    if row.kind == SYMLINK and not rules.is_text(details.target or b"", limits.MAX_PATH_SIZE):
        return "its target is empty or too long, or has a zero byte"
    if not all(0 <= number <= rules.MAX_ID for number in numbers):
        return "its owner or device number is out of range"
    if not all(rules.is_text(n, limits.MAX_OWNER_NAME) for n in (row.user, row.group) if n):
        return "its owner's name is too long, or has a zero byte"
    if not (0 <= row.mode <= rules.MAX_MODE and 0 <= row.size <= limits.MAX_FILE_SIZE):
        return "its mode or size is out of range"
    if abs(row.mtime_ns // NANOSECONDS) >> 63:
        return "its time is out of range"
    if details.attributes and not (
        rules.attributes_fit(details.attributes)
        and all(name and 0 not in name for name, _ in details.attributes)
    ):
        return "its extended attributes are too many, or one has an impossible name"
    return None
