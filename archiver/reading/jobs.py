"""A request for a segment's content, as the store's workers take it."""

from __future__ import annotations

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.reading.frame_cache import Frame
    from formats.container.repeats import Excerpt
    from formats.container.segment import Segment
    from formats.errors import DamagedArchive

NO_CONTENT = memoryview(b"")


class NotKept(Exception):
    """A pipe cannot go back to a segment that nobody asked it to keep, or found room for."""


class Job:
    """Asks for the bytes of some rows of a segment, in their order, or for all with None.

    The store sets `content`, in which those rows stand at `segment.starts`. It is good until the
    next job is taken.
    """

    def __init__(self, segment: Segment, rows: list[int] | None = None) -> None:
        self.segment = segment
        self.rows = rows
        self.content = NO_CONTENT
        # The sources that could not be had: through `damage`, or as a pipe has not kept them.
        self.lost: set[int] = set()
        self.damage: DamagedArchive | None = None
        # The store's own: the sources that are still to be copied, and what holds the bytes.
        self.waiting: set[int] = set()
        self.excerpts: dict[int, Excerpt] = {}
        self.own_frame: Frame | None = None
        self.buffer: memoryview | None = None

    def use_content(self, is_stopping: Callable[[], bool]) -> bool | None:
        """Runs once the content is verified, on the worker if that could put it together.

        Return True if `content` is not needed afterwards: its memory then serves the next job.
        """
        return None

    def lacks(self, row: int) -> bool:
        """Whether some of that row's bytes could not be had."""
        return bool(self.lost) and not self.lost.isdisjoint(self.segment.sources_of(row))
