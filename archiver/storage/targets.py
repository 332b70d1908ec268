"""Decides whether a new archive may take a place, before anything is written."""

from __future__ import annotations

import os
import stat
from contextlib import suppress

from archiver.base.names import shown
from archiver.base.protection import NO_PROTECTION, Protection
from archiver.fs.atomic import read_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity, release
from archiver.storage.replacing import open_for_reading
from formats.container.records import MAGIC
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING, Protocol
from formats.protection import AGE_START

if TYPE_CHECKING:
    from collections.abc import Sequence

    from archiver.storage.streams import Writable

SUFFIX = b".hz"


class PackedPath(Protocol):
    """A path that is being packed, and so must not be overwritten by the archive."""

    @property
    def location(self) -> bytes: ...
    @property
    def is_listed(self) -> bool: ...


def check_target(
    target: bytes | Writable,
    sources: Sequence[PackedPath],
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
    if not isinstance(target, bytes) or (existing and is_written_in_place(target, existing)):
        if protection.volume_size:
            raise UsageError("volumes are files, not a pipe or a device", "Name the archive.")
        return existing
    # An age file may hold anything, so only another takes its place.
    starts = (MAGIC, AGE_START) if protection.encrypted else (MAGIC,)
    starts = (b"",) if is_foreign else starts  # its name says that it is a tar or a zip
    if os.path.lexists(target):
        _check_old_file(target, existing, sources, force, starts)
    if protection.volume_size:
        _check_old_volumes(target, sources, force, starts)
    return existing


def is_written_in_place(target: bytes, existing: os.stat_result) -> bool:
    """Whether it is a device, a FIFO, or a file that the shell has opened for us."""
    if stat.S_ISREG(existing.st_mode):
        return target.startswith((b"/dev/stdout", b"/dev/fd/", b"/proc/self/fd/"))
    return not stat.S_ISDIR(existing.st_mode)


def already_exists(target: bytes, *, can_update: bool = False) -> HzError:
    hint = "Use --update to add to it, or --force" if can_update else "Use --force"
    return HzError(f"{shown(target)} already exists", f"{hint} to replace it.")


def refuse_own_source(
    name: bytes, file: tuple[int, int] | None, sources: Sequence[PackedPath]
) -> None:
    # In a long list, such as `find` makes, the archive is a bystander and is only left out.
    for source in sources if file else ():
        with suppress(OSError):
            if not source.is_listed and identity(os.stat(source.location)) == file:
                raise HzError(
                    f"{shown(name)} is both a source and the archive",
                    "Give the archive another name.",
                )


def is_known_to_begin_with(path: bytes, *starts: bytes) -> bool:
    with suppress(HzError):  # a file can be replaced without being readable
        return os.path.isfile(path) and _begins_with(path, starts)
    return False


def _status_if_any(target: bytes) -> os.stat_result | None:
    try:
        return os.stat(target)
    except FileNotFoundError:
        if not target:
            raise
        return None


def _check_old_file(
    target: bytes,
    existing: os.stat_result | None,
    sources: Sequence[PackedPath],
    force: bool,
    starts: tuple[bytes, ...],
) -> None:
    name = shown(target)
    forgotten = "The last argument names the archive: hz pack SOURCE... ARCHIVE.hz"
    forgotten = forgotten if sources else "Choose another name."
    if existing and stat.S_ISDIR(existing.st_mode):
        raise HzError(f"{name} is a folder, and cannot become the archive", forgotten)
    refuse_own_source(target, identity(existing) if existing else None, sources)
    is_empty = existing and not existing.st_size  # as from mktemp: there is nothing to lose
    if not (target.endswith(SUFFIX) or is_empty or (existing and _begins_with(target, starts))):
        raise HzError(f"{name} already exists and is not an hz archive, so it is kept", forgotten)
    if sources and all(source.location.endswith(SUFFIX) for source in sources):
        raise HzError(f"{name} is kept: all the sources are archives too", forgotten)
    if not (force or existing):
        message = f"{name} already exists, as a symlink to a file that is missing"
        raise HzError(message, "Put that file back, or remove the symlink.")
    if not force:
        raise already_exists(target, can_update=bool(sources))


def _check_old_volumes(
    target: bytes, sources: Sequence[PackedPath], force: bool, starts: tuple[bytes, ...]
) -> None:
    from archiver.storage.volumes import volume_files

    old = volume_files(target)
    for path, status in old.items():
        refuse_own_source(path, identity(status), sources)
    if first := next(iter(old), None):
        if not (target.endswith(SUFFIX) or _begins_with(first, starts)):
            message = f"{shown(first)} already exists and is not an hz archive, so it is kept"
            raise HzError(message, "Give the archive another name.")
        if not force:
            raise already_exists(first)


def _begins_with(path: bytes, starts: tuple[bytes, ...]) -> bool:
    with Attempt("read", path):
        fd = open_for_reading(path)
        try:
            return read_all(fd, max(map(len, starts)), 0).startswith(starts)
        finally:
            release(fd)
