"""Where an archive is written: a new file that appears at once, a device, or a stream.

the archive -> encryption -> recovery data -> volumes
"""

from __future__ import annotations

import os
import stat
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from typing import TYPE_CHECKING, Protocol, cast

from archiver.base.names import shown
from archiver.base.protection import NO_PROTECTION, Protection
from archiver.fs.atomic import Pending, read_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER, OPEN_FILE, identity, release
from archiver.storage.publishing import sync, sync_folder, take_over_rights
from archiver.storage.streams import Sink, Writable, name_of, status_of_stream
from formats.container.records import MAGIC
from formats.errors import HzError, UsageError
from formats.protection import AGE_START

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Sequence

    from archiver.storage.volumes.writing import VolumeWriter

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
        self.drops_encryption = False  # it is plain, and the one that it replaces is not
        self.can_read_back = False  # only a new file of hz's own can, and not through encryption
        self.is_block_device = bool(status and stat.S_ISBLK(status.st_mode))
        self.volumes: VolumeWriter | None = None
        self.size = 0  # as stored, with all the layers
        self.recipients_note = b""  # for the archive's first record, if there is one
        self.last_check: Callable[[], None] = lambda: None  # before a file takes its name
        self._write: Callable[[bytes | memoryview], None] = self._store

    def write(self, data: bytes | memoryview) -> None:
        self._write(data)

    def _store(self, data: bytes | memoryview) -> None:
        super().write(data)
        self.size += len(data)

    @contextmanager
    def adding_recovery(self, percent: int, span_size: int) -> Iterator[None]:
        from archiver.storage.recovery.writing import AddingRecovery

        # The spans of volumes can be far larger than TMPDIR is meant for.
        folder = self.volumes.folder if self.volumes else None
        with closing(AddingRecovery(self._write, percent, span_size, folder)) as layer:
            self._write = layer.write
            yield
            layer.finish()

    @contextmanager
    def encrypting(self, protection: Protection) -> Iterator[None]:
        from archiver.storage.encryption import Encrypting

        if self.is_block_device:
            message = f"{shown(self.name)} is a block device, which hides where encryption ends"
            raise HzError(message, "Write the encrypted archive to a file.")
        layer = Encrypting(self._write, protection)
        self._write, self.recipients_note = layer.write, layer.recipients_note
        self.can_read_back = False
        yield
        layer.finish()

    def read_back(self, offset: int, size: int) -> bytes:
        with Attempt("read back", self.name):
            return read_all(cast("int", self._fd), size, offset)

    def start_writeback(self, offset: int, size: int) -> None:
        """Lets the disk work while the cores do, so that the final sync has little left."""
        if self.own and self._fd is not None and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(self._fd, offset, size, os.POSIX_FADV_DONTNEED)

    def is_archive(self, name: bytes, status: os.stat_result) -> bool:
        if self.volumes and identity(status) in self.volumes.identities:
            return status.st_nlink == 1 or os.path.basename(name).startswith(self.volumes.stem)
        if identity(status) == self.replaced:  # another hard link to it is an ordinary file
            return status.st_nlink == 1 or os.path.basename(name) == os.path.basename(self.name)
        return identity(status) == self.own


@contextmanager
def open_output(
    target: bytes | Writable,
    sources: Sequence[Source],
    force: bool,
    protection: Protection = NO_PROTECTION,
    *,
    is_foreign: bool = False,
) -> Iterator[Output]:
    """Leaving without an error makes the archive durable and gives it its name."""
    protection.check()
    existing = check_target(target, sources, force, protection, is_foreign=is_foreign)
    if not isinstance(target, bytes):
        place = _stream_output(target, name_of(target), sources)
    elif protection.volume_size:
        place = _volume_output(target, protection.volume_size, existing, force)
    elif existing and _is_written_in_place(target, existing):
        place = _device_output(target, existing, sources, force)
    else:
        place = _file_output(target, existing, force)
    with place as output, protecting(output, protection):
        if force and isinstance(target, bytes) and not protection.encrypted:
            output.drops_encryption = _is_encrypted(target if existing else target + b".001")
        yield output


@contextmanager
def protecting(output: Output, protection: Protection) -> Iterator[None]:
    """Adds the layers that lie above the volumes."""
    with ExitStack() as layers:
        if percent := protection.recovery_percent:
            from archiver.storage.recovery.writing import span_size_for

            span_size = span_size_for(percent, protection.volume_size)
            layers.enter_context(output.adding_recovery(percent, span_size))
        if protection.encrypted:
            layers.enter_context(output.encrypting(protection))
        yield


def open_replacement(path: bytes, volume_size: int = 0) -> AbstractContextManager[Output]:
    """For an archive that is known to be one, however it looks. No other file is touched."""
    if volume_size:
        return _volume_output(path, volume_size, None, remove_surplus=False)
    with Attempt("write", path):
        return _file_output(path, os.stat(path), force=True)


def check_target(
    target: bytes | Writable,
    sources: Sequence[Source],
    force: bool,
    protection: Protection = NO_PROTECTION,
    *,
    is_foreign: bool = False,
) -> os.stat_result | None:
    """Refuses a place that the archive may not take. Returns the status of what is there."""
    existing = None
    if isinstance(target, bytes):
        with Attempt("write", target or "''"):
            existing = _status_if_any(target)
    if not isinstance(target, bytes) or (existing and _is_written_in_place(target, existing)):
        if protection.volume_size:
            raise UsageError("volumes are files, not a pipe or a device", "Name the archive.")
        return existing
    # An age file may hold anything, so only another takes its place.
    starts = (MAGIC, AGE_START) if protection.encrypted else (MAGIC,)
    starts = (b"",) if is_foreign else starts  # its name says that it is a tar or a zip
    if os.path.lexists(target):
        _check_replacement(target, existing, sources, force, starts)
    if protection.volume_size:
        _check_old_volumes(target, sources, force, starts)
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
            sync(stream.fileno())  # type: ignore[attr-defined]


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
                take_over_rights(pending.fd, target, existing)
        with open(pending.fd, "wb", buffering=0, closefd=False) as stream:
            output = Output(stream, target)
            output.replaced = identity(existing) if existing else None
            output.can_read_back = True
            yield output
        with Attempt("write", target):
            sync(pending.fd)
            output.last_check()
            try:
                pending.publish(replace=force and existing is not None)
            except FileExistsError:
                raise _exists(target) from None
        with Attempt("make sure that a power failure spares the finished", target):
            sync_folder(pending.folder_fd)


@contextmanager
def _volume_output(
    target: bytes, volume_size: int, existing: os.stat_result | None, remove_surplus: bool
) -> Iterator[Output]:
    from archiver.storage.volumes.writing import VolumeWriter

    with closing(VolumeWriter(target, volume_size)) as volumes:
        output = Output(volumes, target)
        output.volumes = volumes
        output.replaced = identity(existing) if existing else None
        yield output
        volumes.publish()
        # Readers would take a file of the archive's own name in place of the volumes.
        outdated = [target] if existing else []
        for path in outdated + (volumes.surplus() if remove_surplus else []):
            with Attempt("remove the earlier", path), suppress(FileNotFoundError):
                os.unlink(path)


def _exists(target: bytes) -> HzError:
    return HzError(f"{shown(target)} already exists", "Use --force to replace it.")


def _check_replacement(
    target: bytes,
    existing: os.stat_result | None,
    sources: Sequence[Source],
    force: bool,
    starts: tuple[bytes, ...],
) -> None:
    name = shown(target)
    forgotten = "The last argument names the archive: hz pack SOURCE... ARCHIVE.hz"
    forgotten = forgotten if sources else "Choose another name."
    if existing and stat.S_ISDIR(existing.st_mode):
        raise HzError(f"{name} is a folder, and cannot become the archive", forgotten)
    _refuse_own_source(target, identity(existing) if existing else None, sources)
    is_empty = existing and not existing.st_size  # as from mktemp: there is nothing to lose
    if not (target.endswith(SUFFIX) or is_empty or (existing and _begins_with(target, starts))):
        raise HzError(f"{name} already exists and is not an hz archive, so it is kept", forgotten)
    if sources and all(source.location.endswith(SUFFIX) for source in sources):
        raise HzError(f"{name} is kept: all the sources are archives too", forgotten)
    if not force:
        raise _exists(target)


def _check_old_volumes(
    target: bytes, sources: Sequence[Source], force: bool, starts: tuple[bytes, ...]
) -> None:
    from archiver.storage.volumes import find_volumes, volume_path

    old = {volume_path(target, number): status for number, status in find_volumes(target).items()}
    for path, status in old.items():
        _refuse_own_source(path, identity(status), sources)
    if first := next(iter(old), None):
        if not (target.endswith(SUFFIX) or _begins_with(first, starts)):
            message = f"{shown(first)} already exists and is not an hz archive, so it is kept"
            raise HzError(message, "Give the archive another name.")
        if not force:
            raise _exists(first)


def _begins_with(path: bytes, starts: tuple[bytes, ...]) -> bool:
    with Attempt("read", path), open(os.open(path, OPEN_FILE), "rb") as file:
        return file.read(max(map(len, starts))).startswith(starts)


def _is_encrypted(path: bytes) -> bool:
    with suppress(HzError):  # a file can be replaced without being readable
        return os.path.isfile(path) and _begins_with(path, (AGE_START,))
    return False


def _refuse_own_source(name: bytes, own: tuple[int, int] | None, sources: Sequence[Source]) -> None:
    # In a long list, such as `find` makes, the archive is a bystander and is only left out.
    for source in sources if own else ():
        with suppress(OSError):
            if not source.is_listed and identity(os.stat(source.location)) == own:
                raise HzError(
                    f"{shown(name)} is both a source and the archive",
                    "Give the archive another name.",
                )
