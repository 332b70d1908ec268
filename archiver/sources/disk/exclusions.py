"""Decides what `--exclude` leaves out, and warns of patterns that seem to miss their aim.

A pattern matches the stored path. One that spells out a place on disk, such as `/home/*/secret`
or `../me/secret`, also matches there, whichever symlinks it or the source was typed through.
"""

from __future__ import annotations

import os
import re

from archiver.base.names import composed, join, quoted, shown
from archiver.base.patterns import Rule, escaped, has_wildcard, parse_rule, typed_pattern
from formats.container.catalog import is_inside
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.sources.disk.paths import SourcePath

_MOST_SEPARATE_WARNINGS = 5


class Origin:
    """Maps one source's stored paths to the disk, with and without each symlink resolved."""

    def __init__(self, stored: bytes = b"", spellings: tuple[bytes, ...] = ()) -> None:
        self._stored = composed(stored)
        self._spellings = [composed(spelling.strip(b"/")) for spelling in spellings]

    def places(self, path: bytes) -> list[bytes]:
        if len(path) > len(self._stored):
            below = path[len(self._stored) :].removeprefix(b"/")
            return [join(spelling, below) for spelling in self._spellings]
        tail = self._stored[len(path) :]
        return [s.removesuffix(tail) for s in self._spellings if s.endswith(tail)]


class _Pattern:
    """One pattern, as rules for stored paths and as rules for paths on disk."""

    def __init__(self, line: bytes, stored: list[bytes], on_disk: list[bytes]) -> None:
        self.line = line
        self.stored = _rules(stored)
        self.on_disk = _rules(on_disk)
        self.is_negated = line.startswith(b"!")

    def matches(self, path: bytes, places: list[bytes], is_folder: bool) -> bool:
        for rule in self.stored:
            if rule.matches(path, is_folder):
                return True
        return bool(self.on_disk) and any(
            rule.matches(place, is_folder) for rule in self.on_disk for place in places
        )


class Exclusions:
    def __init__(self, sources: list[SourcePath], options: PackOptions) -> None:
        self._directory = options.directory
        self._tops = {source.path.partition(b"/")[0] for source in sources}
        self._at_top = [source.location for source in sources if not source.path]
        self._odd_paths = [s.path for s in sources if not s.is_listed and has_wildcard(s.path)]
        lines = [line for line in map(typed_pattern, options.exclude) if parse_rule(line)]
        self._patterns = [self._read(line) for line in reversed(lines)]
        self._needs_places = any(pattern.on_disk for pattern in self._patterns)
        self._unmatched = [p for p in self._patterns if b"/" in p.line or b"\\" in p.line]
        # What each may have been meant as. That is advice if it matches an entry that is kept.
        self._guesses = [
            (pattern, self._read(guess))
            for pattern in self._patterns
            for guess in _guesses(pattern.line)
        ]
        self._advice: dict[_Pattern, tuple[bytes, bytes]] = {}

    def origin(self, source: SourcePath, is_folder: bool) -> Origin:
        if not (self._needs_places and source.location):
            return Origin()
        parts = source.location.split(b"/")
        # Only a folder is entered. A symlink that is stored as one stands for itself.
        depth = len(parts) if is_folder else len(parts) - 1
        spellings = {os.path.join(real, *rest) for real, rest in _resolutions(parts, depth)}
        return Origin(source.path, tuple(spellings))

    def covers(self, path: bytes, is_folder: bool, origin: Origin) -> bool:
        """Whether the path is left out, or any folder above it."""
        above = (path[: slash.start()] for slash in re.finditer(b"/", path))
        is_beneath = any(self.leaves_out(folder, True, origin) for folder in above)
        return is_beneath or self.leaves_out(path, is_folder, origin)

    def leaves_out(
        self, path: bytes, is_folder: bool, origin: Origin, is_ignored: bool = False
    ) -> bool:
        """Whether the path itself is left out. With `is_ignored`, another rule has said so."""
        path = composed(path)
        entry = path, origin.places(path) if self._needs_places else [], is_folder
        is_left_out = is_ignored
        for pattern in self._patterns:
            if pattern.matches(*entry):
                self._unmatched = [p for p in self._unmatched if not p.matches(*entry)]
                is_left_out |= not pattern.is_negated
                break
        if not is_left_out:
            for pattern, guess in self._guesses:
                if guess.matches(*entry):
                    self._advice.setdefault(pattern, (path, guess.line))
        elif is_folder:
            self._pass_over([path, *entry[1]])
        return is_left_out

    def _pass_over(self, names: list[bytes]) -> None:
        """Counts the patterns for paths inside a skipped folder as matched, to spare a warning."""
        self._unmatched = [
            pattern
            for pattern in self._unmatched
            if not any(is_inside(pattern.line.lstrip(b"!/"), name) for name in names)
        ]

    def warnings(self) -> Iterator[str]:
        """Yields the warnings about patterns. Call it when the walk is over."""
        plain = []
        for pattern in reversed(self._patterns):
            path, meant = self._advice.get(pattern, (b"", b""))
            is_unmatched = pattern in self._unmatched
            if meant and (is_unmatched or meant == _without_sets(pattern.line)):
                verdict = "matches nothing" if is_unmatched else "takes [...] as a set of letters"
                yield (
                    f"the pattern {shown(pattern.line)} {verdict}, and {shown(path)} is packed. "
                    f"To leave that out, write {quoted(meant)}"
                )
            elif is_unmatched and b"/" in pattern.line:
                plain.append(shown(pattern.line))
        if len(plain) > _MOST_SEPARATE_WARNINGS:
            yield f"these patterns match nothing: {', '.join(plain)}"
        else:
            yield from (f"the pattern {line} matches nothing" for line in plain)

    def _read(self, line: bytes) -> _Pattern:
        body = line.removeprefix(b"!")
        stored = [
            b"/" + escaped(path) + body.lstrip(b"/")[len(path) :]
            for path in self._odd_paths
            if is_inside(body.lstrip(b"/"), path)
        ]
        return _Pattern(line, [line, *stored], list(self._on_disk(body)))

    def _on_disk(self, body: bytes) -> Iterator[bytes]:
        if body.startswith(b"~/"):
            body = os.path.expanduser(body)
        parts = body.rstrip(b"/").split(b"/")
        if body.startswith(b"/"):
            # Such a pattern is about the top of the archive, and would fit the disk by accident.
            is_open = parts[2:] and has_wildcard(parts[2]) and self._is_at_top(parts[1])
            if is_open or parts[2:] == [b"**"] or has_wildcard(b"".join(parts[1:2])):
                return
        elif b".." not in parts:
            return
        elif self._directory:
            parts = self._directory.split(b"/") + parts
        depth = 0
        while depth < len(parts) - 1 and os.path.isdir(b"/".join([*parts[: depth + 1], b""])):
            depth += 1
        depth += parts[-1] == b".." and depth == len(parts) - 1
        for real, rest in _resolutions(parts, depth):
            yield os.path.join(escaped(real), *rest) + b"/" * body.endswith(b"/")

    def _is_at_top(self, name: bytes) -> bool:
        """Whether the archive has this name at its top. In `/app`, `/app/*` still means there."""
        return name in self._tops or any(
            os.path.lexists(os.path.join(folder, name))
            and os.path.realpath(folder) != os.path.realpath(b"/" + name)
            for folder in self._at_top
        )


def _resolutions(parts: list[bytes], depth: int) -> Iterator[tuple[bytes, list[bytes]]]:
    """Yields each prefix of up to `depth` components with its symlinks resolved, and the rest."""
    for cut in range(depth + 1):
        rest = [part for part in parts[cut:] if part not in (b"", b".")]
        if b".." not in rest and (cut or parts[0]):
            yield os.path.realpath(b"/".join([*parts[:cut], b"."])), rest


def _guesses(line: bytes) -> Iterator[bytes]:
    if line.startswith(b"!"):
        return
    if _without_sets(line) != line:
        yield _without_sets(line)
    if b"\\" in line.lstrip(b"\\"):
        yield typed_pattern(line.replace(b"\\", b"/"))
    if b"/" in line.rstrip(b"/") and not line.startswith(b"**/"):
        yield b"**/" + line.lstrip(b"/")


def _without_sets(line: bytes) -> bytes:
    return re.sub(rb"(?<!\\)\[", rb"\\[", line)


def _rules(lines: list[bytes]) -> list[Rule]:
    return [rule for line in dict.fromkeys(lines) if (rule := parse_rule(composed(line)))]
