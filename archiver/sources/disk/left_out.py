"""Tells whether `pack` would leave a path out, for a caller that does not walk the disk."""

from __future__ import annotations

import os

from archiver.base.names import join
from archiver.sources.disk.exclusions import Exclusions, Origin
from archiver.sources.disk.folder import is_cache
from archiver.sources.disk.gitignore import Ignores, inherited
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.options import PackOptions
    from archiver.sources.disk.paths import SourcePath


class LeftOut:
    """Applies `exclude`, `gitignore` and `exclude_caches`. A path need not exist on disk."""

    def __init__(self, sources: list[SourcePath], options: PackOptions) -> None:
        self._folders = {s.path: s for s in sources if os.path.isdir(s.location)}
        self._options = options
        self._excluded = Exclusions(sources, options) if options.exclude else None
        self._origins: dict[bytes, Origin] = {}
        self._ignores: dict[bytes, Ignores] = {}

    def locate(self, path: bytes) -> tuple[SourcePath, bytes] | None:
        """The nearest source folder above a stored path, and the rest of the path below it."""
        above = path
        while above and (above := above.rpartition(b"/")[0]) not in self._folders:
            pass
        source = self._folders.get(above)
        return (source, path.removeprefix(join(source.path, b""))) if source else None

    def covers(self, path: bytes, is_folder: bool) -> bool:
        """Whether a stored path is left out, or a folder above it. It may raise `OSError`."""
        if not (located := self.locate(path)):
            return bool(self._excluded and self._excluded.covers(path, is_folder, Origin()))
        source, below = located
        if self._excluded:
            if source.path not in self._origins:
                self._origins[source.path] = self._excluded.origin(source, is_folder=True)
            if self._excluded.covers(path, is_folder, self._origins[source.path]):
                return True
        if not (self._options.gitignore or self._options.exclude_caches):
            return False
        folder, ignores, names = source.location, None, below.split(b"/")
        for depth, name in enumerate(names, 1):
            names_folder = is_folder or depth < len(names)
            if self._options.gitignore:
                if folder not in self._ignores:
                    self._ignores[folder] = (ignores or inherited(folder)).with_own(folder)
                if self._ignores[folder].ignores(name, names_folder):
                    return True
                ignores = self._ignores[folder].descend(name)
            folder = os.path.join(folder, name)
            if self._options.exclude_caches and names_folder and is_cache(folder):
                return True
        return False
