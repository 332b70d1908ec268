"""Which entries of an archive are wanted, and under which names."""

from __future__ import annotations

from archiver.base.names import composed, is_safe, shown, tidy
from archiver.reading.listing import all_rows
from formats.container.catalog import FOLDER, Catalog
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

    from archiver.base.patterns import Rules
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader

Wanted = list[tuple[int, bytes]]

UNSAFE_PATH = "refused: an unsafe path, which would not stay inside the destination"

# How a typed selection is read. The first way that finds anything in the archive is the only one.
_EXACT, _OTHER_UNICODE_FORM, _PATTERN = range(3)


class _Choice:
    def __init__(self, typed: bytes) -> None:
        self.typed = typed
        self.path = tidy(typed)
        self.way = _PATTERN
        self.has_matched = False


class Selection:
    def __init__(self, only: Iterable[bytes] = (), exclude: Iterable[bytes] = ()) -> None:
        self._choices = [_Choice(typed) for typed in only]
        self._by_form: dict[bytes, list[_Choice]] = {}
        for choice in self._choices:
            if choice.typed:  # an unset shell variable must not stand for everything, as `.` does
                self._by_form.setdefault(composed(choice.path), []).append(choice)
        self._last_folder: bytes | None = None
        self._naming_folder: list[tuple[_Choice, int]] = []
        self._has_studied = False
        self._patterns: dict[_Choice, Rules] = {}
        self._excluded = _rules(exclude) if exclude else None

    @property
    def is_everything(self) -> bool:
        return not (self._choices or self._excluded)

    def study(self, reader: Reader) -> None:
        """Looks ahead for stored paths, if the archive allows. A stream shows them as they come."""
        if self._choices and reader.is_seekable:
            for segment in reader.segments():
                self._learn(segment.catalog)
            self._has_studied = True

    def _learn(self, catalog: Catalog) -> None:
        if self._choices and not self._has_studied:
            for path in catalog.paths:
                for choice, way in self._named(path):
                    choice.way = min(choice.way, way)

    def rows(self, catalog: Catalog) -> range | list[int]:
        if self.is_everything:
            return all_rows(catalog)
        self._learn(catalog)
        patterns = [choice for choice in self._choices if choice.way == _PATTERN]
        for choice in patterns:
            if choice not in self._patterns:
                self._patterns[choice] = _rules([choice.typed])
        return [
            number
            for number, (path, kind) in enumerate(zip(catalog.paths, catalog.kinds, strict=True))
            if number not in catalog.superseded and self._is_wanted(path, kind == FOLDER, patterns)
        ]

    def wants_folder(self, path: bytes) -> bool:
        """For a folder whose row is still to come. `rows` must have been asked before."""
        return self._is_wanted(path, True, [c for c in self._patterns if c.way == _PATTERN])

    def add_matches_of(self, other: Selection) -> None:
        """Counts what the same choices have matched in another archive."""
        for choice, same in zip(self._choices, other._choices, strict=True):
            choice.has_matched |= same.has_matched

    def require_matches(self, archive_name: str) -> None:
        missing = [shown(c.typed) or "''" for c in self._choices if not c.has_matched]
        if missing:
            raise HzError(
                f"nothing in {archive_name} matches {', '.join(missing)}",
                "Run `hz list` on the archive to see its paths.",
            )

    def _is_wanted(self, path: bytes, is_folder: bool, patterns: list[_Choice]) -> bool:
        form = composed(path)
        if self._choices:
            matches = [choice for choice, way in self._named(path) if way == choice.way]
            matches += [c for c in patterns if self._patterns[c].covers(form, is_folder)]
            if not matches:
                return False
            for choice in matches:
                choice.has_matched = True
        return not (self._excluded and self._excluded.covers(form, is_folder))

    def _named(self, path: bytes) -> list[tuple[_Choice, int]]:
        """The choices that name the path, or a folder above it."""
        folder = path.rpartition(b"/")[0]
        if folder != self._last_folder:  # neighbours share it, so it is looked up once
            self._last_folder = folder
            self._naming_folder = self._naming(folder)
            while folder:
                folder = folder.rpartition(b"/")[0]
                self._naming_folder += self._naming(folder)
        return self._naming(path) + self._naming_folder

    def _naming(self, path: bytes) -> list[tuple[_Choice, int]]:
        if not (choices := self._by_form.get(composed(path))):
            return []
        return [(c, _EXACT if c.path == path else _OTHER_UNICODE_FORM) for c in choices]


def wanted_rows(
    catalog: Catalog, selection: Selection, strip: int, report: Report | None = None
) -> Wanted:
    """The rows to restore, each with its path in the destination. All these paths are safe."""
    paths = catalog.paths
    rows = selection.rows(catalog)
    if not is_safe(b"/".join(paths)):
        for number in catalog.entries(rows):
            if report and not is_safe(paths[number]):
                report.problem(paths[number], UNSAFE_PATH)
        rows = [number for number in rows if is_safe(paths[number])]
    if not strip:
        chosen = paths if len(rows) == len(paths) else map(paths.__getitem__, rows)
        return list(zip(rows, chosen, strict=True))
    return [
        (number, stripped(paths[number], strip))
        for number in rows
        if paths[number].count(b"/") >= strip
    ]


def stripped(path: bytes, components: int) -> bytes:
    return path.split(b"/", components)[-1]


def _rules(patterns: Iterable[bytes]) -> Rules:
    from archiver.base.patterns import typed_rules

    return typed_rules(patterns)
