"""Writes an archive: to a new file that appears at once, to volumes, a device, or a stream.

the archive -> encryption -> recovery data -> volumes
"""

from __future__ import annotations

import os
import stat
from contextlib import ExitStack, closing, contextmanager, suppress

from archiver.base.names import shown
from archiver.base.protection import NO_KEYS, NO_PROTECTION, Keys, Protection
from archiver.fs.atomic import read_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from archiver.storage import targets
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.publishing import NameTaken, new_file, sync
from archiver.storage.replacing import (
    OldArchive,
    files_of,
    is_taken,
    remove_unchanged,
    replacing_if_any,
    require_unchanged,
)
from archiver.storage.streams import Sink, Writable, identity_of_file, name_of, status_of_stream
from formats.container.records import MAGIC
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING, cast
from formats.protection import AGE_START

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator, Sequence

    from archiver.storage.targets import PackedPath
    from archiver.storage.volumes.writing import VolumeWriter

ITSELF = -1  # as a `new_identity`: the new archive is the old one, repaired


class Output(Sink):
    """Takes the plain archive, and passes it through the layers to where it is stored."""

    def __init__(self, stream: Writable, name: bytes, files: ArchiveFiles | None = None) -> None:
        super().__init__(stream, name)
        with Attempt("write", name):
            status = status_of_stream(stream)
        self.own = identity_of_file(stream)  # the file that is being written
        self.files = files or ArchiveFiles()  # what a walk must leave out
        if self.own:
            self.files.new.add(self.own)
        self.drops_encryption = False  # it is plain, and the one that it replaces is not
        self.can_read_back = False  # only a new file of hz's own can, and not through encryption
        self.is_block_device = bool(status and stat.S_ISBLK(status.st_mode))
        self.volumes: VolumeWriter | None = None
        self.size = 0  # as stored, with all the layers
        self.recipients_note = b""  # for the archive's first record, if there is one
        self.wrap: Callable[[bytes], bytes] = lambda _: b""  # a base's key, under this one's own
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
        self.can_read_back, self.wrap = False, layer.wrap
        yield
        layer.finish()

    def read_back(self, offset: int, size: int) -> bytes:
        with Attempt("read back", self.name):
            return read_all(cast("int", self._fd), size, offset)

    def start_writeback(self, offset: int, size: int) -> None:
        """Starts writing a range to the disk, so that the final sync has little left to do."""
        if self.own and self._fd is not None and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(self._fd, offset, size, os.POSIX_FADV_DONTNEED)


@contextmanager
def open_output(
    target: bytes | Writable,
    sources: Sequence[PackedPath],
    force: bool,
    protection: Protection = NO_PROTECTION,
    *,
    is_foreign: bool = False,
    warn: Callable[[str], object] | None = None,
    keys: Keys = NO_KEYS,
    new_identity: int | None = None,
) -> Iterator[Output]:
    """Opens a new archive. Leaving without an error makes it durable and gives it its name.

    `warn` is told of a wait for another change of the archive, and of old files that stay or go.
    `keys` and `new_identity` are for `check_output`.
    """
    protection.check()
    with replacing_if_any(target, force, warn) as old:
        warn = warn or (old.warn if old else None)
        existing = check_output(
            target, sources, force, protection, keys, new_identity, is_foreign, warn
        )
        outdated = {}  # files of the old archive that no new one takes the place of
        if not isinstance(target, bytes):
            place = _stream_output(target, name_of(target), sources)
        elif protection.volume_size:
            place = _volume_output(target, protection.volume_size, old)
            if existing:  # readers would take it in place of the volumes
                outdated = {target: existing}
        elif existing and targets.is_written_in_place(target, existing):
            place = _device_output(target, existing, sources, force)
        else:
            if old and not existing:
                outdated = {} if is_foreign else _hidden_volumes(old, sources, keys, protection)
                old = old if outdated else None
            place = _file_output(target, old)
        first = next(iter(old.files)) if old else b""
        was_encrypted = targets.is_known_to_begin_with(first, AGE_START)
        with place as output, _protecting(output, protection):
            output.drops_encryption = was_encrypted and not protection.encrypted
            yield output
        outdated |= output.volumes.surplus() if output.volumes and force else {}
        removed = remove_unchanged(outdated)
        if warn:
            output.files.name_kept_copies(warn)
            if removed:
                warn(f"removed with the old archive: {_listed(removed)}")


def check_output(
    target: bytes | Writable,
    sources: Sequence[PackedPath],
    force: bool,
    protection: Protection,
    keys: Keys = NO_KEYS,
    new_identity: int | None = None,
    is_foreign: bool = False,
    warn: Callable[[str], object] | None = None,
) -> os.stat_result | None:
    """Refuses a place that the archive may not take. Returns the status of what is there.

    An archive that a neighbour builds on gives way only to one with the same identity. To see into
    encrypted neighbours it uses `keys`, which must not ask a person, or else the new passphrase.
    """
    existing = targets.check_target(target, sources, force, protection, is_foreign=is_foreign)
    if (
        isinstance(target, bytes)
        and new_identity != ITSELF
        and is_taken(target)
        and files_of(target)
    ):
        from archiver.storage.dependents import refuse_if_base

        keys = _or_new_passphrase(keys, protection)
        refuse_if_base(target, keys, warn, new_identity)
        if existing and protection.volume_size and os.path.isfile(first := target + b".001"):
            refuse_if_base(first, keys, None, new_identity)  # volumes that the file hides
    return existing


def _or_new_passphrase(keys: Keys, protection: Protection) -> Keys:
    return keys if keys.passphrase and keys.passphrase("") else keys.knowing(protection.passphrase)


def _hidden_volumes(
    old: OldArchive, sources: Sequence[PackedPath], keys: Keys, protection: Protection
) -> dict[bytes, os.stat_result]:
    """The volumes that one file of the archive's name replaces. Doubtful ones are only named."""
    from archiver.storage.volume_sets import proven_volumes

    first = next(iter(old.files))
    if not targets.is_known_to_begin_with(first, MAGIC, AGE_START):
        return {}
    proven = proven_volumes(old.path, _or_new_passphrase(keys, protection))
    # One file that is a whole archive may be a numbered backup.
    volumes = {path: old.files[path] for path in old.files if path in proven and len(proven) > 1}
    for path, status in volumes.items():
        targets.refuse_own_source(path, identity(status), sources)
    if old.warn and (kept := [path for path in old.files if path not in volumes]):
        others = f", as well as {_listed(kept[1:])}" if kept[1:] else ""
        old.warn(f"{shown(kept[0])} is kept{others}. Remove what belongs to the old archive")
    return volumes


def _listed(paths: list[bytes]) -> str:
    if len(paths) > 3:
        return f"{len(paths)} files from {shown(paths[0])} to {shown(paths[-1])}"
    return ", ".join(map(shown, paths))


@contextmanager
def open_replacement(old: OldArchive, protection: Protection = NO_PROTECTION) -> Iterator[Output]:
    """Opens the successor of an archive that is locked, and known to be one however it looks."""
    protection.check()
    size = protection.volume_size
    place = _volume_output(old.path, size, old) if size else _file_output(old.path, old)
    with place as output, _protecting(output, protection):
        yield output


@contextmanager
def _protecting(output: Output, protection: Protection) -> Iterator[None]:
    """Adds the layers that lie above the volumes."""
    with ExitStack() as layers:
        if percent := protection.recovery_percent:
            from archiver.storage.recovery.writing import span_size_for

            span_size = span_size_for(percent, protection.volume_size)
            layers.enter_context(output.adding_recovery(percent, span_size))
        if protection.encrypted:
            layers.enter_context(output.encrypting(protection))
        yield


@contextmanager
def _stream_output(
    stream: Writable, name: bytes, sources: Sequence[PackedPath]
) -> Iterator[Output]:
    if hasattr(stream, "isatty") and stream.isatty():
        raise UsageError(
            "an archive is not written to a terminal", "Name a file, or pipe it into a program."
        )
    output = Output(stream, name)
    targets.refuse_own_source(name, output.own, sources)
    yield output
    with Attempt("write", name):
        if hasattr(stream, "flush"):
            stream.flush()
        status = status_of_stream(stream)
        if status and (stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)):
            sync(stream.fileno())  # type: ignore[attr-defined]


@contextmanager
def _device_output(
    target: bytes, existing: os.stat_result, sources: Sequence[PackedPath], force: bool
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
def _file_output(target: bytes, old: OldArchive | None) -> Iterator[Output]:
    def may_replace() -> bool:
        if old:
            old.prepare_for_rename()
        return bool(old and target in old.files)

    path = os.path.realpath(target) if os.path.islink(target) else target
    like = next(iter(old.files)) if old else None
    files = ArchiveFiles.at(target) if old else ArchiveFiles.beside(path)
    try:
        with (
            new_file(path, like=like, may_replace=may_replace) as pending,
            open(pending.fd, "wb", buffering=0, closefd=False) as stream,
        ):
            output = Output(stream, target, files)
            output.can_read_back = True
            yield output
    except NameTaken:
        raise targets.already_exists(target) from None


@contextmanager
def _volume_output(target: bytes, volume_size: int, old: OldArchive | None) -> Iterator[Output]:
    from archiver.storage.volumes.writing import VolumeWriter

    def last_check() -> None:
        if old:
            old.prepare_for_rename()
        require_unchanged(volumes.old)  # not those of `old`, if a file of its name hides them

    files = ArchiveFiles.at(target, with_volumes=True)
    with closing(VolumeWriter(target, volume_size, files.new)) as volumes:
        output = Output(volumes, target, files)
        output.volumes = volumes
        yield output
        volumes.publish(last_check)
