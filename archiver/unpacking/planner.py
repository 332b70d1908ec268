"""Turns the rows of a segment into steps. It never touches the destination."""

from __future__ import annotations

import os
import stat
from functools import lru_cache
from itertools import compress, repeat

from archiver.base.names import counted, shown
from archiver.fs import acl
from archiver.fs.metadata import is_unprivileged
from archiver.reading.selection import Selection, Wanted, wanted_rows
from archiver.unpacking import steps as do
from archiver.unpacking.size_limit import SizeLimit
from archiver.unpacking.steps import ACTION, NO_OWNER, Step
from formats.container.catalog import CHANGED, FAILED, FOLDER, NO_DETAILS, PIECED
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator, Sequence
    from typing import TypeVar

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.reading.superseded import LookAhead
    from archiver.unpacking.parent_folders import ParentFolders
    from formats.container.catalog import Catalog, Details
    from formats.container.segment import Segment

    Value = TypeVar("Value")

SET_ID_BITS = stat.S_ISUID | stat.S_ISGID
_ACTION_OF_KIND = (do.WRITE_FILE, do.MAKE_FOLDER, do.MAKE_SYMLINK, *[do.MAKE_NODE] * 3)


class Plan(NamedTuple):
    """A segment's steps, divided by when they may be taken."""

    segment: Segment
    wanted: Wanted
    size_limit: SizeLimit  # for the hard links that have to be copied
    first: list[Step]  # before any later segment is started; they need no content
    parallel: list[Step]  # side by side with other segments
    last: list[Step]  # after all the steps of earlier segments
    is_sorted: bool  # whether the paths of the whole run come in order
    names_compete: bool  # whether entries can share a name, so that their order decides


class Planner:
    def __init__(
        self, archive_name: str, selection: Selection, options: UnpackOptions, report: Report
    ) -> None:
        self._size_limit = SizeLimit(options.max_size, archive_name)
        self._selection = selection
        self._options = options
        self._report = report
        self._parents: ParentFolders | None = None
        # What --strip-components leaves without a name.
        self._has_stripped_folders = False
        self._stripped_files = 0
        self._first_stripped_file = b""

    def plan(self, segment: Segment, look_ahead: LookAhead | None = None) -> Plan:
        """`look_ahead` is what a first pass has learnt of an archive in any order."""
        catalog, options = segment.catalog, self._options
        wanted = wanted_rows(catalog, self._selection, options.strip_components, self._report)
        self._size_limit.count_rows(catalog, wanted)
        self._count_stripped(catalog)
        steps = self._steps(segment, self._without_devices(catalog, wanted))
        is_sorted = not (catalog.any_order or options.strip_components)
        if options.only or not is_sorted:
            steps = self._with_parents(segment, wanted, steps, look_ahead)
        if options.strip_components and (options.force or options.skip_existing):
            return Plan(
                segment, wanted, self._size_limit, [], [], steps, is_sorted, names_compete=True
            )
        phases = self._divide(steps, catalog.paths[-1], is_sorted)
        return Plan(segment, wanted, self._size_limit, *phases, is_sorted, names_compete=False)

    def warn_of_stripped(self) -> None:
        """Warns if --strip-components took files, or everything. The top folders are its aim."""
        report, flag = self._report, f"--strip-components {self._options.strip_components}"
        if self._stripped_files:
            report.warn(
                f"{flag} leaves out {counted(self._stripped_files, 'file')} with too short a path, "
                f"such as {shown(self._first_stripped_file)}"
            )
        elif self._has_stripped_folders and not (report.entries or report.problem_count):
            report.warn(f"{flag} leaves nothing to restore: no path is long enough")

    def _divide(
        self, steps: list[Step], last_path: bytes, is_sorted: bool
    ) -> tuple[list[Step], list[Step], list[Step]]:
        """Returns the steps that come first, in parallel, and last."""
        options = self._options
        # A worker can make a folder that is new, and whose content lies in this segment alone.
        workers_make_folders = is_sorted and not (options.force or options.skip_existing)
        if max(map(ACTION, steps), default=0) >= do.MAKE_ACL_FOLDER:
            workers_make_folders = False
        way_on = last_path + b"/"  # later segments may need the folders on it
        first, last, is_parallel = [], [], [True] * len(steps)
        # WRITE_FILE is 0, so plain files do not go through this loop.
        for position, step in compress(enumerate(steps), map(ACTION, steps)):
            if step.action in (do.WRITE_PIECES, do.FOLLOW_REFERENCE):
                last.append(step)
            elif workers_make_folders and not way_on.startswith(step.path + b"/"):
                continue
            else:
                first.append(step)
            is_parallel[position] = False
        return first, list(compress(steps, is_parallel)), last

    def _steps(self, segment: Segment, wanted: Wanted) -> list[Step]:
        """Makes one step for each row. It works on whole columns, with no Python for a row."""
        if not wanted:
            return []
        catalog = segment.catalog
        rows, paths = zip(*wanted, strict=True)

        def chosen(column: Sequence[Value]) -> Iterable[Value]:
            return column if len(rows) == len(column) else map(column.__getitem__, rows)

        actions = list(map(_ACTION_OF_KIND.__getitem__, catalog.kinds))
        is_irregular = map((PIECED | CHANGED | FAILED).__and__, catalog.flags)
        for row in compress(range(len(actions)), is_irregular):
            actions[row] = do.WRITE_PIECES
        attributes, targets = {}, {}
        for row, details in catalog.details.items():
            if details.content or details.link:
                actions[row] = do.FOLLOW_REFERENCE
            if details.target:
                targets[row] = details.target
            if details.attributes:
                attributes[row] = self._attributes(details)
                if actions[row] == do.MAKE_FOLDER and acl.DEFAULT in dict(attributes[row]):
                    actions[row] = do.MAKE_ACL_FOLDER
        modes: Iterable[int] = chosen(catalog.modes)
        uids: Iterable[int] = repeat(NO_OWNER)
        gids = uids
        if self._options.preserve_all:
            uids = self._owners(list(chosen(catalog.uids)), catalog.users, is_group=False)
            gids = self._owners(list(chosen(catalog.gids)), catalog.groups, is_group=True)
        else:
            modes = map((~SET_ID_BITS).__and__, modes)
        fields = zip(
            *(chosen(actions), paths, rows, modes),
            *(chosen(catalog.seconds), chosen(catalog.nanoseconds)),
            *(chosen(segment.starts[:-1]), chosen(segment.starts[1:]), uids, gids),
            map(attributes.get, rows, repeat(())),
            map(targets.get, rows, repeat(b"")),
            map(catalog.details.get, rows, repeat(NO_DETAILS)),
            strict=False,
        )
        return list(map(tuple.__new__, repeat(Step), fields))

    def _attributes(self, details: Details) -> tuple[tuple[bytes, bytes], ...]:
        takes_all = self._options.preserve_all
        wanted = {name: v for name, v in details.attributes if takes_all or is_unprivileged(name)}
        if acl.ACCESS in wanted:
            # It goes last: `user.` attributes need the write permission that it may take away.
            wanted[acl.ACCESS] = wanted.pop(acl.ACCESS)
        return tuple(wanted.items())

    def _owners(self, stored: list[int], names: dict[int, bytes], is_group: bool) -> Iterator[int]:
        if self._options.numeric_owner:
            return iter(stored)
        return map(_owner_number, map(names.get, stored, repeat(b"")), stored, repeat(is_group))

    def _without_devices(self, catalog: Catalog, wanted: Wanted) -> Wanted:
        devices = {row for row, details in catalog.details.items() if details.device}
        if self._options.preserve_all or not devices:
            return wanted
        for row, path in wanted:
            if row in devices:
                self._report.problem(path, "not restored: a device needs --preserve-all")
        return [item for item in wanted if item[0] not in devices]

    def _with_parents(
        self, segment: Segment, wanted: Wanted, steps: list[Step], look_ahead: LookAhead | None
    ) -> list[Step]:
        from archiver.unpacking.parent_folders import ParentFolders

        self._parents = self._parents or ParentFolders(self._selection, self._options, look_ahead)
        unchosen = self._steps(segment, self._parents.unchosen_folders(segment.catalog, wanted))
        return self._parents.add_to(steps, unchosen, segment.catalog)

    def _count_stripped(self, catalog: Catalog) -> None:
        components = self._options.strip_components
        for row in catalog.entries(self._selection.rows(catalog)) if components else ():
            if catalog.paths[row].count(b"/") >= components:
                continue
            if catalog.kinds[row] == FOLDER:
                self._has_stripped_folders = True
            else:
                self._stripped_files += 1
                self._first_stripped_file = self._first_stripped_file or catalog.paths[row]


@lru_cache(maxsize=4096)
def _owner_number(name: bytes, stored_number: int, is_group: bool) -> int:
    """Looks an owner up by name, since numbers differ from one machine to the next."""
    import grp
    import pwd

    try:
        text = os.fsdecode(name)
        return int((grp.getgrnam(text) if is_group else pwd.getpwnam(text))[2])
    except KeyError:
        return stored_number
