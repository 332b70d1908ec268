"""A plan as a job for the segment store, with what has become of its steps so far."""

from __future__ import annotations

from archiver.fs import batching
from archiver.reading.jobs import Job
from archiver.unpacking.originals import Original
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.unpacking.new_file import NewFile
    from archiver.unpacking.planner import Plan
    from archiver.unpacking.steps import Step


class Task(Job):
    def __init__(self, plan: Plan, work: Callable[[Task, Callable[[], bool]], None]) -> None:
        super().__init__(plan.segment)
        self.plan = plan
        self._work = work
        if len(plan.wanted) < len(plan.segment.catalog):
            self.rows = [row for row, _ in plan.wanted if plan.segment.stored_size(row)]
        self.pending = plan.parallel  # the worker leaves here those that it has not taken
        self.taken: list[Step] = []  # by the worker
        self.done: list[int] = []  # the rows that are restored
        self.original_rows: set[int] = set()  # those that later entries may refer to
        self.long_files: dict[int, NewFile] = {}  # by their rows here; the worker writes to them
        self.written_rows: set[int] = set()  # those of them that it has written
        self._originals: dict[int, Original] = {}

    def use_content(self, is_stopping: Callable[[], bool]) -> bool:
        if batching.AVAILABLE:
            self._work(self, is_stopping)
        for row in self.original_rows:
            self.original(row)
        left = (step for step in self.pending + self.plan.last if step.start < step.end)
        return all(step.row in self.written_rows for step in left)

    def original(self, row: int) -> Original:
        """The checksums of a row's bytes, which outlast the content."""
        if row not in self._originals:
            self._originals[row] = Original(self.segment.chunks(row, self.content))
        return self._originals[row]
