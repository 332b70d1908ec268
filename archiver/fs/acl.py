"""POSIX ACLs, as Linux keeps them in extended attributes."""

from __future__ import annotations

import errno
import os
import stat
import struct

ACCESS = b"system.posix_acl_access"
DEFAULT = b"system.posix_acl_default"  # of a folder: what is made in it starts with this one
NAMES = (ACCESS, DEFAULT)

_HEADER_SIZE = 4
_RULE = struct.Struct("<HHI")  # whom it is for, the rights, and a user's or group's number
_OWNING_GROUP = 4


def mode_without(acl: bytes, mode: int) -> int:
    """The mode for a file that loses its ACL.

    Beside an ACL, the group's bits are a mask: the most that anyone who is named may do. Without
    it they are the owning group's rights, which may have been fewer.
    """
    starts = range(_HEADER_SIZE, len(acl) - _RULE.size + 1, _RULE.size)
    rules = (_RULE.unpack_from(acl, start) for start in starts)
    rights: int = next((rights for whom, rights, _ in rules if whom == _OWNING_GROUP), 0)
    return mode & (~stat.S_IRWXG | rights << 3)


def read(path: bytes) -> bytes | None:
    try:
        return os.getxattr(path, ACCESS) if hasattr(os, "getxattr") else None
    except OSError as error:
        if not _means_none(error):
            raise
        return None


def remove(target: int | bytes, name: bytes) -> None:
    """From a descriptor, or a path that is not followed. It is no error if there is none."""
    try:
        if hasattr(os, "removexattr"):
            os.removexattr(target, name, follow_symlinks=isinstance(target, int))
    except OSError as error:
        if not _means_none(error):
            raise


def _means_none(error: OSError) -> bool:
    return error.errno in (errno.ENODATA, errno.ENOTSUP, errno.ENOSYS, errno.ENOENT)
