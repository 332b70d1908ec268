"""Files from disk, among the entries that a `Feeder` takes."""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING

from archiver.packing.gathering import Gatherer
from archiver.sources.disk.scan import Scanner

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.packing.drafts import Draft
    from archiver.packing.feeding import Feeder
    from archiver.sources.disk.paths import SourcePath


class MixingGatherer(Gatherer):
    """Fills the feeder's drafts, so that many small sources still share a frame."""

    def add(self, source: SourcePath, feeder: Feeder) -> None:
        """After an error, `Refused` too, a part has been added, and the archive is of no use."""
        self._feeder, self._draft = feeder, feeder.draft
        self._first_row = len(self._draft.catalog)
        with closing(Scanner([source], self._options, self._report).scan_in_batches()) as scan:
            for _ in self.drafts(scan):
                feeder.adopt(self._first_row)

    def _next_draft(self) -> Iterator[Draft]:
        yield self._draft
        self._feeder.flush()
        self._draft, self._first_row = self._feeder.draft, 0
