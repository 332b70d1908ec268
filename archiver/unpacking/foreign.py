"""Unpacks a tar or a zip: this thread plans, while workers write the files.

A compressed tar has to be inflated even to learn its names. So the first pass, which refuses what
it can before anything is written, is made only where it is likely to find something.
"""

from __future__ import annotations

import os
import stat
from contextlib import closing
from itertools import chain, islice

from archiver.base.names import counted, shown
from archiver.base.pipeline import Pipeline
from archiver.fs.failures import Attempt
from archiver.fs.folders import Cursor
from archiver.unpacking import steps as do
from archiver.unpacking.planner import Planner
from archiver.unpacking.preflight import Survey, preflight
from archiver.unpacking.refusals import location_in, refuse_if_unwritable
from archiver.unpacking.restorer import Restorer
from formats.container.catalog import CONTINUED, FOLDER, SUPERSEDES
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from collections.abc import Iterable

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.opening.drafting import DraftSegment
    from archiver.opening.foreign import ForeignReader
    from archiver.reading.selection import Selection
    from archiver.unpacking.planner import Plan
    from archiver.unpacking.task import Task


def restore_foreign(
    reader: ForeignReader,
    location: bytes,
    selection: Selection,
    options: UnpackOptions,
    report: Report,
    threads: int,
) -> None:
    reader.reads_ahead = threads > 1
    survey = Survey()
    if not reader.is_stream and _needs_first_pass(reader, location, selection, options):
        survey = preflight(reader.as_reader(), location, selection, options, report)
        if survey.referred_to:  # the places of the second pass are others
            survey = survey._replace(referred_to=None)
    planner = Planner(reader.name, selection, options, report)
    with closing(reader.filled_segments()) as segments:
        first = list(islice(segments, 1))  # what is no tar at all leaves no destination behind
        plans = (planner.plan(segment, reader.look_ahead) for segment in chain(first, segments))
        try:
            with _MemberRestorer(location, reader, survey, options, report) as restorer:
                restorer.restore(plans, threads)
        except DamagedArchive as error:
            if reader.is_compressed_tar and report.entries:
                error.hint = (
                    f"Do not trust the {counted(report.entries, 'entry', 'entries')} restored in "
                    f"{shown(location)}: a compressed tar has its checksum at the end. {error.hint}"
                )
            raise
    if report.problem_count and not report.entries:
        refuse_if_unwritable(location)
    planner.warn_of_stripped()
    reader.losses.warn()
    report.archive_bytes = reader.input.stored_size
    selection.require_matches(reader.name)


def _needs_first_pass(
    reader: ForeignReader, location: bytes, selection: Selection, options: UnpackOptions
) -> bool:
    if not selection.is_everything or options.strip_components:
        return True
    if options.max_size is not None and not reader.is_compressed_tar:
        return True
    try:
        with os.scandir(location) as listing:
            if next(listing, None) is None:
                return False
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    if options.force or not reader.is_compressed_tar or not (row := reader.first_row()):
        return True
    # Most tars hold one folder. If that is new, nothing is in the way.
    top, slash, _ = row.path.partition(b"/")
    return not (slash or row.kind == FOLDER) or os.path.lexists(location_in(location, top))


class _MemberRestorer(Restorer):
    """Lets a member take the place of an earlier one that this run has restored."""

    def __init__(
        self,
        location: bytes,
        reader: ForeignReader,
        survey: Survey,
        options: UnpackOptions,
        report: Report,
    ) -> None:
        super().__init__(location, reader.reread, survey, options, report)
        self._reader = reader
        self._restored: set[bytes] = set()  # by their paths in the archive

    def restore(self, plans: Iterable[Plan], threads: int) -> None:
        def work(task: Task) -> Task:
            task.content = cast("DraftSegment", task.segment).content
            task.use_content(lambda: pipeline.stopping)
            return task

        with Pipeline(lambda: work, max(threads - 1, 1)) as pipeline:
            try:
                for plan in plans:
                    if plan.segment.catalog.flags[0] & (SUPERSEDES | CONTINUED) == SUPERSEDES:
                        self._finish_all(pipeline.rest())
                        self._supersede(plan)
                    pipeline.submit(self.start(plan))
                    self._finish_all(pipeline.due())
            except DamagedArchive:
                self._finish_all(pipeline.rest())
                raise
            self._finish_all(pipeline.rest())

    def _finish_all(self, tasks: Iterable[Task]) -> None:
        for task in tasks:
            self.finish(task)
            if task.damage:
                raise task.damage
            catalog = task.segment.catalog
            if catalog.any_order:
                self._restored.update(map(catalog.paths.__getitem__, catalog.entries(task.done)))
            self._reader.release(cast("DraftSegment", task.segment))

    def _supersede(self, plan: Plan) -> None:
        """Makes way for the plan's first row. What was there before this run is not touched."""
        catalog = plan.segment.catalog
        step = next((s for s in chain(plan.first, plan.parallel, plan.last) if s.row == 0), None)
        if not step or catalog.paths[0] not in self._restored:
            return
        is_own_folder = step.path in self._folders
        if is_own_folder and catalog.kinds[0] == FOLDER:
            self._folders.add([step.with_action(do.MAKE_FOLDER)])
            return
        if self._options.force:  # it replaces the entry as it would any other
            return
        with (
            Attempt("replace", location_in(self._location, step.path)),
            closing(Cursor(self._root_fd, keep=2)) as cursor,
        ):
            folder_fd, name = cursor.parent(step.path)
            if is_own_folder:
                os.rmdir(name, dir_fd=folder_fd)
                self._folders.remove([step])
            elif not stat.S_ISDIR(os.lstat(name, dir_fd=folder_fd).st_mode):
                os.unlink(name, dir_fd=folder_fd)
        self._restored.remove(catalog.paths[0])
        self.originals.forget(step.path)
