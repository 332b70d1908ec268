"""An archive as a read-only fsspec file system. Only fsspec imports this, by its entry point."""

from __future__ import annotations

import errno
import os
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from archiver.api.archive import Archive
from formats.container.catalog import NANOSECONDS

if TYPE_CHECKING:
    from typing import BinaryIO, NoReturn

    from archiver.api.arguments import AnyPath
    from archiver.api.entry import Entry
    from archiver.api.protection import AnyKeys
    from archiver.storage.streams import Readable

Info = dict[str, Any]
_TYPES = {"file": "file", "hardlink": "file", "dir": "directory", "symlink": "link"}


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
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if isinstance(fo, str):
            outer, path = fsspec.core.url_to_fs(fo, **_outer(target_protocol, target_options))
            # By its path, hz finds an archive's volumes.
            fo = path if isinstance(outer, LocalFileSystem) else outer.open(path)
        elif isinstance(fo, fsspec.core.OpenFile):
            fo = fo.open()
        self._archive = Archive(fo, passphrase=passphrase, identities=identities)

    def close(self) -> None:
        self._archive.close()

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return list(map(cls._strip_protocol, path))
        return super()._strip_protocol(path).lstrip("/")

    @cached_property
    def _folders(self) -> dict[str, dict[str, Info]]:
        """What each folder holds. Those that are only on the way to an entry are here too."""
        folders: dict[str, dict[str, Info]] = {"": {}}
        for entry in self._archive:
            names = entry.path.split("/")
            if {"", ".", ".."}.intersection(names):
                continue  # `get` would take such a path out of its destination
            folder = ""
            for name in names[:-1]:
                inner = f"{folder}/{name}" if folder else name
                folders[folder].setdefault(inner, _folder_info(inner))
                folders.setdefault(folder := inner, {})
            folders[folder][entry.path] = _info(entry)
            if entry.type == "dir":
                folders.setdefault(entry.path, {})
        return folders

    def info(self, path: str, **_: Any) -> Info:
        path = self._strip_protocol(path)
        if not path:
            return _folder_info("")
        if found := self._folders.get(path.rpartition("/")[0], {}).get(path):
            return dict(found)
        raise _error(errno.ENOENT, path)

    def ls(self, path: str, detail: bool = True, **_: Any) -> list[Info] | list[str]:
        own = self.info(path)
        found = self._folders.get(own["name"], {own["name"]: own})
        return list(map(dict, found.values())) if detail else list(found)

    def modified(self, path: str) -> datetime:
        return datetime.fromtimestamp(self.info(path).get("mtime", 0), UTC)

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode != "rb":
            self._refuse(path)
        info = self.info(path)
        if info["type"] == "directory":
            raise _error(errno.EISDIR, path)
        file = self._archive.open(info["name"])
        file.size = info["size"]  # type: ignore[attr-defined]  # fsspec's ranged reads ask for it
        return file

    def _refuse(self, path: str, *_: Any, **__: Any) -> NoReturn:
        raise _error(errno.EROFS, path)

    # The base class lets some of these pass as if they had worked.
    mkdir = makedirs = rmdir = _rm = cp_file = _refuse


def _outer(protocol: str | None, options: dict[str, Any] | None) -> dict[str, Any]:
    return {**(options or {}), **({"protocol": protocol} if protocol else {})}


def _folder_info(path: str) -> Info:
    return {"name": path, "size": 0, "type": "directory"}


def _info(entry: Entry) -> Info:
    info = {"name": entry.path, "size": entry.size, "type": _TYPES.get(entry.type, "other")}
    info |= {"mode": entry.mode, "mtime": entry.mtime_ns / NANOSECONDS}
    info |= {"uid": entry.uid, "gid": entry.gid, "islink": entry.type == "symlink"}
    return {**info, "destination": entry.target} if entry.type == "symlink" else info


def _error(number: int, path: str) -> OSError:
    return OSError(number, os.strerror(number), path)
