"""Reads kinds, owners and extended attributes from the file system."""

from __future__ import annotations

import errno
import os
import stat
from functools import lru_cache

from archiver.fs import acl
from archiver.fs.folders import OPEN_FILE, release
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
NO_ATTRIBUTE_CALLS = "extended attributes and ACLs cannot be read on this system"
_NO_ATTRIBUTES = (errno.ENOTSUP, errno.ENOSYS, errno.ENOENT)
_DESCRIPTORS = b"/proc/self/fd/"


def is_unprivileged(attribute: bytes) -> bool:
    """Whether the owner of a file may set this attribute, which then grants no privilege."""
    return attribute.startswith(b"user.") or attribute in acl.NAMES


def path_through(folder_fd: int | None, name: bytes) -> bytes:
    """A path to the name by way of /proc, since the attribute calls take no folder descriptor."""
    return name if folder_fd is None else _DESCRIPTORS + b"%d/%s" % (folder_fd, name)


def can_read_attributes() -> bool:
    """Whether Python has the calls for extended attributes, as it does on Linux only."""
    return hasattr(os, "listxattr") and hasattr(os, "getxattr")


def read_attributes(target: int | bytes, follow: bool = False) -> list[tuple[bytes, bytes]]:
    """The sorted attributes of a descriptor or a path. `follow` is for its last component."""
    if not can_read_attributes():
        return []
    follow = follow or isinstance(target, int)
    try:
        names = sorted(map(os.fsencode, os.listxattr(target, follow_symlinks=follow)))
    except OSError as error:
        is_missing = error.errno == errno.ENOENT
        if is_missing and isinstance(target, bytes) and target.startswith(_DESCRIPTORS):
            folder_fd, _, name = target.removeprefix(_DESCRIPTORS).partition(b"/")
            return _read_without_proc(int(folder_fd), name, follow)
        if error.errno in _NO_ATTRIBUTES:
            return []
        raise
    return [(name, os.getxattr(target, name, follow_symlinks=follow)) for name in names]


def _read_without_proc(folder_fd: int, name: bytes, follow: bool) -> list[tuple[bytes, bytes]]:
    """Reads those of files and folders only: opening a FIFO or a device has side effects."""
    mode = os.stat(name, dir_fd=folder_fd, follow_symlinks=follow).st_mode
    if not (stat.S_ISDIR(mode) or stat.S_ISREG(mode)):
        return []
    fd = os.open(name, OPEN_FILE if follow else OPEN_FILE | os.O_NOFOLLOW, dir_fd=folder_fd)
    try:
        return read_attributes(fd)
    finally:
        release(fd)


@lru_cache(maxsize=4096)
def owner_name(number: int, is_group: bool) -> bytes:
    import grp
    import pwd

    try:
        name = os.fsencode((grp.getgrgid(number) if is_group else pwd.getpwuid(number))[0])
    except KeyError:
        return b""
    return name if len(name) <= MAX_OWNER_NAME else b""
