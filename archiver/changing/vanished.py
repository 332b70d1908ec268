"""What `--delete` drops: only entries that are known to be gone, and that nothing excludes."""

from __future__ import annotations

import errno
import os
from contextlib import suppress
from typing import TYPE_CHECKING

from archiver.fs.folders import ENTER_FOLDER, open_long_path, release
from archiver.sources.disk.left_out import LeftOut
from formats.container.catalog import FOLDER

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.changing.merge_inputs import MergeInput
    from archiver.sources.disk.paths import SourcePath


def vanished(
    unmet: set[bytes], old: MergeInput, sources: list[SourcePath], options: PackOptions
) -> Iterator[bytes]:
    """Yields those of the archive's paths that the walk has not met because they are gone."""
    left_out = LeftOut(sources, options)
    for path in sorted(unmet):
        # A source that is missing as a whole is more likely unmounted than meant to go.
        if located := left_out.locate(path):
            source, below = located
            with suppress(OSError):
                is_gone = _is_gone(source.location, below)
                if is_gone and not left_out.covers(path, old.kind(path) == FOLDER):
                    yield path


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
