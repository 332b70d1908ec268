"""What a new archive needs before it takes its name: the old one's rights, and to be durable."""

from __future__ import annotations

import errno
import os
import stat
from typing import TYPE_CHECKING

from archiver.fs import acl
from archiver.fs.atomic import UNSUPPORTED
from archiver.fs.folders import OPEN_FOLDER, release

if TYPE_CHECKING:
    from collections.abc import Callable


def take_over_rights(fd: int, old_path: bytes, old: os.stat_result) -> None:
    """Those who could read the old archive can read the new one, and nobody else."""
    mode, old_acl = old.st_mode & 0o777, acl.read(old_path)
    has_group = _is_allowed(lambda: os.fchown(fd, -1, old.st_gid))
    if not has_group:  # another group gets no more than everybody had
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    _is_allowed(lambda: acl.remove(fd, acl.ACCESS))  # one that the folder hands down
    if old_acl and not (has_group and _is_allowed(lambda: os.setxattr(fd, acl.ACCESS, old_acl))):
        mode = acl.mode_without(old_acl, mode)
    _is_allowed(lambda: os.fchmod(fd, mode))
    # Last, as the file is then no longer ours to change.
    _is_allowed(lambda: os.fchown(fd, old.st_uid, -1))


def _is_allowed(change: Callable[[], object]) -> bool:
    try:
        change()
    except OSError as error:
        if error.errno not in UNSUPPORTED | {errno.EACCES}:
            raise
        return False
    return True


def sync(fd: int) -> None:
    try:
        os.fsync(fd)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def sync_folder(folder_fd: int) -> None:
    try:
        fd = os.open(b".", OPEN_FOLDER, dir_fd=folder_fd)
    except OSError as error:
        if error.errno != errno.EACCES:  # a drop box can be written to, but not opened
            raise
        return
    try:
        sync(fd)
    finally:
        release(fd)
