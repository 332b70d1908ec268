"""What `--delete` drops: only entries that are known to be gone, and that nothing excludes."""

from __future__ import annotations

import errno
import os
from typing import TYPE_CHECKING

from archiver.base.names import join
from archiver.fs.folders import ENTER_FOLDER, open_long_path, release
from archiver.sources.disk.exclusions import Exclusions, Origin
from archiver.sources.disk.gitignore import Ignores, inherited

if TYPE_CHECKING:
    from archiver.base.options import PackOptions
    from archiver.sources.disk.paths import SourcePath


class Vanished:
    def __init__(self, sources: list[SourcePath], options: PackOptions) -> None:
        # A source that is missing as a whole is more likely unmounted than meant to go.
        self._folders = {s.path: s for s in sources if os.path.isdir(s.location)}
        self._options = options
        self._excluded = Exclusions(sources, options) if options.exclude else None
        self._origins: dict[bytes, Origin] = {}
        self._ignores: dict[bytes, Ignores] = {}

    def includes(self, path: bytes, is_folder: bool) -> bool:
        above = path
        while above and (above := above.rpartition(b"/")[0]) not in self._folders:
            pass
        if not (source := self._folders.get(above)):
            return False
        below = path.removeprefix(join(source.path, b""))
        try:
            if not _is_gone(os.path.join(source.location, below)):
                return False
            if self._options.gitignore and self._is_ignored(source.location, below, is_folder):
                return False
        except OSError:
            return False
        return not self._is_excluded(source, path, is_folder)

    def _is_excluded(self, source: SourcePath, path: bytes, is_folder: bool) -> bool:
        if not self._excluded:
            return False
        if source.path not in self._origins:
            self._origins[source.path] = self._excluded.origin(source, is_folder=True)
        return self._excluded.covers(path, is_folder, self._origins[source.path])

    def _is_ignored(self, folder: bytes, below: bytes, is_folder: bool) -> bool:
        ignores = None
        names = below.split(b"/")
        for depth, name in enumerate(names, 1):
            if folder not in self._ignores:
                self._ignores[folder] = (ignores or inherited(folder)).with_own(folder)
            if self._ignores[folder].ignores(name, is_folder or depth < len(names)):
                return True
            ignores, folder = self._ignores[folder].descend(name), os.path.join(folder, name)
        return False


def _is_gone(location: bytes) -> bool:
    folder, name = os.path.split(location)
    try:
        fd = open_long_path(folder, ENTER_FOLDER)
        try:
            os.lstat(name, dir_fd=fd)
        finally:
            release(fd)
    except OSError as error:
        return error.errno in (errno.ENOENT, errno.ENOTDIR)
    return False
