"""Unpacks a damaged archive: restores all that is intact, and then reports the first damage."""

from __future__ import annotations

from archiver.base.names import counted, shown
from archiver.reading.salvage import SalvageReader
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.protection import Keys
    from archiver.base.reporting import Report
    from archiver.storage.streams import Readable


def salvage(
    source: bytes | Readable,
    keys: Keys,
    restore: Callable[[SalvageReader, list[DamagedArchive]], None],
    report: Report,
) -> None:
    """`restore` is given the damage that is known, and adds the first that it meets."""
    with SalvageReader(source, keys) as reader:
        damage = [first] if (first := reader.first_damage()) else []
        try:
            restore(reader, damage)
        except HzError as error:
            if not first or isinstance(error, DamagedArchive):
                raise
            raise DamagedArchive(f"{first.message}; and {error.message}", error.hint) from error
        for loss in reader.losses:
            report.warn(loss)
    if damage:
        restored = f"Salvage restored {counted(report.entries, 'entry', 'entries')}"
        is_whole = not (reader.losses or report.problem_count)
        # Damage that restoring has met comes before that in the catalogs.
        outcome = DamagedArchive(
            damage[-1].message, restored + ("; none is lost." if is_whole else ".")
        )
        for problem in report.problems:
            outcome.add_note(f"{shown(problem.path)}: {problem.reason}")
        for loss in reader.losses:
            outcome.add_note(loss)
        raise outcome
