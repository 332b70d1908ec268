"""Turns entries that are not on disk into drafts: those of another archive, or of a program."""

from __future__ import annotations

from bisect import bisect_right
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import shown
from archiver.packing.drafts import MAX_PIECES, Draft
from archiver.packing.old_identical import SMALLEST_SHARED_FILE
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
    Details,
    Piece,
    Place,
    Row,
    extend_pieces,
)
from formats.container.paths import Paths
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.base.buffers import BufferPool
    from archiver.sources.entries import Chunk, SourceEntry
    from archiver.storage.streams import Readable
    from formats.container.segment import Segment

_STEP = 256 << 10  # small enough to stay in the cache until it is copied


class Refused(HzError):
    """The archive cannot hold this entry. Nothing of it was added, and others may follow."""

    def __init__(self, path: bytes, reason: str) -> None:
        super().__init__(f"cannot add {shown(path)}: {reason}")
        self.path, self.reason = path, reason

    def __reduce__(self) -> tuple[type[Refused], tuple[bytes, str]]:
        return Refused, (self.path, self.reason)


class _Shared(NamedTuple):
    """What a hard link takes from the entry that it is another name for."""

    path: bytes
    place: Place
    kind: int
    size: int
    details: Details | None


class Feeder:
    """Ends a draft where the gatherer would, and hands it to `push`. Call `flush` at the end.

    Without `any_order`, the caller sees to it that the paths come in order, and only once.

    Of a row's flags, SHARED allows later links and copies, SUPERSEDES allows a path that was
    there before, and CHANGED is passed on. The others, and the pieces, are found here.
    """

    def __init__(
        self, frame_size: int, pool: BufferPool, push: Callable[[Draft], None], *, any_order: bool
    ) -> None:
        self._capacity = frame_size
        self._pool = pool
        self._push = push
        self._paths = Paths() if any_order else None
        self._shared: dict[bytes, _Shared] = {}
        self.start(0)
        # The entry between `begin` and `end`.
        self._row = Row(b"")
        self._place = self.draft.next_place
        self._pieces: list[Piece] = []
        self._position = 0

    def start(self, number: int) -> None:
        """Goes on with the draft of that number. The present one must be empty, or pushed."""
        self.draft = Draft(number, self._capacity, self._pool)
        self.draft.catalog.any_order = self._paths is not None
        self._users: dict[int, bytes] = {}
        self._groups: dict[int, bytes] = {}

    def flush(self) -> None:
        if self.draft.catalog:
            self._push(self.draft)
            self.start(self.draft.number + 1)

    def add(self, row: Row, chunks: Iterable[Chunk] = ()) -> Place:
        """What the chunks leave out of `row.size` is a hole. If they raise, the file has failed."""
        self.begin(row)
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

    def add_entry(self, entry: SourceEntry) -> None:
        if entry.link is None:
            self.add(entry.row, entry.chunks)
        else:
            self.link(entry.row, entry.link)

    def link(self, row: Row, target: bytes) -> None:
        """Adds a hard link to the SHARED entry that has the path `target` now."""
        first = self._shared.get(target)
        if first is None:
            raise Refused(row.path, f"it is a hard link to {shown(target)}, which is not there")
        if row.path == target:
            return
        details = copy(first.details) if first.details else Details()
        details.attributes = row.details.attributes or details.attributes
        details.link, details.link_path = first.place, first.path
        details.content = details.content or (first.place if first.size else None)
        flags = row.flags & SUPERSEDES
        self.add(row._replace(kind=first.kind, flags=flags, size=first.size, details=details))
        self._shared[row.path] = first

    def begin(self, row: Row) -> None:
        """`row.size` is the least that the file will have: 0 if it is not known."""
        self.check(row)
        flags = row.flags & (SHARED | CHANGED)
        if self._paths is not None and row.path in self._paths:
            flags |= SUPERSEDES
        details = copy(row.details)
        details.pieces = []
        # A small file is not split, so that damage to one segment is all that can cost it.
        own_size = 0 if details.content else row.size
        needed = own_size if own_size < SMALLEST_SHARED_FILE else 1
        if self.draft.is_full or len(self.draft.free) < needed or not self._suits_owners(row):
            self.flush()
        self._row = row._replace(flags=flags, details=details)
        self._place, self._pieces, self._position = self.draft.next_place, [], 0

    def write(self, data: bytes | memoryview, offset: int | None = None) -> None:
        """By default the data follows the last. A later offset leaves a hole."""
        data = memoryview(data)
        offset = self._position if offset is None else offset
        if not self._position <= offset <= limits.MAX_FILE_SIZE - len(data):
            raise HzError(f"cannot add {shown(self._row.path)}: its parts are out of order")
        while data:
            if not self.draft.free or len(self._pieces) >= MAX_PIECES:
                self._go_on_in_next_draft()
            room = self.draft.free
            size = min(len(data), len(room))
            room[:size] = data[:size]
            self.draft.content_size += size
            extend_pieces(self._pieces, offset, size)
            offset, data = offset + size, data[size:]
            self._position = offset

    def end(self, outcome: int = 0) -> Place:
        """`outcome` may be CHANGED or FAILED."""
        row = self._row._replace(flags=self._row.flags | outcome)
        size = self._position if outcome & FAILED else max(self._position, row.size)
        if row.kind == FILE and not row.details.content:
            self.draft.add_file(row, self._pieces, size)
        else:
            self.draft.add(row)
        self._name_owners(row)
        self._claim(row.path, row.kind, row.details)
        if row.flags & (SHARED | FAILED) == SHARED and row.kind != FOLDER:
            details = copy(row.details)
            details.pieces = []
            kept = None if details.is_empty else details
            self._shared[row.path] = _Shared(row.path, self._place, row.kind, size, kept)
        return self._place

    def add_plain(self, segment: Segment, rows: range, content: memoryview) -> int:
        """The short cut for rows without flags or details. Returns how many of them it took.

        It is only for a caller that sees to the paths.
        """
        draft, catalog, start = self.draft, segment.catalog, segment.starts[rows.start]
        fitting = bisect_right(segment.starts, start + len(draft.free)) - 1
        taken = slice(rows.start, min(rows.stop, fitting, rows.start + draft.rows_left))
        owners = [
            Row(b"", uid=u, gid=g, user=catalog.users.get(u, b""), group=catalog.groups.get(g, b""))
            for u, g in set(zip(catalog.uids[taken], catalog.gids[taken], strict=True))
        ]
        paths = catalog.paths[taken]
        if sum(map(len, paths)) > draft.text_left or not all(map(self._suits_owners, owners)):
            return 0
        data = content[start : segment.starts[taken.stop]]
        draft.free[: len(data)] = data
        draft.add_plain_entries(paths, catalog.cells(taken))
        for row in owners:
            self._name_owners(row)
        return len(paths)

    def pause(self, position: int) -> None:
        """In place of `end`, for a file that goes on from there in a segment that is not fed."""
        self._position = position
        self._go_on_in_next_draft()

    def resume(self, row: Row, position: int) -> None:
        """In place of `begin`, for a file that such a segment has brought up to there."""
        self.begin(row)
        self._row, self._position = self._row._replace(flags=self._row.flags | CONTINUED), position

    def check(self, row: Row) -> None:
        if reason := _why_unfit(row) or self.conflict(row.path, row.kind, row.flags):
            raise Refused(row.path, reason)

    def adopt(self, first_row: int) -> None:
        """Takes note of the rows that somebody else has added to the draft, from that one on."""
        catalog = self.draft.catalog
        for number in range(first_row, len(catalog)):
            path, kind = catalog.paths[number], catalog.kinds[number]
            if not catalog.flags[number] & CONTINUED:
                if reason := self.conflict(path, kind):
                    raise Refused(path, reason)
                self._claim(path, kind, catalog.details.get(number, NO_DETAILS))

    def conflict(self, path: bytes, kind: int, flags: int = 0) -> str | None:
        """Why such an entry cannot stand among those that were added."""
        if self._paths is None:
            return None
        if path in self._paths and not flags & SUPERSEDES:
            return "the archive has that name already"
        return self._paths.conflict(path, kind)

    def _claim(self, path: bytes, kind: int, details: Details) -> None:
        self._shared.pop(path, None)
        if self._paths is not None:
            self._paths.add(path, kind, details)
            if self._paths.is_overfull:
                raise HzError(
                    "there are too many entries for an archive that is not in path order",
                    "Put them in a folder, and pack that with `hz pack`.",
                )

    def _go_on_in_next_draft(self) -> None:
        row = self._row
        part = row._replace(flags=row.flags & ~CHANGED | UNFINISHED, details=Details())
        self.draft.add_file(part, self._pieces, self._position)
        self._name_owners(row)
        self.flush()
        self._row, self._pieces = row._replace(flags=row.flags | CONTINUED), []

    def _suits_owners(self, row: Row) -> bool:
        """A catalog has one name for a number."""
        user, group = self._users.get(row.uid, row.user), self._groups.get(row.gid, row.group)
        return (user, group) == (row.user, row.group)

    def _name_owners(self, row: Row) -> None:
        self._users[row.uid], self._groups[row.gid] = row.user, row.group
        if row.user:
            self.draft.catalog.users[row.uid] = row.user
        if row.group:
            self.draft.catalog.groups[row.gid] = row.group


def chunks_of(stream: Readable) -> Iterator[Chunk]:
    offset = 0
    while data := stream.read(_STEP):
        yield offset, data
        offset += len(data)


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
