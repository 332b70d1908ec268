"""How the core tells its caller what is happening. It never prints."""

from __future__ import annotations

import os
import time
from types import SimpleNamespace

from archiver.base.names import counted, shown
from formats.container.catalog import CHANGED, FAILED, UNFINISHED, Catalog
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Collection

# A hostile archive can hold any number of bad entries. All are counted and passed to the
# listener; only this much of their text stays in memory.
_MAX_KEPT_TEXT = 16 << 20


class Progress(SimpleNamespace):
    """How far the work is. `total_bytes` is None while it is not known."""

    done_bytes: int
    total_bytes: int | None
    entries: int
    path: str
    seconds: float


class Problem(SimpleNamespace):
    """An entry that was not handled in full, and why."""

    path: str
    reason: str


class Summary(SimpleNamespace):
    """What was done. `content_bytes` is the sum of the sizes of the files."""

    entries: int
    content_bytes: int
    archive_bytes: int
    seconds: float
    warnings: list[str]


class Incomplete(HzError):
    """The work is done, except for `entries`."""

    exit_code = 3

    def __init__(self, message: str, entries: list[Problem], summary: Summary) -> None:
        super().__init__(message)
        self.entries = entries
        self.summary = summary

    def __reduce__(self) -> tuple[type[Incomplete], tuple[str, list[Problem], Summary]]:
        return Incomplete, (self.message, self.entries, self.summary)


class Report:
    """Collects the outcome of one operation. Only the calling thread uses it."""

    def __init__(
        self,
        on_progress: Callable[[Progress], object] | None = None,
        on_message: Callable[[str], object] | None = None,
        on_entry: Callable[[bytes], object] | None = None,
    ) -> None:
        self.on_progress = on_progress
        self._on_message = on_message
        self.on_entry = on_entry
        self.total_bytes: int | None = None
        self.entries = 0
        self.content_bytes = 0
        self.archive_bytes = 0
        self.bytes_ahead = 0  # compressed, but not yet written; they only move the progress
        self._shown = (0, b"")
        self.problem_count = 0
        self.problems: list[Problem] = []
        self.warnings: list[str] = []
        self._kept_text = 0
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def advance(self, catalog: Catalog, rows: Collection[int] | None = None) -> None:
        """Counts a segment's rows as done: those given, or all of them."""
        paths, sizes = catalog.paths, catalog.sizes
        whole = catalog.entries(rows)
        self.entries += len(whole)
        self.content_bytes += sum(map(sizes.__getitem__, whole))
        if self.on_entry:
            for row in whole:
                self.on_entry(paths[row])
        is_inside_file = catalog.flags[-1] & UNFINISHED and (rows is None or len(paths) - 1 in rows)
        self.show(sizes[-1] if is_inside_file else 0, paths[-1])

    def count(self, path: bytes, size: int) -> None:
        """Counts one entry as done."""
        self.entries += 1
        self.content_bytes += size
        if self.on_entry:
            self.on_entry(path)

    def show(self, unfinished_bytes: int, path: bytes) -> None:
        if self.on_progress:
            self._shown = unfinished_bytes, path
            done = self.content_bytes + unfinished_bytes + self.bytes_ahead
            total = None if self.total_bytes is None else max(self.total_bytes, done)
            self.on_progress(
                Progress(
                    done_bytes=done,
                    total_bytes=total,
                    entries=self.entries,
                    path=os.fsdecode(path),
                    seconds=self.seconds,
                )
            )

    def show_again(self) -> None:
        self.show(*self._shown)

    def restart(self) -> None:
        """Counts from zero again, for another pass over the entries."""
        self.entries = self.content_bytes = self.bytes_ahead = 0
        self._shown = (0, b"")

    def problem(self, path: bytes, reason: str) -> None:
        """Something that makes the result incomplete."""
        self.problem_count += 1
        if self._tell(f"{shown(path)}: {reason}"):
            self.problems.append(Problem(path=os.fsdecode(path), reason=reason))

    def name_faults(self, path: bytes, flags: int) -> None:
        """Passes on what went wrong with a file when it was packed."""
        if flags & FAILED:
            self.problem(path, "not in the archive: it could not be read when it was packed")
        elif flags & CHANGED:
            self.problem(path, "it changed while it was packed, and may be inconsistent")

    def warn(self, message: str) -> None:
        """Something worth knowing that leaves the result whole."""
        if self._tell(message):
            self.warnings.append(message)

    def _tell(self, message: str) -> bool:
        """Returns whether there is room to keep the message."""
        if self._on_message:
            self._on_message(message)
        self._kept_text += len(message)
        return self._kept_text <= _MAX_KEPT_TEXT

    def summary(self) -> Summary:
        return Summary(
            entries=self.entries,
            content_bytes=self.content_bytes,
            archive_bytes=self.archive_bytes,
            seconds=self.seconds,
            warnings=self.warnings,
        )

    def conclude(self) -> Summary:
        """The summary of a whole result. Raises `Incomplete` for any other."""
        if not self.problem_count:
            return self.summary()
        first = "".join(f"; the first is {shown(p.path)}: {p.reason}" for p in self.problems[:1])
        count = counted(self.problem_count, "entry", "entries")
        raise Incomplete(f"done, except for {count}{first}", self.problems, self.summary())
