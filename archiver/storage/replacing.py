"""Replaces an archive in place, so that no change undoes another.

Every command that replaces an archive does the same:

1. It locks the old archive, and notes the state of its files.
2. It reads the old archive, and writes the new one under a temporary name.
3. It checks that the old files are still in that state, and renames the new one into place.

The lock makes runs of hz take turns. The check catches other programs, and file systems without
locks. `open_output` with `force` does all this by itself, which is enough for `pack -f`. A command
that reads the old archive takes the lock before it does:

    # `pack --update`, `remove` and `repair`
    with replacing(path, report.warn) as old, Reader(path, keys) as reader:
        old.keeps_a_copy = ...  # if the new archive lacks something that may be missed
        with open_replacement(old, protection) as output:
            ...  # write and verify. Leaving without an error makes the check, and renames.
        old.kept_as  # the second name

    # `convert`, whose output may be its input
    with replacing_if_any(target, force, report.warn), closing(RawInput(source)) as raw:
        with open_output(target, (), force, protection) as output:
            ...

The lock is reentrant. While a thread holds it, all that the thread reads of the archive goes
through the locked descriptor, because SMB refuses to read a locked file through any other.
"""

from __future__ import annotations

import errno
import os
import stat
from _thread import get_ident
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from itertools import count

from archiver.base.names import shown
from archiver.fs.atomic import read_all, write_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import OPEN_FILE, identity, release
from archiver.storage.publishing import new_file
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

_COPY_SIZE = 1 << 20
_KEPT_MARK = "user.hz.kept_as"  # tells a copy that hz has kept from a file of the user's
_BAD_PATH = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES)
# The locks that are held, by process, thread, device and inode.
_held: dict[tuple[int, ...], OldArchive] = {}


class OldArchive:
    """An archive that is about to be replaced, in the state in which it was found."""

    def __init__(self, path: bytes, *, in_volumes: bool = False) -> None:
        self.path = path
        self._in_volumes = in_volumes  # even if a file of the archive's own name hides them
        self.files = self._find_files()
        self.keeps_a_copy = False  # set it before the new archive is published
        self.kept_as: bytes | None = None
        self.locked_fd = -1
        self.warn: Callable[[str], object] | None = None  # that of whoever took the lock

    def prepare_for_rename(self) -> None:
        """Checks that nobody has changed the archive, and gives it a second name if it is kept."""
        if not self.is_unchanged():
            raise _changed_meanwhile(self.path)
        if self.keeps_a_copy:
            self.kept_as = self._keep()

    def is_unchanged(self) -> bool:
        return _states(self._find_files()) == _states(self.files)

    def _find_files(self) -> dict[bytes, os.stat_result]:
        return files_of(self.path, in_volumes=self._in_volumes)

    def _keep(self) -> bytes:
        names = (self.path + (b".old-%d" % n if n > 1 else b".old") for n in count(1))
        name = next(name for name in names if not os.path.lexists(name))
        with Attempt("keep the old archive as", name):
            try:
                os.link(os.path.realpath(self.path), name)
            except OSError:  # FAT has no hard links. Any other cause fails the copy too.
                with new_file(name, like=self.path) as pending:
                    offset = 0
                    while part := read_all(self.locked_fd, _COPY_SIZE, offset):
                        write_all(pending.fd, part, offset)
                        offset += len(part)
        with suppress(OSError, AttributeError):  # an unmarked copy is packed like any other file
            os.setxattr(name, _KEPT_MARK, os.path.basename(name))
        return name


def kept_copies(path: bytes) -> dict[bytes, os.stat_result]:
    """The old versions of an archive that hz has kept, and that still have the name it gave."""
    folder, stem = os.path.split(path)
    found = {}
    with suppress(OSError):
        for name in os.listdir(folder or b"."):
            if name.startswith(stem + b".old"):
                copy = os.path.join(folder, name)
                with suppress(OSError, AttributeError):
                    if os.getxattr(copy, _KEPT_MARK, follow_symlinks=False) == name:
                        found[copy] = os.stat(copy)
    return found


@contextmanager
def replacing(path: bytes, warn: Callable[[str], object]) -> Iterator[OldArchive]:
    """Locks an archive that must exist, as one regular file or as volumes.

    As for reading, ARCHIVE.001 stands for all the volumes.
    """
    base = path.removesuffix(b".001")
    with _taking_turns(base, warn, in_volumes=base != path) as old:
        if not old:
            with Attempt("read", path or "''"):
                os.stat(path)
            message = f"{shown(path)} is not a regular file, so it cannot be changed"
            raise UsageError(message, "Name the archive's file.")
        yield old


def replacing_if_any(
    target: object, force: bool, warn: Callable[[str], object] | None = None
) -> AbstractContextManager[OldArchive | None]:
    """Locks the archive that writing to `target` would replace. Yields None if there is none."""
    if force and isinstance(target, bytes) and is_taken(target):
        return _taking_turns(target, warn)
    return nullcontext()


@contextmanager
def _taking_turns(
    path: bytes, warn: Callable[[str], object] | None, *, in_volumes: bool = False
) -> Iterator[OldArchive | None]:
    while (old := OldArchive(path, in_volumes=in_volumes)).files:
        first_path, first = next(iter(old.files.items()))
        key = _lock_key(first)
        if key in _held:
            yield _held[key]
            return
        with _locked(first_path, warn) as old.locked_fd:
            if not old.is_unchanged():
                continue  # the change that we waited for has renamed a new archive into place
            _held[key], old.warn = old, warn
            try:
                yield old
            finally:
                del _held[key]
            return
    yield None


def open_for_reading(
    path: bytes, flags: int = OPEN_FILE, folder_fd: int | None = None, thread: int = 0
) -> int:
    """Opens a file of an archive, or duplicates the descriptor that this thread has locked.

    A worker names the `thread` that it reads for.
    """
    old = _held.get(_lock_key(os.stat(path, dir_fd=folder_fd), thread)) if _held else None
    if old and old.locked_fd >= 0:
        os.lseek(old.locked_fd, 0, os.SEEK_SET)  # duplicates share it, but read by position
        return os.dup(old.locked_fd)
    return os.open(path, flags, dir_fd=folder_fd)


def require_unchanged(files: dict[bytes, os.stat_result]) -> None:
    for path, status in files.items():
        with Attempt("read", path), suppress(FileNotFoundError):
            if _state_of(os.stat(path)) != _state_of(status):
                raise _changed_meanwhile(path)


def remove_unchanged(files: dict[bytes, os.stat_result]) -> list[bytes]:
    """Removes files of the old archive, and returns which. One that has changed since is kept."""
    removed = []
    for path, status in files.items():
        with Attempt("remove the earlier", path), suppress(FileNotFoundError):
            if _state_of(os.stat(path)) == _state_of(status):
                os.unlink(path)
                removed.append(path)
    return removed


def is_taken(path: bytes) -> bool:
    """Whether there is a file of that name, or a first volume. It costs less than `files_of`."""
    return bool(_status(path) or _status(path + b".001"))


def archive_name(path: bytes) -> bytes:
    """Turns ARCHIVE.001 into ARCHIVE, unless a file of that name hides the volumes."""
    name = path.removesuffix(b".001")
    return name if not os.path.lexists(name) and os.path.isfile(path) else path


def files_of(path: bytes, *, in_volumes: bool = False) -> dict[bytes, os.stat_result]:
    """The regular files that an archive's name stands for: its own, or else its volumes."""
    if not in_volumes and (status := _status(path)):
        return {path: status} if stat.S_ISREG(status.st_mode) else {}
    from archiver.storage.volumes import volume_files

    return volume_files(path)


def _status(path: bytes) -> os.stat_result | None:
    """The status of a file, if there is one. A failing disk must not pass for a missing file."""
    with Attempt("read", path):
        try:
            return os.stat(path)
        except OSError as error:
            if error.errno not in _BAD_PATH:
                raise
    return None


def _state_of(status: os.stat_result) -> tuple[int, ...]:
    return *identity(status), status.st_size, status.st_mtime_ns


def _changed_meanwhile(path: bytes) -> HzError:
    return HzError(
        f"{shown(path)} was changed by another program meanwhile, so this change is not made",
        "Run the command again.",
    )


def _states(files: dict[bytes, os.stat_result]) -> dict[bytes, tuple[int, ...]]:
    return {path: _state_of(status) for path, status in files.items()}


def _lock_key(status: os.stat_result, thread: int = 0) -> tuple[int, ...]:
    return os.getpid(), thread or get_ident(), *identity(status)


@contextmanager
def _locked(path: bytes, warn: Callable[[str], object] | None) -> Iterator[int]:
    """Holds an exclusive lock where one can be had. Yields its descriptor, or -1 without one."""
    import fcntl

    with ExitStack() as cleanup:
        fd = -1
        # NFS locks only a file that is open for writing. Nothing is ever written through it.
        for flags in OPEN_FILE, OPEN_FILE | os.O_RDWR:
            try:
                fd = os.open(path, flags)
                cleanup.callback(release, fd)
                try:
                    fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    from archiver.storage.lock_holders import is_locked_by_caller

                    if is_locked_by_caller(os.fstat(fd)):  # as in `flock a.hz hz pack -f x a.hz`
                        break
                    if warn:
                        warn(f"waiting for another program that is changing {shown(path)}")
                    fcntl.flock(fd, fcntl.LOCK_EX)
            except OSError as error:  # a file can be replaced without being readable or lockable
                if error.errno == errno.EBADF:
                    continue
            break
        try:
            yield fd
        finally:
            with suppress(OSError, ValueError):  # or a duplicate of `fd` would keep the lock
                fcntl.flock(fd, fcntl.LOCK_UN)
