"""What is to become of one segment's rows: the planner fills it in, the restorer works it off."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.reading.decoding import Job
from archiver.unpacking.batches import write_files
from formats.container.catalog import NO_DETAILS, UNFINISHED
from formats.container.checksum import checksum

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.reading.selection import Wanted
    from archiver.unpacking.destination import Destination
    from formats.container.segment import Segment


class Plan(Job):
    def __init__(
        self, segment: Segment, destination: Destination, *, is_strictly_ordered: bool
    ) -> None:
        super().__init__(segment)
        self._root_fd, self._metadata = destination.root_fd, destination.metadata
        self.is_strictly_ordered = is_strictly_ordered
        self.done: list[int] = []  # the rows that are restored
        self.new_folders: Wanted = []  # to be made together, before anything else is touched
        self.plain_files: Wanted = []  # for the worker
        self.replacing: set[int] = set()  # those of them that may take an old file's name
        self.originals: Wanted = []  # those of them that later entries may refer to
        self.remaining: Wanted = []
        # What the worker leaves: how far it got, why, and the checksums of the originals.
        self.written = 0
        self.error: OSError | None = None
        self.checksums: dict[int, int] = {}

    def take_from_worker(self, needs_care: Callable[[bytes], object]) -> None:
        self.remaining += [item for item in self.plain_files if needs_care(item[1])]
        self.plain_files = [item for item in self.plain_files if not needs_care(item[1])]
        self.originals = [item for item in self.originals if not needs_care(item[1])]

    def use_content(self, is_stopping: Callable[[], bool]) -> None:
        self.written, self.error = write_files(
            self._root_fd,
            self._metadata,
            self.segment,
            self.content,
            self.plain_files,
            self.replacing,
            is_stopping,
        )
        starts = self.segment.starts
        self.checksums = {
            number: checksum(self.content[starts[number] : starts[number + 1]])
            for number, _ in self.originals
        }

    def remaining_in_order(self) -> Wanted:
        """Copies go by the segment of their content, so that it is decoded once for them all."""
        catalog = self.segment.catalog

        def turn(item: tuple[int, bytes]) -> tuple[int, int, int]:
            number = item[0]
            original = catalog.details.get(number, NO_DETAILS).content
            return catalog.flags[number] & UNFINISHED, original.segment if original else -1, number

        return sorted(self.remaining, key=None if self.is_strictly_ordered else turn)
