"""Notices what --strip-components leaves without a name."""

from __future__ import annotations

from typing import TYPE_CHECKING

from archiver.base.names import counted, shown
from formats.container.catalog import FOLDER, Catalog

if TYPE_CHECKING:
    from archiver.base.reporting import Report
    from archiver.reading.selection import Selection


class StrippedAway:
    """To lose the top folders is the purpose. To lose files, or everything, is worth a warning."""

    def __init__(self, selection: Selection, components: int) -> None:
        self._selection = selection
        self._components = components
        self._folders = 0
        self._others = 0
        self._first = b""

    def add(self, catalog: Catalog) -> None:
        for number in catalog.entries(self._selection.rows(catalog)) if self._components else ():
            if catalog.paths[number].count(b"/") >= self._components:
                continue
            if catalog.kinds[number] == FOLDER:
                self._folders += 1
            else:
                self._others += 1
                self._first = self._first or catalog.paths[number]

    def warn(self, report: Report) -> None:
        flag = f"--strip-components {self._components}"
        if self._others:
            report.warn(
                f"{flag} leaves out {counted(self._others, 'file')} with too short a path, "
                f"such as {shown(self._first)}"
            )
        elif self._folders and not (report.entries or report.problem_count):
            report.warn(f"{flag} leaves nothing to restore: no path is long enough")
