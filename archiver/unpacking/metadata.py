"""Gives restored entries their owners, modes, times and extended attributes."""

from __future__ import annotations

import errno
import os
import stat
from collections import Counter
from functools import lru_cache
from typing import TYPE_CHECKING

from archiver.base.names import counted
from archiver.fs.atomic import UNSUPPORTED
from archiver.fs.failures import cause
from archiver.fs.metadata import is_unprivileged, path_through
from formats.container import catalog
from formats.container.catalog import Row

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.reporting import Report

SET_ID_BITS = stat.S_ISUID | stat.S_ISGID
# Beyond UNSUPPORTED: a value that this file system has no room or no use for.
_REFUSED = UNSUPPORTED | {errno.EACCES, errno.E2BIG, errno.ERANGE, errno.EOVERFLOW}


@lru_cache(maxsize=4096)
def _owner_number(name: bytes, stored_number: int, is_group: bool) -> int:
    """The name wins, since numbers differ from one machine to the next."""
    import grp
    import pwd

    try:
        text = os.fsdecode(name)
        return int((grp.getgrnam(text) if is_group else pwd.getpwnam(text))[2])
    except KeyError:
        return stored_number


class MetadataWriter:
    """Applies metadata, and keeps count of what the destination cannot hold."""

    def __init__(self, report: Report, preserve_all: bool) -> None:
        self._report = report
        self._preserve_all = preserve_all
        self.unsupported: Counter[str] = Counter()

    def apply(self, row: Row, target: int | bytes, folder_fd: int | None = None) -> None:
        """`target` is a descriptor, or a name in `folder_fd` that is never followed.

        The order matters. A new owner clears setuid bits and capabilities; `user.` attributes
        need the write permission that the mode may take away; and the mode rewrites an ACL.
        """
        follow = isinstance(target, int)
        has_owner = self._preserve_all and self._set_owner(row, target, folder_fd)
        self._set_attributes(row, target, folder_fd, in_user_namespace=True)
        if row.kind != catalog.SYMLINK:
            mode = row.mode if has_owner else row.mode & ~SET_ID_BITS
            self._try("modes", lambda: _change_mode(target, mode, folder_fd))
        self._set_attributes(row, target, folder_fd, in_user_namespace=False)
        times = (
            os.stat(target, dir_fd=folder_fd, follow_symlinks=follow).st_atime_ns,
            row.mtime_ns,
        )
        self._try(
            "times", lambda: os.utime(target, ns=times, dir_fd=folder_fd, follow_symlinks=follow)
        )

    def summarize(self) -> None:
        if self.unsupported:
            losses = ", ".join(
                f"{what} of {counted(count, 'entry', 'entries')}"
                for what, count in self.unsupported.items()
            )
            self._report.warn(f"the content is restored, but the destination refused the {losses}")

    def _set_owner(self, row: Row, target: int | bytes, folder_fd: int | None) -> bool:
        uid = _owner_number(row.user, row.uid, False)
        gid = _owner_number(row.group, row.gid, True)
        try:
            os.chown(target, uid, gid, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
        except OSError as error:
            if error.errno not in _REFUSED:
                raise
            self._report.problem(row.path, f"restored, but not its owner: {cause(error)}")
            return False
        # To chown, the highest number means "leave it": setuid would then be for whoever unpacks.
        return max(uid, gid) != 0xFFFFFFFF

    def _set_attributes(
        self, row: Row, target: int | bytes, folder_fd: int | None, *, in_user_namespace: bool
    ) -> None:
        wanted = [
            (name, value)
            for name, value in row.details.attributes
            if name.startswith(b"user.") == in_user_namespace
            and (self._preserve_all or is_unprivileged(name))
        ]
        if not wanted:
            return
        path = target if isinstance(target, int) else path_through(folder_fd, target)
        accepted = [_set_attribute(path, name, value) for name, value in wanted]
        if not all(accepted):
            self.unsupported["extended attributes"] += 1

    def _try(self, what: str, action: Callable[[], object]) -> None:
        try:
            action()
        except OverflowError:
            self.unsupported[what] += 1
        except OSError as error:
            if error.errno not in _REFUSED:
                raise
            self.unsupported[what] += 1


def _set_attribute(target: int | bytes, name: bytes, value: bytes) -> bool:
    if not hasattr(os, "setxattr"):
        return False
    try:
        os.setxattr(target, name, value, follow_symlinks=isinstance(target, int))
    except OSError as error:
        if error.errno in _REFUSED or error.errno == errno.ENOENT:
            return False
        # ext4 also says "no space" of a value that is larger than one block.
        if error.errno == errno.ENOSPC and len(value) > 1024:
            return False
        raise
    return True


def _change_mode(target: int | bytes, mode: int, folder_fd: int | None) -> None:
    try:
        os.chmod(target, mode, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
    except (RuntimeError, ValueError):
        # An older C library can only follow. The name is a random one that hz has just made.
        os.chmod(target, mode, dir_fd=folder_fd)
