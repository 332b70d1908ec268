"""Owners, modes, times and extended attributes: reading them, and putting them back."""

from __future__ import annotations

import errno
import os
import stat
from collections import Counter
from functools import lru_cache
from typing import TYPE_CHECKING

from archiver.fs.atomic import UNSUPPORTED
from archiver.fs.failures import cause
from archiver.names import counted
from formats import catalog
from formats.catalog import Row
from formats.limits import MAX_OWNER_NAME

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.reporting import Report

KIND_OF_MODE = {
    stat.S_IFREG: catalog.FILE,
    stat.S_IFDIR: catalog.FOLDER,
    stat.S_IFLNK: catalog.SYMLINK,
    stat.S_IFIFO: catalog.FIFO,
    stat.S_IFCHR: catalog.CHAR_DEVICE,
    stat.S_IFBLK: catalog.BLOCK_DEVICE,
}
SET_ID_BITS = stat.S_ISUID | stat.S_ISGID
_ACL_NAMES = (b"system.posix_acl_access", b"system.posix_acl_default")
_NO_ATTRIBUTES = (errno.ENOTSUP, errno.ENOSYS, errno.ENOENT)
# Beyond UNSUPPORTED: a value that this file system has no room or no use for.
_REFUSED = UNSUPPORTED | {errno.EACCES, errno.E2BIG, errno.ERANGE, errno.EOVERFLOW}


def is_unprivileged(attribute: bytes) -> bool:
    """The attributes that the owner of a file may set, and that grant no privilege."""
    return attribute.startswith(b"user.") or attribute in _ACL_NAMES


def path_through(folder_fd: int | None, name: bytes) -> bytes:
    """The attribute calls take no folder descriptor, so reach the folder through /proc."""
    return name if folder_fd is None else b"/proc/self/fd/%d/%s" % (folder_fd, name)


def read_attributes(target: int | bytes) -> list[tuple[bytes, bytes]]:
    """Of a descriptor, or of a path whose last component is not followed."""
    if not hasattr(os, "listxattr"):
        return []
    follow = isinstance(target, int)
    try:
        names = sorted(map(os.fsencode, os.listxattr(target, follow_symlinks=follow)))
    except OSError as error:
        if error.errno in _NO_ATTRIBUTES:
            return []
        raise
    return [(name, os.getxattr(target, name, follow_symlinks=follow)) for name in names]


@lru_cache(maxsize=4096)
def owner_name(number: int, is_group: bool) -> bytes:
    import grp
    import pwd

    try:
        name = os.fsencode((grp.getgrgid(number) if is_group else pwd.getpwuid(number))[0])
    except KeyError:
        return b""
    return name if len(name) <= MAX_OWNER_NAME else b""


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
