"""What every change does: lock the archive, read its catalogs, and put a new one in its place."""

from __future__ import annotations

from contextlib import contextmanager, suppress

from archiver.base.names import quoted, shown
from archiver.base.options import LEVELS
from archiver.base.pipeline import PACKING_MEMORY, thread_count
from archiver.changing.merge_inputs import MergeInput
from archiver.changing.plan import CopyPlan
from archiver.changing.remap_repeats import CannotCopy
from archiver.changing.splicing import Splicer
from archiver.packing.pack import usable_level
from archiver.packing.packer import open_packer
from archiver.packing.repacking import reader_cache
from archiver.reading.reader import Reader
from archiver.storage.dependents import refuse_if_base
from archiver.storage.output import open_replacement
from archiver.storage.replacing import OldArchive, replacing
from formats import USUAL_VERSION
from formats.container.catalog import CONTINUED, Catalog
from formats.container.paths import Paths
from formats.container.records import Header
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.protection import Protection
    from archiver.base.reporting import Report
    from archiver.changing.options import ChangeOptions


@contextmanager
def open_for_change(path: bytes, options: ChangeOptions, report: Report) -> Iterator[Rewriter]:
    with replacing(path, report.warn) as locked:
        if path not in locked.files:
            raise _in_volumes(path)
        with Reader(path, options.keys, cache=reader_cache()) as reader:
            if reader.input.has_volumes:
                raise _in_volumes(path)
            if reader.chain:
                raise HzError(
                    f"{shown(path)} builds on a base, so it cannot be changed",
                    "Pack a new archive on it with --base, or first make it stand alone: "
                    f"`hz convert -f {quoted(path)} {quoted(path)}`.",
                )
            yield Rewriter(locked, MergeInput(reader), options, report)


def _in_volumes(path: bytes) -> HzError:
    return HzError(
        f"{shown(path)} is in volumes, which cannot all be replaced at once",
        "Make one file of it with `hz convert --volume-size 0`, and change that.",
    )


class Rewriter:
    """Replaces the archive by `old`, less what is dropped from it, and with any new entries."""

    def __init__(
        self, locked: OldArchive, old: MergeInput, options: ChangeOptions, report: Report
    ) -> None:
        self.locked, self.old, self._report = locked, old, report
        header = old.reader.header
        level = min(header.level, LEVELS[-1]) if options.level is None else options.level
        packing_level = usable_level(level, report)
        self._threads = thread_count(options.threads, PACKING_MEMORY[packing_level])
        level = level if options.level is None else packing_level
        self.header = Header(level, header.flags, header.chosen_frame_size)
        self.packing = self.header._replace(level=packing_level)
        self._has_other_frames = header.version < USUAL_VERSION or (
            options.level is not None and packing_level != header.level
        )
        self._keys = options.keys.knowing(old.reader.input.passphrase)
        self._old_protection = old.reader.protection()
        self.protection = self._new_protection(options)

    def _new_protection(self, options: ChangeOptions) -> Protection:
        old = self._old_protection
        if not old.passphrase:
            return options.protection_after(old)
        from archiver.storage.keys import allowing_passphrase, is_public

        with allowing_passphrase(old.passphrase):
            new = options.protection_after(old)
        if is_public(new.passphrase):
            self._report.warn(
                f"the passphrase of {shown(self.locked.path)} is a line of a key file that is no "
                "secret, so it protects nothing. `hz convert` can give it another key"
            )
        return new

    @property
    def has_other_form(self) -> bool:
        """Whether the archive changes, even if no entry does."""
        return self._has_other_frames or self.protection != self._old_protection

    def leave(self) -> None:
        """Verifies an archive that needs no change, since success must not hide damage."""
        self.old.verify(self.old.segments)
        self.count()
        self._report.archive_bytes = self.old.reader.input.stored_size

    def count(self) -> None:
        """Tells the report what the archive holds now."""
        self._report.restart()
        for run in self.old.runs():
            self._report.advance(run.segment.catalog, run.rows)

    def refuse_if_base(self) -> None:
        """Any change makes it another archive, which a layer on it would no longer accept."""
        refuse_if_base(self.locked.path, self._keys, self._report.warn)

    def rewrite(self, new: MergeInput | None = None) -> None:
        self.protection.check()
        self.refuse_if_base()
        self._warn_of_lost_keys()
        plan = CopyPlan(self.old, new, self.packing, self._threads)
        if plan.any_order:
            _require_room_for_paths(plan)
        if self._has_other_frames:
            plan.repacked.update(self.old.segments)
        plan.complete()
        for archive in plan.inputs.values():
            archive.verify([segment for segment in archive.segments if segment not in plan.used])
        with suppress(CannotCopy):
            self._write(plan)
            return
        plan.repacked.update(plan.used)
        self._write(plan)

    def _write(self, plan: CopyPlan) -> None:
        def set_order(catalog: Catalog) -> None:
            catalog.any_order = plan.any_order

        report = self._report
        report.restart()
        report.total_bytes = sum(
            sum(map(segment.catalog.sizes.__getitem__, segment.catalog.entries(rows)))
            for _, segment, rows, _ in (plan.runs if report.on_progress else ())
        )
        with (
            open_replacement(self.locked, self.protection) as output,
            open_packer(output, self.header, self._threads, report, set_order) as packer,
        ):
            Splicer(plan, packer, self.packing).run()
        report.archive_bytes = output.size

    def _warn_of_lost_keys(self) -> None:
        old, new = self._old_protection, self.protection
        is_kept = old.passphrase == new.passphrase and set(old.recipients) <= set(new.recipients)
        if old.encrypted and new.encrypted and not is_kept:
            name = shown(self.locked.path)
            self._report.warn(f"from now on, only the keys that are given open {name}")


def _require_room_for_paths(plan: CopyPlan) -> None:
    paths = Paths()
    for _, segment, rows, _ in plan.runs:
        for row in map(segment.catalog.row, rows):
            if not row.flags & CONTINUED:
                paths.add(row.path, row.kind, row.details)
    if paths.is_overfull:
        raise HzError(
            "there would be too many entries for an archive that is not in path order",
            "Unpack it, and pack the folder with `hz pack`.",
        )
