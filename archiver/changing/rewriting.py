"""What every change does: lock the archive, read its catalogs, and put a new one in its place."""

from __future__ import annotations

import os
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from archiver.base.names import shown
from archiver.base.options import LEVELS
from archiver.base.pipeline import PACKING_MEMORY, thread_count
from archiver.changing.locking import locked
from archiver.changing.moves import TooTangled
from archiver.changing.plan import Plan
from archiver.changing.sides import Side
from archiver.changing.splicing import splice
from archiver.packing.pack import usable_level
from archiver.packing.writing import RecordWriter
from archiver.reading.reader import Reader
from archiver.storage.output import open_replacement, protecting
from archiver.storage.volumes import find_volumes
from formats import FORMAT_VERSION
from formats.container.catalog import CONTINUED
from formats.container.paths import Paths
from formats.container.records import Header
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.base.reporting import Report
    from archiver.changing.options import ChangeOptions


def has_volumes(path: bytes) -> bool:
    return not os.path.lexists(path) and bool(find_volumes(path))


@contextmanager
def open_for_change(path: bytes, options: ChangeOptions, report: Report) -> Iterator[Rewriter]:
    if has_volumes(path):
        raise _in_volumes(path)
    with locked(path, report) as check, Reader(path, options.keys) as reader:
        if reader.input.has_volumes:
            raise _in_volumes(path)
        yield Rewriter(path, Side(reader), check, options, report)


def _in_volumes(path: bytes) -> HzError:
    return HzError(
        f"{shown(path)} is in volumes, which cannot all be replaced at once",
        "Make one file of it with `hz convert --volume-size 0`, and change that.",
    )


class Rewriter:
    """The result is `old` less what is dropped from it, with the entries of another side."""

    def __init__(
        self,
        path: bytes,
        old: Side,
        check: Callable[[], None],
        options: ChangeOptions,
        report: Report,
    ) -> None:
        self.old = old
        self._path = path
        self._check = check
        self._report = report
        header = old.reader.header
        level = min(header.level, LEVELS[-1]) if options.level is None else options.level
        self.packing_level = usable_level(level, report)
        self._threads = thread_count(options.threads, PACKING_MEMORY[self.packing_level])
        level = level if options.level is None else self.packing_level
        self.header = Header(level, header.flags, header.chosen_frame_size)
        self.packing = self.header._replace(level=self.packing_level)
        self._has_other_frames = header.version < FORMAT_VERSION or (
            options.level is not None and self.packing_level != header.level
        )
        self._old_protection = old.reader.protection()
        self.protection = options.protection_after(self._old_protection)

    @property
    def has_other_form(self) -> bool:
        """Whether the archive changes, even if no entry does."""
        return self._has_other_frames or self.protection != self._old_protection

    def leave(self) -> None:
        """For when there is nothing to change. Success must not speak for a damaged archive."""
        self.old.verify(self.old.segments)
        self.count()
        self._report.archive_bytes = self.old.reader.input.stored_size

    def count(self) -> None:
        """Tells the report what the archive holds now."""
        self._report.entries = self._report.content_bytes = 0
        for _, segment, rows in self.old.stretches():
            self._report.advance(segment.catalog, rows)

    def rewrite(self, new: Side | None = None) -> None:
        self.protection.check()
        self._warn_of_lost_keys()
        plan = Plan(self.old, new, self.packing, self._threads)
        if plan.any_order:
            _require_room_for_paths(plan)
        if self._has_other_frames:
            plan.repack_old()
        plan.complete()
        try:
            self._write(plan)
        except TooTangled:
            plan.repack_all()
            self._write(plan)

    def _write(self, plan: Plan) -> None:
        report = self._report
        report.entries = report.content_bytes = 0
        report.total_bytes = sum(
            sum(map(segment.catalog.sizes.__getitem__, segment.catalog.entries(rows)))
            for _, segment, rows in (plan.stretches if report.on_progress else ())
        )
        with (
            open_replacement(self._path) as output,
            protecting(output, self.protection),
            closing(RecordWriter(output, self.header)) as writer,
        ):
            output.last_check = self._check
            splice(plan, writer, self.packing, self._threads, report)
        report.archive_bytes = output.size

    def _warn_of_lost_keys(self) -> None:
        old, new = self._old_protection, self.protection
        is_kept = old.passphrase == new.passphrase and set(old.recipients) <= set(new.recipients)
        if old.encrypted and new.encrypted and not is_kept:
            self._report.warn(f"from now on, only the keys that are given open {shown(self._path)}")


def _require_room_for_paths(plan: Plan) -> None:
    paths = Paths()
    for _, segment, rows in plan.stretches:
        for row in map(segment.catalog.row, rows):
            if not row.flags & CONTINUED:
                paths.add(row.path, row.kind, row.details)
    if paths.is_overfull:
        raise HzError(
            "there would be too many entries for an archive that is not in path order",
            "Unpack it, and pack the folder with `hz pack`.",
        )
