"""Reads kinds, owners and extended attributes from the file system."""

from __future__ import annotations

import errno
import os
import stat
from functools import lru_cache

from formats.container import catalog
from formats.container.limits import MAX_OWNER_NAME

KIND_OF_MODE = {
    stat.S_IFREG: catalog.FILE,
    stat.S_IFDIR: catalog.FOLDER,
    stat.S_IFLNK: catalog.SYMLINK,
    stat.S_IFIFO: catalog.FIFO,
    stat.S_IFCHR: catalog.CHAR_DEVICE,
    stat.S_IFBLK: catalog.BLOCK_DEVICE,
}
_ACL_NAMES = (b"system.posix_acl_access", b"system.posix_acl_default")
_NO_ATTRIBUTES = (errno.ENOTSUP, errno.ENOSYS, errno.ENOENT)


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
