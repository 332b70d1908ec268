"""A segment's catalog in memory: one row for each entry, kept in columns.

Most rows are plain files, and cost no Python object but their path. What only some rows have
(a link target, pieces, attributes) stands beside the columns as that row's details.
"""

from __future__ import annotations

from array import array
from itertools import compress, repeat

from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

    from formats.container.repeats import Repeats

# Kinds of entry.
FILE, FOLDER, SYMLINK, FIFO, CHAR_DEVICE, BLOCK_DEVICE = range(6)
# Only a layer has these two, and no reader of the whole tree meets them. The base's entry with
# that path is gone: with all that lies beneath it, or alone.
REMOVED_TREE, REMOVED_ENTRY = 6, 7
KIND_NAMES = ("file", "dir", "symlink", "fifo", "char", "block")

# Flags of a row.
SHARED = 1  # a later row may refer to this one
PIECED = 2  # its details list its pieces; without this, a file is one piece of its whole size
CONTINUED = 4  # the file began in the segment before
UNFINISHED = 8  # the file goes on in the next segment
CHANGED = 16  # the file changed while it was read
FAILED = 32  # the file could not be read to its end, and is not to be restored
SUPERSEDES = 64  # it takes the place of the earlier entry with its path
KNOWN_FLAGS = 127

NANOSECONDS = 1_000_000_000


class Place(NamedTuple):
    """Where an entry's first row stands."""

    segment: int
    row: int


class Piece(NamedTuple):
    """A run of a file's bytes. What no piece covers is a hole."""

    offset: int
    size: int


# Turns a row's path into one of the base: how many leading bytes go, and what takes their place.
Renaming = tuple[int, bytes]
# A start and a size within a row's bytes; then the base's file that has them, and their offset.
Reference = tuple[int, int, Renaming, int]
# The checksum of all a row's bytes, how many of them the base has, and where. These are plain
# tuples, since a folder that has moved has one for each file.
RowReferences = tuple[int, int, list[Reference]]


class Details:
    __slots__ = ("attributes", "content", "device", "link", "link_path", "pieces", "target")

    def __init__(self) -> None:
        self.target: bytes | None = None
        self.device: tuple[int, int] | None = None
        self.attributes: list[tuple[bytes, bytes]] = []
        self.pieces: list[Piece] = []
        self.content: Place | None = None  # the earlier file that holds this one's bytes
        self.link: Place | None = None  # the earlier entry that this one is a hard link to
        self.link_path = b""  # that entry's path, for display only

    def __copy__(self) -> Details:
        """What `copy` does by itself is slow, and each row that is fed pays it twice."""
        new = Details.__new__(Details)
        new.target, new.device, new.attributes = self.target, self.device, self.attributes
        new.pieces, new.content = self.pieces, self.content
        new.link, new.link_path = self.link, self.link_path
        return new

    @property
    def is_empty(self) -> bool:
        has_reference = self.content or self.link
        return not (self.target or self.device or self.attributes or self.pieces or has_reference)


NO_DETAILS = Details()


class Row(NamedTuple):
    path: bytes
    kind: int = FILE
    flags: int = 0
    mode: int = 0
    mtime_ns: int = 0
    uid: int = 0
    gid: int = 0
    size: int = 0
    user: bytes = b""
    group: bytes = b""
    details: Details = NO_DETAILS


class Catalog:
    def __init__(self) -> None:
        self.paths: list[bytes] = []
        self.kinds = array("q")
        self.flags = array("q")
        self.modes = array("q")
        self.seconds = array("q")
        self.nanoseconds = array("q")
        self.uids = array("q")
        self.gids = array("q")
        self.sizes = array("q")
        self.details: dict[int, Details] = {}
        self.users: dict[int, bytes] = {}
        self.groups: dict[int, bytes] = {}
        self.repeats: Repeats | None = None
        self.references: dict[int, RowReferences] | None = None  # by row; None unless in a layer
        self.any_order = False  # the same in all catalogs of an archive
        # A reader finds these two from the other catalogs.
        self.superseded: set[int] = set()
        self.has_late_folder = False  # a folder's row follows some of its content

    def __len__(self) -> int:
        return len(self.paths)

    @property
    def columns(self) -> tuple[array[int], ...]:
        """The integer columns, in the order of their section types."""
        return (
            self.kinds,
            self.flags,
            self.modes,
            self.seconds,
            self.nanoseconds,
            self.uids,
            self.gids,
            self.sizes,
        )

    def cells(self, rows: slice) -> array[int]:
        """The columns of those rows, row by row."""
        columns = [column[rows] for column in self.columns]
        cells = array("q", [0]) * (len(columns) * len(columns[0]))
        for number, column in enumerate(columns):
            cells[number :: len(columns)] = column
        return cells

    @property
    def referenced_size(self) -> int:
        """How many of the rows' bytes the base has."""
        return sum([size for _, size, _ in (self.references or {}).values()])

    def append(self, row: Row) -> None:
        if not row.details.is_empty:
            self.details[len(self.paths)] = row.details
        self.paths.append(row.path)
        seconds, nanoseconds = divmod(row.mtime_ns, NANOSECONDS)
        self.kinds.append(row.kind)
        self.flags.append(row.flags)
        self.modes.append(row.mode)
        self.seconds.append(seconds)
        self.nanoseconds.append(nanoseconds)
        self.uids.append(row.uid)
        self.gids.append(row.gid)
        self.sizes.append(row.size)

    def row(self, number: int, other_path: bytes | None = None) -> Row:
        uid, gid = self.uids[number], self.gids[number]
        return Row(
            other_path or self.paths[number],
            self.kinds[number],
            self.flags[number],
            self.modes[number],
            self.seconds[number] * NANOSECONDS + self.nanoseconds[number],
            uid,
            gid,
            self.sizes[number],
            self.users.get(uid, b""),
            self.groups.get(gid, b""),
            self.details.get(number, NO_DETAILS),
        )

    def entries(self, among: Iterable[int] | None = None) -> list[int]:
        """One row for each entry that can be restored: its last, which has its final size."""
        flags = self.flags
        numbers = range(len(flags)) if among is None else among
        if self.superseded:
            numbers = [number for number in numbers if number not in self.superseded]
        return [number for number in numbers if not flags[number] & (UNFINISHED | FAILED)]

    def faulty(self) -> list[int]:
        """The rows of the files that changed, or failed, while they were packed."""
        flagged = compress(range(len(self.flags)), map((CHANGED | FAILED).__and__, self.flags))
        return [number for number in flagged if number not in self.superseded]

    def pieces(self, number: int) -> list[Piece]:
        """The pieces that this row has in its own segment's content."""
        details = self.details.get(number, NO_DETAILS)
        if self.flags[number] & PIECED or details.content or not self.sizes[number]:
            return details.pieces
        return [Piece(0, self.sizes[number])]


def extend_pieces(pieces: list[Piece], offset: int, size: int) -> None:
    if pieces and sum(pieces[-1]) == offset:
        pieces[-1] = Piece(pieces[-1].offset, pieces[-1].size + size)
    elif size:
        pieces.append(Piece(offset, size))


def path_key(path: bytes) -> bytes:
    """Entries are sorted by this key, so that a folder's content follows it without a gap."""
    return path.replace(b"/", b"\0")


def path_keys(paths: list[bytes]) -> list[bytes]:
    """`path_key` of each, without a Python call for each."""
    return list(map(bytes.replace, paths, repeat(b"/"), repeat(b"\0")))


def is_inside(path: bytes, folder: bytes) -> bool:
    """Whether `path` is `folder` or lies beneath it. Everything lies in the root, b""."""
    return not folder or path == folder or path.startswith(folder + b"/")
