"""An archive as a read-only fsspec file system. Only fsspec imports this, by its entry point."""

from __future__ import annotations

import errno
import io
import os
from bisect import bisect_left
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast
from warnings import warn

import fsspec
from fsspec.implementations.local import LocalFileSystem
from fsspec.utils import tokenize

from archiver.api.archive import Archive
from archiver.api.arguments import all_as_bytes
from archiver.base.names import is_safe
from archiver.storage.keys import holds_secret
from formats.container.catalog import NANOSECONDS
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import BinaryIO, NoReturn

    from archiver.api.arguments import AnyPath
    from archiver.api.entry import Entry
    from archiver.api.protection import AnyKeys, AnyPaths
    from archiver.storage.streams import Readable

Info = dict[str, Any]
_TYPES = {"file": "file", "hardlink": "file", "dir": "directory", "symlink": "link"}
_ARGUMENTS = ("fo", "target_protocol", "target_options", "passphrase", "identities", "base_dir")
_MAX_SYMLINKS = 40  # in one path, as on Linux
# hz asks for just the bytes that it needs. This much brings a record's head with its catalog.
_READ_AHEAD = 32 << 10


class HzFileSystem(fsspec.AbstractFileSystem):  # type: ignore[misc]
    """`hz://data/a.csv::out.hz`. `fo` is the archive: a path, a URL or a binary file object."""

    protocol = "hz"
    root_marker = ""
    cachable = False  # the archive may be replaced between two uses of a URL

    def __init__(
        self,
        fo: AnyPath | Readable = "",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        passphrase: str | bytes | None = None,
        identities: AnyKeys = (),
        base_dir: AnyPaths = (),
        **options: Any,
    ) -> None:
        super().__init__(**options)
        try:
            self._archive = Archive(
                _opened(fo, target_protocol, target_options),
                passphrase=passphrase,
                identities=identities,
                base_dir=base_dir,
            )
        except HzError as error:
            if not isinstance(error.__cause__, FileNotFoundError):
                raise
            raise _MissingArchive(error.message, error.hint) from error.__cause__

    def to_dict(self, *, include_password: bool = True) -> Info:
        """Without `include_password`, the passphrase and identities given as text are left out."""
        if include_password:
            return cast("Info", super().to_dict())
        public = self.storage_options | dict(zip(_ARGUMENTS, self.storage_args, strict=False))
        public = {key: v for key, v in public.items() if key != "passphrase" and v is not None}
        if "identities" in public:
            named = map(os.fsdecode, all_as_bytes(public["identities"]))
            public["identities"] = [name for name in named if not holds_secret(name)]
        # An object of its own, since other threads may be using this one.
        twin = object.__new__(type(self))
        twin.storage_args, twin.storage_options = (), public
        return cast("Info", fsspec.AbstractFileSystem.to_dict(twin, include_password=False))

    def close(self) -> None:
        self._archive.close()

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return list(map(cls._strip_protocol, path))
        return super()._strip_protocol(path).lstrip("/")

    @cached_property
    def _entries(self) -> dict[str, Entry]:
        """By path, without those that `get` would take out of its destination."""
        return {entry.path: entry for entry in self._archive if is_safe(os.fsencode(entry.path))}

    @cached_property
    def _keys(self) -> list[str]:
        """The paths, with zeros for slashes and sorted, so that a folder's content has no gap."""
        return sorted(path.replace("/", "\0") for path in self._entries)

    def _children(self, folder: str) -> Iterator[str]:
        """Yields the paths in a folder, also those of folders that are only on the way to one."""
        keys, prefix = self._keys, folder.replace("/", "\0") + "\0" * bool(folder)
        position = bisect_left(keys, prefix)
        while position < len(keys) and keys[position].startswith(prefix):
            child = prefix + keys[position][len(prefix) :].partition("\0")[0]
            yield child.replace("\0", "/")
            position = bisect_left(keys, child + "\1", position)

    def info(self, path: str, **_: Any) -> Info:
        path = self._strip_protocol(path)
        stored = self._stored_path(path)
        if entry := self._entries.get(stored):
            info = _info(entry) | {"name": path}
            if entry.type == "symlink" and (file := self._file_behind(path)):
                info["size"] = file.size
            return info
        if path and not any(self._children(stored)):
            raise _error(errno.ENOENT, path)
        return {"name": path, "size": 0, "type": "directory"}

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Info] | list[str]:
        own = self.info(path)
        names = [path := own["name"]]
        if own["type"] == "directory":
            stored = self._stored_path(path)
            names = [path + child.removeprefix(stored) for child in self._children(stored)]
        return list(map(self.info, names)) if detail else names

    def isfile(self, path: str) -> bool:
        file = self._file_behind(self._strip_protocol(path))
        return bool(file and _TYPES.get(file.type) == "file")

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path).get("mtime", 0), UTC)

    def ukey(self, path: str) -> str:
        """Changes whenever the archive does, since a size and a time do not prove the content."""
        return cast("str", tokenize(self.info(path), self._archive._reader.records.fingerprint()))

    def checksum(self, path: str) -> int:
        return int(self.ukey(path), 16)

    def get_file(self, rpath: str, *arguments: Any, **options: Any) -> None:
        """Copies one file. A symlink that leads to no file must not end a recursive `get`."""
        if self.info(rpath)["type"] == "link" and not self.isfile(rpath):
            warn(f"{rpath} is not copied: it is a symlink to no file in the archive", stacklevel=2)
        else:
            super().get_file(rpath, *arguments, **options)

    def _file_behind(self, path: str) -> Entry | None:
        """Follows symlinks within the archive to an entry that is no folder."""
        entry = self._entries.get(self._resolved(path) or "")
        return entry if entry and entry.type != "dir" else None

    def _stored_path(self, path: str) -> str:
        """Follows the symlinks on the way to a path, but not one at its end."""
        parent, _, name = path.rpartition("/")
        folder = None if path in self._entries or not name else self._resolved(parent)
        return path if folder is None else f"{folder}/{name}".lstrip("/")

    def _resolved(self, path: str) -> str | None:
        """The path without symlinks, or None if it leads out of the archive or round in circles."""
        done: list[str] = []
        names, links_left = path.split("/")[::-1], _MAX_SYMLINKS
        while names:
            if (name := names.pop()) == "..":
                if not done:
                    return None
                done.pop()
            elif name not in ("", "."):
                entry = self._entries.get("/".join([*done, name]))
                if not (entry and entry.type == "symlink" and entry.target):
                    done.append(name)
                elif entry.target.startswith("/") or (links_left := links_left - 1) < 0:
                    return None
                else:
                    names += entry.target.split("/")[::-1]
        return "/".join(done)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode != "rb":
            self._refuse(path)
        if not (entry := self._file_behind(self._strip_protocol(path))):
            raise _error(errno.EISDIR if self.isdir(path) else errno.ENOENT, path)
        # A FIFO or a device has no content, but fsspec lists it among the files.
        file = self._archive.open(entry) if entry.type in _TYPES else io.BytesIO()
        file.size = entry.size  # type: ignore[attr-defined]  # fsspec's ranged reads ask for it
        return file

    def _refuse(self, path: str, *_: Any, **__: Any) -> NoReturn:
        raise _error(errno.EROFS, path)

    # The base class lets some of these pass as if they had worked.
    mkdir = makedirs = rmdir = _rm = cp_file = _refuse


class _MissingArchive(HzError, FileNotFoundError):
    """Callers of fsspec catch the one, and callers of hz the other."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.errno = errno.ENOENT


def _opened(fo: Any, protocol: str | None, options: dict[str, Any] | None) -> Any:
    """Returns a path if the archive is local, so that hz finds its volumes, or else a file."""
    if isinstance(fo, str):
        options = {**(options or {}), **({"protocol": protocol} if protocol else {})}
        outer, path = fsspec.core.url_to_fs(fo, **options)
    elif isinstance(fo, fsspec.core.OpenFile):
        if fo.compression:
            return fo.open()
        outer, path = fo.fs, fo.path
    else:
        return fo
    return path if isinstance(outer, LocalFileSystem) else outer.open(path, block_size=_READ_AHEAD)


def _info(entry: Entry) -> Info:
    info = {"name": entry.path, "size": entry.size, "type": _TYPES.get(entry.type, "other")}
    info |= {"mode": entry.mode, "mtime": entry.mtime_ns / NANOSECONDS}
    info |= {"uid": entry.uid, "gid": entry.gid, "islink": entry.type == "symlink"}
    return {**info, "destination": entry.target} if entry.type == "symlink" else info


def _error(number: int, path: str) -> OSError:
    return OSError(number, os.strerror(number), path)
