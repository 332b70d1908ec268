"""Where an archive is written: a new file that appears at once, a device, or a stream."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Protocol, cast

from archiver.base.names import shown
from archiver.fs import acl
from archiver.fs.atomic import UNSUPPORTED, Pending, read_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER, OPEN_FILE, OPEN_FOLDER, identity, release
from archiver.storage.streams import Sink, Writable, name_of, status_of_stream
from formats.container.records import MAGIC
from formats.errors import HzError, UsageError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Sequence

SUFFIX = b".hz"


class Source(Protocol):
    """What is being packed, as far as it decides whether the archive may stand in a place."""

    @property
    def location(self) -> bytes: ...
    @property
    def is_listed(self) -> bool: ...


class Output(Sink):
    def __init__(self, stream: Writable, name: bytes) -> None:
        super().__init__(stream, name)
        with Attempt("write", name):
            status = status_of_stream(stream)
        # The scan may come across these two, and must leave them out.
        self.own = identity(status) if status and stat.S_ISREG(status.st_mode) else None
        self.replaced: tuple[int, int] | None = None
        self.can_read_back = False  # only a new file of hz's own can

    def read_back(self, offset: int, size: int) -> bytes:
        with Attempt("read back", self.name):
            return read_all(cast("int", self._fd), size, offset)

    def start_writeback(self, offset: int, size: int) -> None:
        """Lets the disk work while the cores do, so that the final sync has little left."""
        if self.own and self._fd is not None and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(self._fd, offset, size, os.POSIX_FADV_DONTNEED)

    def is_archive(self, name: bytes, status: os.stat_result) -> bool:
        if identity(status) == self.replaced:  # another hard link to it is an ordinary file
            return status.st_nlink == 1 or os.path.basename(name) == os.path.basename(self.name)
        return identity(status) == self.own


@contextmanager
def open_output(
    target: bytes | Writable, sources: Sequence[Source], force: bool
) -> Iterator[Output]:
    """Leaving without an error makes the archive durable and gives it its name."""
    if not isinstance(target, bytes):
        with _stream_output(target, name_of(target), sources) as output:
            yield output
        return
    existing = check_target(target, sources, force)
    if existing and _is_written_in_place(target, existing):
        with _device_output(target, existing, sources, force) as output:
            yield output
        return
    with _file_output(target, existing, force) as output:
        yield output


def check_target(target: bytes, sources: Sequence[Source], force: bool) -> os.stat_result | None:
    """Refuses a place that the archive may not take. Returns the status of what is there."""
    with Attempt("write", target or "''"):
        existing = _status_if_any(target)
    if os.path.lexists(target) and not (existing and _is_written_in_place(target, existing)):
        _check_replacement(target, existing, sources, force)
    return existing


def _status_if_any(target: bytes) -> os.stat_result | None:
    try:
        return os.stat(target)
    except FileNotFoundError:
        if not target:
            raise
        return None


def _is_written_in_place(target: bytes, existing: os.stat_result) -> bool:
    if stat.S_ISREG(existing.st_mode):  # unless the shell has opened it for us
        return target.startswith((b"/dev/stdout", b"/dev/fd/", b"/proc/self/fd/"))
    return not stat.S_ISDIR(existing.st_mode)


@contextmanager
def _stream_output(stream: Writable, name: bytes, sources: Sequence[Source]) -> Iterator[Output]:
    if hasattr(stream, "isatty") and stream.isatty():
        raise UsageError(
            "an archive is not written to a terminal", "Name a file, or pipe it into a program."
        )
    output = Output(stream, name)
    _refuse_own_source(name, output.own, sources)
    yield output
    with Attempt("write", name):
        if hasattr(stream, "flush"):
            stream.flush()
        status = status_of_stream(stream)
        if status and (stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)):
            _sync(stream.fileno())  # type: ignore[attr-defined]


@contextmanager
def _device_output(
    target: bytes, existing: os.stat_result, sources: Sequence[Source], force: bool
) -> Iterator[Output]:
    if stat.S_ISBLK(existing.st_mode) and not force:
        raise HzError(
            f"{shown(target)} is a block device", "Use --force to overwrite all it holds."
        )
    flags = os.O_APPEND if stat.S_ISREG(existing.st_mode) else 0
    with Attempt("write", target):
        fd = os.open(target, os.O_WRONLY | os.O_NOCTTY | flags)
    with open(fd, "wb", buffering=0) as stream, _stream_output(stream, target, sources) as output:
        yield output


@contextmanager
def _file_output(target: bytes, existing: os.stat_result | None, force: bool) -> Iterator[Output]:
    folder, name = os.path.split(os.path.realpath(target) if os.path.islink(target) else target)
    with Attempt("write", target):
        folder_fd = os.open(folder or b".", ENTER_FOLDER)
        try:
            with suppress(FileNotFoundError):  # a name that is too long fails now, not at the end
                os.lstat(name, dir_fd=folder_fd)
            pending = Pending(folder_fd, name)
        finally:
            release(folder_fd)
    with pending:
        with Attempt("write", target):
            pending.create_file(0o600 if existing else 0o666)
            if existing:
                _take_over_rights(pending.fd, target, existing)
        with open(pending.fd, "wb", buffering=0, closefd=False) as stream:
            output = Output(stream, target)
            output.replaced = identity(existing) if existing else None
            output.can_read_back = True
            yield output
        with Attempt("write", target):
            _sync(pending.fd)
            try:
                pending.publish(replace=force and existing is not None)
            except FileExistsError:
                raise _exists(target) from None
        with Attempt("make sure that a power failure spares the finished", target):
            _sync_folder(pending.folder_fd)


def _take_over_rights(fd: int, old_path: bytes, old: os.stat_result) -> None:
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


def _sync(fd: int) -> None:
    try:
        os.fsync(fd)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise


def _sync_folder(folder_fd: int) -> None:
    try:
        fd = os.open(b".", OPEN_FOLDER, dir_fd=folder_fd)
    except OSError as error:
        if error.errno != errno.EACCES:  # a drop box can be written to, but not opened
            raise
        return
    try:
        _sync(fd)
    finally:
        release(fd)


def _exists(target: bytes) -> HzError:
    return HzError(f"{shown(target)} already exists", "Use --force to replace it.")


def _check_replacement(
    target: bytes, existing: os.stat_result | None, sources: Sequence[Source], force: bool
) -> None:
    name = shown(target)
    forgotten = "The last argument names the archive: hz pack SOURCE... ARCHIVE.hz"
    if existing and stat.S_ISDIR(existing.st_mode):
        raise HzError(f"{name} is a folder, and cannot become the archive", forgotten)
    _refuse_own_source(target, identity(existing) if existing else None, sources)
    is_empty = existing and not existing.st_size  # as from mktemp: there is nothing to lose
    if not (target.endswith(SUFFIX) or is_empty or (existing and _is_archive(target))):
        raise HzError(f"{name} already exists and is not an hz archive, so it is kept", forgotten)
    if sources and all(source.location.endswith(SUFFIX) for source in sources):
        raise HzError(f"{name} is kept: all the sources are archives too", forgotten)
    if not force:
        raise _exists(target)


def _is_archive(path: bytes) -> bool:
    with Attempt("read", path), open(os.open(path, OPEN_FILE), "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def _refuse_own_source(name: bytes, own: tuple[int, int] | None, sources: Sequence[Source]) -> None:
    # In a long list, such as `find` makes, the archive is a bystander and is only left out.
    for source in sources if own else ():
        with suppress(OSError):
            if not source.is_listed and identity(os.stat(source.location)) == own:
                raise HzError(
                    f"{shown(name)} is both a source and the archive",
                    "Give the archive another name.",
                )
