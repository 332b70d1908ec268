"""Reports what could not be kept of a tar or a zip, or could not be put into one."""

from __future__ import annotations

from collections import Counter

from archiver.base.names import counted
from formats.container.limits import MAX_PATH_SIZE
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.reporting import Report


class Losses:
    """A lost entry is named at once. Lost metadata is counted, and makes one warning at the end."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self._of_entries: Counter[str] = Counter()
        self._of_archive: dict[str, None] = {}

    def entry(self, path: bytes, reason: str) -> None:
        """Reports an entry that is left out, which makes the result incomplete."""
        self.report.problem(path[:MAX_PATH_SIZE], f"left out: {reason}")

    def of_entry(self, what: str) -> None:
        """Counts one more entry that has lost this kind of metadata."""
        self._of_entries[what] += 1

    def of_archive(self, what: str) -> None:
        self._of_archive[what] = None

    def warn(self) -> None:
        counts = self._of_entries.items()
        lost = [f"{what} ({counted(count, 'entry', 'entries')})" for what, count in counts]
        if lost or self._of_archive:
            self.report.warn(f"not kept: {'; '.join([*lost, *self._of_archive])}")
