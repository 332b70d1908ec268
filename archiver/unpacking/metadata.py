"""Gives restored entries their owners, modes, times and extended attributes."""

from __future__ import annotations

import errno
import os
import stat
from collections import Counter
from functools import lru_cache
from typing import TYPE_CHECKING

from archiver.base.names import counted
from archiver.fs import acl
from archiver.fs.atomic import UNSUPPORTED
from archiver.fs.failures import cause
from archiver.fs.metadata import is_unprivileged, path_through
from formats.container import catalog
from formats.container.catalog import NANOSECONDS, Details, Row

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.options import UnpackOptions
    from archiver.base.reporting import Report

SET_ID_BITS = stat.S_ISUID | stat.S_ISGID
# Beyond UNSUPPORTED: a value that this file system has no room or no use for.
_REFUSED = UNSUPPORTED | {errno.EACCES, errno.E2BIG, errno.ERANGE, errno.EOVERFLOW}
# ext4 says "no space" when a file's attributes exceed one block. If the disk is really full, the
# next write says so too.
_NO_ROOM = (errno.ENOSPC, errno.E2BIG, errno.ERANGE)
# From 1980 to 2038, which every file system holds. FAT has the coarsest step.
_SAFE_SECONDS = range(315_619_200, 1 << 31)
_COARSEST_SECONDS = 2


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

    def __init__(self, report: Report, options: UnpackOptions) -> None:
        self._report = report
        self._preserve_all = options.preserve_all
        self.sets_owners = options.preserve_all
        self._numeric_owner = options.numeric_owner
        self.unsupported: Counter[str] = Counter()

    def apply(self, row: Row, target: int | bytes, folder_fd: int | None = None) -> None:
        """`target` is a descriptor, or a name in `folder_fd` that is never followed.

        The order matters. A new owner clears setuid bits and capabilities. Until the ACL is the
        right one, the mode's group bits would give rights to the wrong people.
        """
        status = os.stat(target, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
        has_owner = self.sets_owners and self._set_owner(row, target, folder_fd)
        mode = row.mode if has_owner else row.mode & ~SET_ID_BITS
        if row.kind == catalog.FOLDER and not has_owner:
            mode |= status.st_mode & stat.S_ISGID  # which it has from a shared folder above it
        if self._preserve_all or row.details.attributes:
            path = target if isinstance(target, int) else path_through(folder_fd, target)
            if lost_acl := self._set_attributes(row, path).get(acl.ACCESS):
                mode = acl.mode_without(lost_acl, mode)
        if row.kind != catalog.SYMLINK:
            self._try("modes", lambda: change_mode(target, mode, folder_fd))
        self._try("times", lambda: _set_times(target, folder_fd, status.st_atime_ns, row.mtime_ns))

    def owner(self, row: Row) -> tuple[int, int]:
        """The user and the group on this machine. Any thread may ask."""
        if self._numeric_owner:
            return row.uid, row.gid
        return _owner_number(row.user, row.uid, False), _owner_number(row.group, row.gid, True)

    def attributes(self, details: Details) -> dict[bytes, bytes]:
        """Those to be restored, in their order. Any thread may ask."""
        wanted = (a for a in details.attributes if self._preserve_all or is_unprivileged(a[0]))
        # `user.` attributes need the write permission that an ACL may take away.
        return dict(sorted(wanted, key=lambda attribute: attribute[0] == acl.ACCESS))

    def summarize(self, *, is_whole: bool) -> None:
        if self.unsupported:
            losses = ", ".join(
                f"{what} of {counted(count, 'entry', 'entries')}"
                for what, count in self.unsupported.items()
            )
            comfort = "the content is restored, but " if is_whole else ""
            self._report.warn(f"{comfort}the destination refused the {losses}")

    def _set_owner(self, row: Row, target: int | bytes, folder_fd: int | None) -> bool:
        uid, gid = self.owner(row)
        try:
            os.chown(target, uid, gid, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
        except OSError as error:
            if error.errno not in _REFUSED | {errno.EDQUOT}:  # that owner's quota, not ours
                raise
            self._report.problem(row.path, f"its owner is not restored: {cause(error)}")
            return False
        # To chown, the highest number means "leave it": setuid would then be for whoever unpacks.
        return max(uid, gid) != 0xFFFFFFFF

    def _set_attributes(self, row: Row, target: int | bytes) -> dict[bytes, bytes]:
        """Returns those that the destination did not take."""
        wanted = self.attributes(row.details)
        if self._preserve_all and row.kind != catalog.SYMLINK:
            # What it has inherited from the destination.
            self._try("ACLs", lambda: acl.remove(target, acl.ACCESS))
            if row.kind == catalog.FOLDER:
                self._try("ACLs", lambda: acl.remove(target, acl.DEFAULT))
        errors = {}
        for name, value in wanted.items():
            if error_number := _set_attribute(target, name, value):
                errors[name] = error_number
        if too_large := sum(number in _NO_ROOM for number in errors.values()):
            reason = f"the file system has no room for {too_large} of its extended attributes"
            self._report.problem(row.path, reason)
        if too_large < len(errors):
            self.unsupported["extended attributes"] += 1
        return {name: wanted[name] for name in errors}

    def _try(self, what: str, action: Callable[[], object]) -> None:
        try:
            action()
        except OverflowError:
            self.unsupported[what] += 1
        except OSError as error:
            if error.errno not in _REFUSED:
                raise
            self.unsupported[what] += 1


def _set_attribute(target: int | bytes, name: bytes, value: bytes) -> int | None:
    """Returns the errno with which it was refused."""
    if not hasattr(os, "setxattr"):
        return errno.ENOSYS
    try:
        os.setxattr(target, name, value, follow_symlinks=isinstance(target, int))
    except OSError as error:
        if error.errno not in {*_REFUSED, *_NO_ROOM, errno.ENOENT}:
            raise
        return error.errno
    return None


def _set_times(target: int | bytes, folder_fd: int | None, atime_ns: int, mtime_ns: int) -> None:
    follow = isinstance(target, int)
    os.utime(target, ns=(atime_ns, mtime_ns), dir_fd=folder_fd, follow_symlinks=follow)
    # A file system clamps a time that it cannot hold, and reports success.
    if (seconds := mtime_ns // NANOSECONDS) not in _SAFE_SECONDS:
        kept_ns = os.stat(target, dir_fd=folder_fd, follow_symlinks=follow).st_mtime_ns
        if not 0 <= seconds - kept_ns // NANOSECONDS < _COARSEST_SECONDS:
            raise OverflowError


def change_mode(target: int | bytes, mode: int, folder_fd: int | None) -> None:
    try:
        os.chmod(target, mode, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
    except (RuntimeError, ValueError):
        # An older C library can only follow. hz has just made the name, or seen it as a folder.
        os.chmod(target, mode, dir_fd=folder_fd)
