"""Sets a step's owner, attributes, mode and time from Python, and reports what is refused."""

from __future__ import annotations

import errno
import os
import stat
from collections import Counter

from archiver.base.names import counted
from archiver.fs import acl
from archiver.fs.atomic import UNSUPPORTED
from archiver.fs.failures import cause
from archiver.fs.metadata import path_through
from archiver.unpacking.planner import SET_ID_BITS
from archiver.unpacking.steps import NO_OWNER, Step
from formats.container.catalog import NANOSECONDS
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.base.reporting import Report

# Beyond UNSUPPORTED: a value that this file system has no room or no use for.
_REFUSED = UNSUPPORTED | {errno.EACCES, errno.E2BIG, errno.ERANGE, errno.EOVERFLOW}
# ext4 says "no space" when a file's attributes exceed one block. If the disk is really full, the
# next write says so too.
_NO_ROOM = (errno.ENOSPC, errno.E2BIG, errno.ERANGE)
# From 1980 to 2038, which every file system holds. FAT has the coarsest step.
_SAFE_SECONDS = range(315_619_200, 1 << 31)
_COARSEST_SECONDS = 2


class MetadataWriter:
    """Applies metadata, and keeps count of what the destination cannot hold."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self.unsupported: Counter[str] = Counter()

    def apply(self, step: Step, target: int | bytes, folder_fd: int | None = None) -> None:
        """Sets it on a descriptor, or on a name in `folder_fd` that is never followed.

        The order matters. A new owner clears setuid bits and capabilities. Until the ACL is the
        right one, the mode's group bits would give rights to the wrong people.
        """
        status = os.stat(target, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
        has_owner = step.uid != NO_OWNER and self._set_owner(step, target, folder_fd)
        mode = step.mode if has_owner else step.mode & ~SET_ID_BITS
        if stat.S_ISDIR(status.st_mode) and not has_owner:
            mode |= status.st_mode & stat.S_ISGID  # which it has from a shared folder above it
        path = target if isinstance(target, int) else path_through(folder_fd, target)
        # An entry that gets its stored owner keeps no ACL that it has from the destination.
        if step.uid != NO_OWNER and not stat.S_ISLNK(status.st_mode):
            self._try("ACLs", lambda: acl.remove(path, acl.ACCESS))
            if stat.S_ISDIR(status.st_mode):
                self._try("ACLs", lambda: acl.remove(path, acl.DEFAULT))
        if step.attributes and (lost_acl := self._set_attributes(step, path).get(acl.ACCESS)):
            mode = acl.mode_without(lost_acl, mode)
        if not stat.S_ISLNK(status.st_mode):
            self._try("modes", lambda: change_mode(target, mode, folder_fd))
        mtime_ns = step.seconds * NANOSECONDS + step.nanoseconds
        self._try("times", lambda: _set_times(target, folder_fd, status.st_atime_ns, mtime_ns))

    def summarize(self, *, is_whole: bool) -> None:
        if self.unsupported:
            losses = ", ".join(
                f"{what} of {counted(count, 'entry', 'entries')}"
                for what, count in self.unsupported.items()
            )
            comfort = "the content is restored, but " if is_whole else ""
            self._report.warn(f"{comfort}the destination refused the {losses}")

    def _set_owner(self, step: Step, target: int | bytes, folder_fd: int | None) -> bool:
        uid, gid = step.uid, step.gid
        try:
            os.chown(target, uid, gid, dir_fd=folder_fd, follow_symlinks=isinstance(target, int))
        except OSError as error:
            if error.errno not in _REFUSED | {errno.EDQUOT}:  # that owner's quota, not ours
                raise
            self._report.problem(step.path, f"its owner is not restored: {cause(error)}")
            return False
        # To chown, the highest number means "leave it": setuid would then be for whoever unpacks.
        return max(uid, gid) != 0xFFFFFFFF

    def _set_attributes(self, step: Step, target: int | bytes) -> dict[bytes, bytes]:
        """Returns those that the destination did not take."""
        wanted = dict(step.attributes)
        errors = {}
        for name, value in wanted.items():
            if error_number := _set_attribute(target, name, value):
                errors[name] = error_number
        if too_large := sum(number in _NO_ROOM for number in errors.values()):
            reason = f"the file system has no room for {too_large} of its extended attributes"
            self._report.problem(step.path, reason)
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
