"""Carries out plans: decides which thread takes a step, and keeps track of what is done."""

from __future__ import annotations

import os
import time
from collections import deque
from contextlib import suppress
from functools import cached_property, partial
from itertools import compress, takewhile

from archiver.fs import batching
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER, release
from archiver.reading.jobs import NO_CONTENT
from archiver.unpacking import steps as do
from archiver.unpacking.originals import Originals
from archiver.unpacking.refusals import IS_THE_ARCHIVE, Subtrees, stop_if_fatal
from archiver.unpacking.steps import ROW, Step, fast_path
from archiver.unpacking.task import Task
from archiver.unpacking.waiting_folders import WaitingFolders
from formats.container.catalog import is_inside
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Self

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.unpacking.planner import Plan
    from archiver.unpacking.preflight import Survey
    from archiver.unpacking.python_steps import PythonSteps, ReadFile

# Ctrl-C has to end the work within a second. A folder that is not reached stays private.
_CLEAN_UP_SECONDS = 0.4
# Descriptors that the calling thread and each worker may hold at once, with the long files of
# the segments in flight.
_MAIN_FDS = 40
_WORKER_FDS = 8


def workers_with_descriptors() -> int:
    """How many workers `ulimit -n` leaves enough descriptors for."""
    limit = 1024
    with suppress(OSError, ValueError):
        limit = max(os.sysconf("SC_OPEN_MAX"), 0) or limit
    return max((limit - _MAIN_FDS) // _WORKER_FDS, 0)


class Restorer:
    """Leaving the `with` block removes unfinished files, and gives folders their metadata."""

    def __init__(
        self,
        location: bytes,
        read_file: ReadFile,
        survey: Survey,
        options: UnpackOptions,
        report: Report,
    ) -> None:
        """`read_file` gives the bytes for a copy whose original cannot be read back."""
        self._location = location
        self._read_file = read_file
        self._options = options
        self._report = report
        self._has_old_files = os.path.lexists(location)
        with Attempt("unpack into", location or "''"):
            if not os.path.isdir(location):
                os.makedirs(location, exist_ok=True)
            self._root_fd = os.open(location, ENTER_FOLDER)
        # Nothing is written under these paths, or beneath them, for the reason given.
        self._barred = Subtrees(dict.fromkeys(survey.archive_paths, IS_THE_ARCHIVE))
        self.originals = Originals(survey.referred_to)
        self._folders = WaitingFolders(report)
        self._opens_ahead = batching.AVAILABLE and workers_with_descriptors() > 0
        self._started: deque[Task] = deque()

    @cached_property
    def python(self) -> PythonSteps:
        """Takes the steps that the fast path leaves. Many archives never need it."""
        from archiver.unpacking.destination import Destination
        from archiver.unpacking.python_steps import PythonSteps

        options, report = self._options, self._report
        destination = Destination(self._location, self._root_fd, self._barred, options, report)
        return PythonSteps(destination, self.originals, self._folders, self._read_file, report)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        """The workers must have stopped."""
        is_clean_end = False
        try:
            if "python" in vars(self):
                self.python.drop_files(names_them=not error)
            if not error:
                self._finish_folders(self._folders.all())
                is_clean_end = True
        finally:
            if not is_clean_end:
                self._clean_up()
            if "python" in vars(self):
                self.python.close(is_whole=is_clean_end and not self._report.problem_count)
            release(self._root_fd)

    def start(self, plan: Plan) -> Task:
        """Takes a plan's first steps, and returns the job for its worker."""
        task, segment = Task(plan, self._work), plan.segment
        self._started.append(task)
        flagged = compress(range(len(segment.catalog)), segment.catalog.flags)
        if needed := self.originals.needed_among(segment, flagged):
            task.original_rows = needed.intersection(row for row, _ in plan.wanted)
        self._take(task, plan.first)
        if self._has_old_files and (self._options.force or self._options.skip_existing):
            task.pending = self.python.destination.heed_old_names(task.pending)
        if self._opens_ahead and not plan.names_compete:
            for step in plan.last:
                if step.action == do.WRITE_PIECES:
                    self.python.open_if_long(task, step)
        return task

    def _work(self, task: Task, is_stopping: Callable[[], bool]) -> None:
        """Runs on a worker, so it changes nothing but the task and the files."""
        left, unmade = [], None

        def allowed(steps: list[Step]) -> list[Step]:
            is_held_up = is_stopping() or (unmade and is_inside(steps[0].path, unmade))
            return [] if is_held_up else self._leading_allowed(task, steps)

        steps = fast_path(self._root_fd, task.pending, task.content, task.taken.extend, allowed)
        for step, error in steps:
            if is_stopping():
                return
            stop_if_fatal(self._location, step.path, error)
            if step.action == do.MAKE_FOLDER and not (unmade and is_inside(step.path, unmade)):
                unmade = step.path  # it may be another's namesake, so its content waits for it
            is_failed_file = error and step.action <= do.REPLACE_FILE
            left.append(step.with_action(do.WRITE_PIECES) if is_failed_file else step)
        task.pending = left
        for row, file in task.long_files.items():
            try:
                file.write(task.segment.chunks(row, task.content))
                task.written_rows.add(row)
            except OSError as error:
                stop_if_fatal(self._location, file.path, error)

    def finish(self, task: Task, before_copies: Callable[[], object] = lambda: None) -> None:
        """Takes what is left of a plan, once its worker is done. Tasks come in their order."""
        plan, catalog = task.plan, task.segment.catalog
        self._note(task, task.taken)
        self._started.popleft()
        if "python" in vars(self):
            self.python.lose_broken_files(task.segment)
        steps, references = task.pending + plan.last, []
        if not plan.names_compete:
            references = [step for step in steps if step.action == do.FOLLOW_REFERENCE]
            steps = [step for step in steps if step.action != do.FOLLOW_REFERENCE]
            steps.sort(key=ROW)
        self._take(task, steps)
        before_copies()
        # Copies go by the place of their content, so that its frame is decoded once for them all.
        references.sort(key=lambda step: step.details.content or ())
        self._take(task, list(map(self._as_hard_link, references)))
        if plan.is_sorted:
            self._finish_folders(self._folders.left_behind(catalog.paths[-1]))
        self._report.advance(catalog, sorted(task.done))

    def _take(self, task: Task, steps: list[Step]) -> None:
        note, allowed = partial(self._note, task), partial(self._leading_allowed, task)
        for step, error in fast_path(self._root_fd, steps, task.content, note, allowed):
            stop_if_fatal(self._location, step.path, error)
            if self.python.take(task, step) and step.row != do.NO_ROW:
                task.done.append(step.row)

    def _leading_allowed(self, task: Task, steps: list[Step]) -> list[Step]:
        def is_allowed(step: Step) -> bool:
            return not (self._barred.find(step.path) or task.lacks(step.row))

        return list(takewhile(is_allowed, steps)) if self._barred or task.lost else steps

    def _note(self, task: Task, taken: list[Step]) -> None:
        """Keeps track of steps that C has taken."""
        self._folders.add([step for step in taken if step.action == do.MAKE_FOLDER])
        for step in compress(taken, map(task.original_rows.__contains__, map(ROW, taken))):
            self.originals.add(task.segment, step, task.original(step.row))
        task.done += map(ROW, taken)

    def _as_hard_link(self, step: Step) -> Step:
        target = self.originals.names.get(step.details.link)
        return step._replace(action=do.MAKE_HARD_LINK, target=target) if target else step

    def _finish_folders(self, steps: list[Step]) -> None:
        for step, error in fast_path(self._root_fd, steps, NO_CONTENT, self._folders.remove):
            stop_if_fatal(self._location, step.path, error)
            self.python.finish_folder(step)
            self._folders.remove([step])

    def _clean_up(self) -> None:
        """Finishes what folders it can after an error, which a second one must not hide."""
        for task in self._started:
            self._folders.add(step for step in task.taken if step.action == do.MAKE_FOLDER)
        steps, deadline = self._folders.all(), time.monotonic() + _CLEAN_UP_SECONDS

        def in_time(steps: list[Step]) -> list[Step]:
            return steps if time.monotonic() < deadline else []

        for step, _ in fast_path(self._root_fd, steps, NO_CONTENT, self._folders.remove, in_time):
            if not in_time([step]):
                return
            with suppress(OSError):
                self.python.set_folder_metadata(step)
