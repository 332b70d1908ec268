"""A first pass over the catalogs, which refuses what it can before anything is written."""

from __future__ import annotations

import os
import stat
from contextlib import suppress
from itertools import compress
from operator import itemgetter

from archiver.base.names import shown, size_text
from archiver.fs.failures import Attempt, require_writable
from archiver.fs.folders import ENTER_FOLDER, Cursor, identity, release
from archiver.reading.selection import wanted_rows
from archiver.unpacking.refusals import (
    exists_error,
    is_empty_folder,
    location_in,
    occupied_error,
    refuse_if_unwritable,
)
from archiver.unpacking.size_limit import SizeLimit
from formats.container.catalog import FAILED, FOLDER, NO_DETAILS, PIECED, SHARED, UNFINISHED, Place
from formats.container.checksum import checksum
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Set

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from archiver.reading.selection import Selection, Wanted
    from formats.container.segment import Segment

_MAX_REFERRED_TO = 100_000


class Survey(NamedTuple):
    """What the first pass has learnt. The defaults are for a pipe, which allows none."""

    referred_to: Set[Place] | None = None  # by other entries; None if too many to remember
    archive_paths: Set[bytes] = frozenset()  # where --force would replace the archive itself


def preflight(
    reader: Reader,
    location: bytes,
    selection: Selection,
    options: UnpackOptions,
    report: Report,
    *,
    is_strict: bool = True,
) -> Survey:
    """With `is_strict`, a choice that matches nothing is refused too."""
    if not reader.is_seekable:
        return Survey()
    selection.study(reader)
    referred_to: set[Place] = set()
    sizes = _Sizes()
    size_limit = SizeLimit(options.max_size, reader.name)
    with Conflicts(location, options, reader.files) as conflicts:
        for segment in reader.segments():
            wanted = wanted_rows(segment.catalog, selection, options.strip_components)
            size_limit.count_rows(segment.catalog, wanted)
            sizes.add(segment, wanted, conflicts.add(segment, wanted))
            if len(referred_to) <= _MAX_REFERRED_TO:
                for details in segment.catalog.details.values():
                    referred_to.update(filter(None, (details.content, details.link)))
    if is_strict:
        selection.require_matches(reader.name)
    conflicts.refuse()
    _require_free_space(reader.name, location, sizes)
    report.total_bytes = sizes.total
    is_complete = len(referred_to) <= _MAX_REFERRED_TO
    return Survey(referred_to if is_complete else None, conflicts.archive_paths)


class _Sizes:
    def __init__(self) -> None:
        self.total = 0
        self.on_disk = 0  # a lower bound: no holes, and nothing that takes an old file's place
        self.new_entries = 0  # a lower bound too
        self._unfinished = 0
        self._sparse: dict[Place | None, int] = {}

    def add(self, segment: Segment, wanted: Wanted, existing: set[int]) -> None:
        catalog = segment.catalog
        sizes, flags = catalog.sizes, catalog.flags
        numbers = set(map(itemgetter(0), wanted))
        flagged = (n for n in compress(range(len(flags)), flags) if flags[n] & (PIECED | FAILED))
        unusual = numbers & existing.union(flagged, catalog.details)
        self.new_entries += len(wanted)
        for number in sorted(unusual):
            self._add_row(segment, number, number in existing)
        ordinary = sum(map(sizes.__getitem__, numbers - unusual))
        self.total += ordinary
        self.on_disk += ordinary

    def _add_row(self, segment: Segment, number: int, exists: bool) -> None:
        flags, size = segment.catalog.flags[number], segment.catalog.sizes[number]
        details = segment.catalog.details.get(number, NO_DETAILS)
        stored = self._unfinished + segment.stored_size(number)
        self._unfinished = stored if flags & UNFINISHED else 0
        if flags & (UNFINISHED | FAILED) or details.link or exists:
            self.new_entries -= 1
        if flags & (UNFINISHED | FAILED):
            return
        if details.content:
            stored = self._sparse.get(details.content, size)
        elif stored < size and flags & SHARED:
            self._sparse[segment.place(number)] = stored
        self.total += size
        if not (details.link or exists):
            self.on_disk += stored


class Conflicts:
    """Finds the entries whose names are taken."""

    def __init__(
        self, location: bytes, options: UnpackOptions, archive: Set[tuple[int, int] | None]
    ) -> None:
        self.archive_paths: set[bytes] = set()
        self._archive = archive
        self._location = location
        self._options = options
        self._root_fd = None
        with Attempt("unpack into", location), suppress(FileNotFoundError):
            self._root_fd = os.open(location, ENTER_FOLDER)
        self._cursor = Cursor(-1 if self._root_fd is None else self._root_fd, keep=8)
        self._absent: bytes | None = None  # the last folder that was not there, with its slash
        self._stripped: set[int] = set()  # checksums, since paths can be huge
        self._first: bytes | None = None
        self._count = 0
        self._occupied: bytes | None = None
        # A destination that takes nothing new may still hold folders that do.
        is_writable = os.access(location, os.W_OK | os.X_OK, effective_ids=True)
        self._is_read_only = self._root_fd is not None and not is_writable
        self._wants_anything = False

    def __enter__(self) -> Conflicts:
        return self

    def __exit__(self, *_: object) -> None:
        self._cursor.close()
        if self._root_fd is not None:
            release(self._root_fd)

    def add(self, segment: Segment, wanted: Wanted) -> set[int]:
        """Returns the rows that would meet something."""
        if self._is_read_only and wanted:
            self._wants_anything = True
            tops = {path.partition(b"/")[0] for _, path in wanted}
            self._is_read_only = not any(
                os.path.lexists(location_in(self._location, t)) for t in tops
            )
        existing = set()
        catalog = segment.catalog
        is_stripped = self._options.strip_components and not self._may_collide()
        for number, path in wanted if self._root_fd is not None or is_stripped else ():
            if not is_stripped and self._absent and path.startswith(self._absent):
                continue
            if catalog.flags[number] & (UNFINISHED | FAILED):
                continue
            is_folder = catalog.kinds[number] == FOLDER
            if self._is_taken(path, is_folder) or (
                is_stripped and checksum(path) in self._stripped
            ):
                existing.add(number)
                self._first = self._first or path
                self._count += 1
            if is_stripped and not is_folder:
                self._stripped.add(checksum(path))
        return existing

    def refuse(self) -> None:
        if self._options.dry_run and self._root_fd is None:  # a real run finds out by trying
            with Attempt("unpack into", self._location or "''"):
                require_writable(self._location and _nearest_existing(self._location))
        if self._is_read_only and self._wants_anything:
            refuse_if_unwritable(self._location)
        if self._first and not self._may_collide():
            raise exists_error(location_in(self._location, self._first), self._count - 1)
        if self._occupied:
            raise occupied_error(location_in(self._location, self._occupied))

    def _may_collide(self) -> bool:
        return self._options.force or self._options.skip_existing

    def _is_taken(self, path: bytes, is_folder: bool) -> bool:
        if self._root_fd is None:
            return False
        try:
            folder_fd, name = self._cursor.parent(path)
            status = os.lstat(name, dir_fd=folder_fd)
            if self._options.force and identity(status) in self._archive:
                self.archive_paths.add(path)
            if not stat.S_ISDIR(status.st_mode):
                return True
            if not is_folder and self._options.force and not is_empty_folder(name, folder_fd):
                self._occupied = self._occupied or path
        except OSError:
            # Either nothing is there, or restoring will meet the same error and report it.
            self._absent = path + b"/"
            return False
        return not is_folder


def _nearest_existing(location: bytes) -> bytes:
    folder = os.path.abspath(location)
    while not os.path.exists(folder) and folder != b"/":
        folder = os.path.dirname(folder)
    return folder


def _require_free_space(archive_name: str, location: bytes, sizes: _Sizes) -> None:
    try:
        space = os.statvfs(_nearest_existing(location))
    except OSError:
        return
    free = (space.f_bavail if os.geteuid() else space.f_bfree) * space.f_frsize
    # Some file systems report no size at all, and some make up their numbers of inodes.
    if space.f_blocks and sizes.on_disk > free:
        needed, left = size_text(sizes.on_disk), f"{size_text(free)} of free space"
    elif 0 < space.f_ffree < min(space.f_files, sizes.new_entries):
        needed, left = f"{sizes.new_entries:,} inodes", f"{space.f_ffree:,} free ones"
    else:
        return
    raise HzError(
        f"{archive_name} needs {needed}, but {shown(location)} has only {left}",
        "Free some space, choose another place, or unpack a part with --only.",
    )
