"""Remembers the restored entries that later ones refer to. Nothing else is linked or copied."""

from __future__ import annotations

from array import array
from collections.abc import Iterable

from archiver.unpacking.size_limit import MemoryLimit
from formats.container.catalog import SHARED
from formats.container.checksum import checksum
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Set

    from archiver.unpacking.steps import Step
    from formats.container.catalog import Place
    from formats.container.segment import Segment

Chunks = Iterable[tuple[int, memoryview]]  # runs of a file's bytes, each with its offset
_PIECE_SIZE = 1 << 20  # the most that is read back at once


class Original:
    """The checksums that tell whether a restored file is still the same when it is read back."""

    __slots__ = ("pieces",)

    def __init__(self, chunks: Chunks = ()) -> None:
        self.pieces = array("Q")  # the offset, the size and the checksum of each, in turn
        self.extend(chunks)

    def extend(self, chunks: Chunks) -> None:
        for offset, data in chunks:
            for start in range(0, len(data), _PIECE_SIZE):
                piece = data[start : start + _PIECE_SIZE]
                self.pieces.extend((offset + start, len(piece), checksum(piece)))


class Originals:
    """To forget an entry is safe: a link to it becomes a copy, and a copy is decoded again."""

    def __init__(self, referred_to: Set[Place] | None) -> None:
        self.referred_to = referred_to  # None if any shared entry may be
        self.names: dict[Place | None, bytes] = {}
        self.contents: dict[Place, tuple[bytes, Original]] = {}  # each with its path
        self._place_of_name: dict[bytes, Place] = {}
        self._memory = MemoryLimit()

    def is_needed(self, segment: Segment, row: int) -> bool:
        """Whether a later entry may be a copy of this one, or a link to it."""
        if not segment.catalog.flags[row] & SHARED:
            return False
        return self.referred_to is None or segment.place(row) in self.referred_to

    def needed_among(self, segment: Segment, rows: Iterable[int]) -> set[int]:
        """As `is_needed`, for many rows: most are shared, and few are referred to."""
        known, number = self.referred_to, segment.number
        likely = (row for row in rows if known is None or not row or (number, row) in known)
        return {row for row in likely if self.is_needed(segment, row)}

    def add(self, segment: Segment, step: Step, content: Original | None = None) -> None:
        """Takes note of an entry that now stands under its name."""
        own = segment.place(step.row) if self.is_needed(segment, step.row) else None
        # A link or a copy stands in for an original that was not restored.
        linked, copied = step.details.link or own, step.details.content or own
        if not (linked or copied) or not self._memory.take(len(step.path)):
            return
        if linked:
            self.names[linked] = step.path
            self._place_of_name[step.path] = linked
        if copied and content:
            self.contents.setdefault(copied, (step.path, content))

    def forget(self, path: bytes) -> None:
        """Forgets a name that another entry takes. Content is verified when it is read back."""
        place = self._place_of_name.pop(path, None)
        if place and self.names.get(place) == path:
            del self.names[place]
