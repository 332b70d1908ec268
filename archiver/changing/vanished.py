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
        self._ignores: dict[bytes, Ignores] = {}  # of the folders that exist

    def includes(self, path: bytes, is_folder: bool) -> bool:
        above = path
        while above and (above := above.rpartition(b"/")[0]) not in self._folders:
            pass
        if not (source := self._folders.get(above)):
            return False
        below = path.removeprefix(join(source.path, b""))
        try:
            if not _is_gone(source.location, below):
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
        ignores: Ignores | None = None
        names = below.split(b"/")
        for depth, name in enumerate(names, 1):
            if folder in self._ignores:
                ignores = self._ignores[folder]
            elif not ignores or os.path.isdir(folder):
                ignores = self._ignores[folder] = (ignores or inherited(folder)).with_own(folder)
            if ignores.ignores(name, is_folder or depth < len(names)):
                return True
            ignores, folder = ignores.descend(name), os.path.join(folder, name)
        return False


def _is_gone(folder: bytes, below: bytes) -> bool:
    """Whether a path is known to be missing. What lies behind a dangling symlink is not."""
    *parents, name = below.split(b"/")
    fd = open_long_path(folder, ENTER_FOLDER)
    try:
        for parent in parents:
            try:
                fd, above = os.open(parent, ENTER_FOLDER, dir_fd=fd), fd
            except FileNotFoundError:
                name = parent
                break
            release(above)
        os.lstat(name, dir_fd=fd)
    except OSError as error:
        return error.errno in (errno.ENOENT, errno.ENOTDIR)
    finally:
        release(fd)
    return False
