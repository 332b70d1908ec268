"""Plans the folders above the chosen entries, where their own rows do not come just in time.

--only passes over such rows, and in an archive in any order they may follow their content.
Either way the folder must be private from the start, and get its stored metadata in the end.
"""

from __future__ import annotations

from archiver.base.names import is_safe
from archiver.reading.selection import stripped
from archiver.unpacking import steps as do
from archiver.unpacking.size_limit import MemoryLimit, size_of
from archiver.unpacking.steps import NO_ROW, Step
from formats.container.catalog import FOLDER, NO_DETAILS, Catalog, is_inside
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import UnpackOptions
    from archiver.reading.selection import Selection, Wanted
    from archiver.reading.superseded import LookAhead


class ParentFolders:
    """Remembers only folders that have a row, so a deep path costs no memory for its parents."""

    def __init__(
        self, selection: Selection, options: UnpackOptions, look_ahead: LookAhead | None
    ) -> None:
        self._selection = selection
        self._has_choice = bool(options.only)
        self._strip = options.strip_components
        self._look_ahead = look_ahead
        # Rows that nobody has seen yet may then belong to folders that paths have implied.
        self._is_blind = bool(look_ahead and not look_ahead.is_complete)
        # These two go by the paths in the archive.
        self._planned: set[bytes] = set()  # in any order: those that a step has made, or will
        self._unchosen: dict[bytes, Step] = {}  # in case that something inside is chosen
        self._memory = MemoryLimit()

    def unchosen_folders(self, catalog: Catalog, wanted: Wanted) -> Wanted:
        chosen = dict(wanted) if self._has_choice else {}
        return [
            (row, stripped(path, self._strip))
            for row in (catalog.entries() if self._has_choice else ())
            if catalog.kinds[row] == FOLDER
            and row not in chosen
            and is_safe(path := catalog.paths[row])
            and path.count(b"/") >= self._strip
        ]

    def add_to(self, steps: list[Step], unchosen: list[Step], catalog: Catalog) -> list[Step]:
        """Returns a segment's steps together with those for their parents."""
        parents: list[Step] = []
        if self._has_choice or (self._look_ahead and self._look_ahead.has_late_folder):
            for step in unchosen:
                parents += self._pass_over(catalog.paths[step.row], step)
            paths = [catalog.paths[step.row] for step in steps]
            for folder in dict.fromkeys(path.rpartition(b"/")[0] for path in paths):
                parents += reversed(list(self._way_up(folder)))
            if self._look_ahead:
                self._planned.update(self._look_ahead.folders.intersection(paths))
            else:  # in path order, nothing more comes for a folder that has been left
                for folder in [f for f in self._unchosen if not is_inside(catalog.paths[-1], f)]:
                    self._memory.give_back(size_of(self._unchosen.pop(folder).details))
        return [*parents, *(_with_implied(steps) if self._strip or self._is_blind else steps)]

    def _pass_over(self, folder: bytes, step: Step) -> Iterator[Step]:
        step = step._replace(action=do.MAKE_PARENT, row=NO_ROW)
        if folder in self._planned:
            yield step
            return
        if self._is_blind:
            yield step.with_action(do.ADOPT_PARENT)
        fits = self._memory.take(size_of(step.details))
        self._unchosen[folder] = step if fits else step._replace(attributes=(), details=NO_DETAILS)

    def _way_up(self, folder: bytes) -> Iterator[Step]:
        """Yields the steps that are still missing for a folder and those above it."""
        while folder and folder not in self._planned and (self._look_ahead or self._unchosen):
            has_row = bool(self._look_ahead and folder in self._look_ahead.folders)
            if has_row:
                self._planned.add(folder)
            if step := self._unchosen.pop(folder, None):
                self._memory.give_back(size_of(step.details))
                yield step
            elif has_row and folder.count(b"/") >= self._strip:
                is_chosen = self._selection.wants_folder(folder)
                action = do.MAKE_FOLDER_EARLY if is_chosen else do.MAKE_PARENT_EARLY
                yield Step(action, stripped(folder, self._strip))
            folder = folder.rpartition(b"/")[0]


def _with_implied(steps: list[Step]) -> Iterator[Step]:
    """Adds a step for each parent without one, so that it is made in the archive's order."""
    known = {b""}
    for step in steps:
        if (parent := step.path.rpartition(b"/")[0]) not in known:
            known.add(parent)
            yield Step(do.IMPLY_FOLDER, parent)
        if step.action == do.MAKE_FOLDER:
            known.add(step.path)
        yield step
