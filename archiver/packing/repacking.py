"""An archive as a source: its entries are fed to the packer anew."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING

from archiver.reading.entries import placed_entries
from formats.container.catalog import SHARED

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.packing.feeding import Feeder
    from archiver.reading.reader import Reader
    from formats.container.catalog import Place, Row


def repack(
    reader: Reader, feeder: Feeder, keep: Callable[[Row], bool] = lambda _: True, threads: int = 0
) -> None:
    """Hard links and copies stay what they are, even if their first entry is not kept."""
    for _ in repack_in_steps(reader, feeder, keep, threads):
        pass


def repack_in_steps(
    reader: Reader, feeder: Feeder, keep: Callable[[Row], bool], threads: int = 0
) -> Iterator[None]:
    """Pauses after each chunk and each entry, for a caller that collects the drafts."""
    new_places: dict[Place, Place] = {}
    for old_place, (row, _, chunks) in placed_entries(reader, keep, threads):
        if row.details.link:
            feeder.link(row, row.details.link_path)
            yield
            continue
        details = copy(row.details)
        details.content = new_places.get(old_place) if details.content else None
        if row.details.content and not details.content:
            row = row._replace(flags=row.flags | SHARED)  # it holds the bytes for later copies
        feeder.begin(row._replace(details=details))
        for offset, data in () if details.content else chunks:
            feeder.write(data, offset)
            yield
        place = feeder.end()
        if row.flags & SHARED and not details.content:
            new_places[old_place] = place
        yield
