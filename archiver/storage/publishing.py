"""Makes a new file appear whole and durable, with the rights of the one that it replaces."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import contextmanager, suppress

from archiver.base.names import shown
from archiver.fs import acl
from archiver.fs.atomic import UNSUPPORTED, Pending
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER, OPEN_FOLDER, release
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator


class NameTaken(HzError):
    """Another file has the name. The caller adds the hint."""


@contextmanager
def new_file(
    path: bytes,
    mode: int = 0o666,
    *,
    like: bytes | None = None,
    may_replace: Callable[[], bool] = lambda: False,
) -> Iterator[Pending]:
    """Yields a temporary file, which takes the name `path` if the block ends without an error.

    It gets the rights of the file `like`, or else `mode`. `may_replace` is asked right before the
    rename. If it says no and the name is taken, NameTaken is raised.
    """
    folder, name = os.path.split(path)
    with Attempt("write", path or "''"):
        folder_fd = os.open(folder or b".", ENTER_FOLDER)
        try:
            with suppress(FileNotFoundError):  # a name that is too long fails now, not at the end
                os.lstat(name, dir_fd=folder_fd)
            pending = Pending(folder_fd, name)
        finally:
            release(folder_fd)
    with pending:
        with Attempt("write", path):
            pending.create_file(0o600 if like else mode)
            if like:
                take_over_rights(pending.fd, like)
        yield pending
        with Attempt("write", path):
            sync(pending.fd)
            try:
                pending.publish(replace=may_replace())
            except FileExistsError:
                raise NameTaken(f"{shown(path)} already exists") from None
        with Attempt("make sure that a power failure spares the finished", path):
            sync_folder(pending.folder_fd)


def take_over_rights(fd: int, old_path: bytes) -> None:
    """Gives a new file the owner, mode and ACL of an old one, and never wider rights."""
    old = os.stat(old_path)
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
