"""Cuts a stream into volumes."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress

from archiver.base.names import shown
from archiver.fs.atomic import Pending, temporary_name, write_all
from archiver.fs.failures import Attempt
from archiver.fs.folders import ENTER_FOLDER, identity, release
from archiver.storage.publishing import sync, sync_folder, take_over_rights
from archiver.storage.volumes import MAX_VOLUMES, begins_an_archive, volume_files, volume_path
from formats.errors import HzError


class VolumeWriter:
    """Writes volumes, which have temporary names until all of them are whole."""

    def __init__(self, base: bytes, volume_size: int, created: set[tuple[int, int]]) -> None:
        """Adds the device and inode of each new volume to `created`."""
        self._base = base
        self._volume_size = volume_size
        self._names: list[bytes] = []
        self._fd, self._room = -1, 0
        self._created = created
        self.old = volume_files(base)
        # Volumes that replace a private archive stay private.
        self._model = next(filter(os.path.isfile, (*self.old, base)), None)
        folder, self._stem = os.path.split(base)
        self.folder = folder or b"."
        with Attempt("write", base):
            self._folder_fd = os.open(self.folder, ENTER_FOLDER)

    @property
    def count(self) -> int:
        return len(self._names)

    def write(self, data: bytes, /) -> None:
        rest = memoryview(data)
        while rest:
            if not self._room:
                self._begin_volume()
            part, rest = rest[: self._room], rest[self._room :]
            write_all(self._fd, part, self._volume_size - self._room)
            self._room -= len(part)

    def _begin_volume(self) -> None:
        self._end_volume()
        if self.count == MAX_VOLUMES:
            message = f"{shown(self._base)} needs more than {MAX_VOLUMES} volumes"
            raise HzError(message, "Give a larger --volume-size.")
        with suppress(FileNotFoundError):  # a name that is too long fails now, not at the end
            os.lstat(volume_path(self._stem, 1), dir_fd=self._folder_fd)
        mode = 0o600 if self._model else 0o666
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_NOFOLLOW
        self._names.append(temporary_name())
        self._fd = os.open(self._names[-1], flags, mode, dir_fd=self._folder_fd)
        if self._model:
            take_over_rights(self._fd, self._model)
        self._created.add(identity(os.fstat(self._fd)))
        self._room = self._volume_size

    def _end_volume(self) -> None:
        if self._fd >= 0:
            sync(self._fd)
            fd, self._fd = self._fd, -1
            os.close(fd)

    def publish(self, last_check: Callable[[], object]) -> None:
        """Renames the volumes into place, over the old ones of the same numbers."""
        with Attempt("write", self._base):
            self._end_volume()
            last_check()
        for number, name in enumerate(self._names, 1):
            with (
                Attempt("write", volume_path(self._base, number)),
                Pending(self._folder_fd, volume_path(self._stem, number)) as pending,
            ):
                pending.name = name
                pending.publish(replace=volume_path(self._base, number) in self.old)
        with Attempt("make sure that a power failure spares the finished", self._base):
            sync_folder(self._folder_fd)

    def surplus(self, old_size: int | None = None) -> dict[bytes, os.stat_result]:
        """The old volumes after the last new one. With `old_size`, only those that it filled.

        A numbered file that is an archive of its own is no volume.
        """
        last = MAX_VOLUMES if old_size is None else -(-old_size // self._volume_size)
        paths = (volume_path(self._base, number) for number in range(self.count + 1, last + 1))
        return {
            path: self.old[path]
            for path in paths
            if path in self.old and not begins_an_archive(path)
        }

    def close(self) -> None:
        """Removes what was not published."""
        if self._fd >= 0:
            release(self._fd)
        for name in self._names:
            with suppress(OSError):
                os.unlink(name, dir_fd=self._folder_fd)
        release(self._folder_fd)
