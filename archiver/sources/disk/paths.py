"""The sources of an archive, and the names that they are stored under."""

from __future__ import annotations

import os

from archiver.base.names import is_safe, shown, tidy
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from formats.container.catalog import path_key
from formats.container.rules import path_fits
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable

    from archiver.storage.streams import Readable


class SourcePath(NamedTuple):
    path: bytes  # in the archive; empty for a folder whose content goes at the top
    location: bytes  # on disk
    is_listed: bool = False
    stream: Readable | None = None  # in place of a location, which then is empty


class NameClash(HzError):
    """Two different files would be stored under one name."""


def source_folder(directory: bytes) -> bytes:
    """Checks the folder that sources are relative to."""
    with Attempt("use the folder", directory or "''"):
        os.stat(directory and os.path.join(directory, b"."))
    return directory


def named_source(typed: bytes, follow: bool, directory: bytes = b"") -> SourcePath:
    """A source from the command line. It has to exist."""
    location = typed and os.path.join(directory, typed)
    with Attempt("pack", location or "''"):
        os.stat(location, follow_symlinks=follow)
    if typed.startswith(b"/") or b".." in typed.split(b"/"):
        return SourcePath(last_component(location), location)
    return SourcePath(tidy(typed), location)


def listed_source(typed: bytes, directory: bytes = b"") -> SourcePath:
    """A source from a list. It is stored under its path, from after the last `..` in it."""
    path = (b"/" + typed + b"/").rpartition(b"/../")[2]
    return SourcePath(tidy(path), os.path.join(directory, typed), is_listed=True)


def streamed_source(name: bytes, stream: Readable) -> SourcePath:
    """A file whose content comes from a stream, such as standard input."""
    return SourcePath(stored_name(name), b"", stream=stream)


def stored_name(name: bytes) -> bytes:
    """The path of an entry whose name the user has chosen."""
    path = tidy(name)
    if name.startswith(b"/") or name.endswith(b"/") or not (is_safe(path) and path_fits(path)):
        raise UsageError(
            f"cannot store a file as {shown(name[:200]) or 'nothing'}",
            "Give a relative path without `..`, such as dump.sql.",
        )
    return path


def last_component(location: bytes) -> bytes:
    name = tidy(location).rpartition(b"/")[2]
    return os.path.basename(os.path.realpath(location)) if name in (b"", b"..") else name


def in_order(sources: Iterable[SourcePath], follow: bool) -> list[SourcePath]:
    """Sorts the sources as the archive's entries are sorted, and drops those that are repeated."""
    ordered: list[SourcePath] = []
    for source in sorted(sources, key=lambda source: path_key(source.path)):
        if ordered and ordered[-1].path == source.path:
            require_same_file(source, ordered[-1].location, follow)
        else:
            ordered.append(source)
    return ordered


def require_same_file(source: SourcePath, other: bytes, follow: bool) -> None:
    if bool(source.location) != bool(other):
        raise HzError(
            f"standard input and {shown(source.location or other)} "
            f"would both be stored as {shown(source.path)}",
            "Choose another name with --stdin-name.",
        )
    if source.location == other or not any(map(os.path.lexists, (source.location, other))):
        return  # the walk names what is missing
    with Attempt("pack", source.location):
        statuses = [os.stat(path, follow_symlinks=follow) for path in (source.location, other)]
    if identity(statuses[0]) != identity(statuses[1]):
        raise NameClash(
            f"{shown(other)} and {shown(source.location)} are different files, "
            f"but both would be stored as {shown(source.path or b'.')}",
            "Name them by relative paths from a folder that holds both: -C chooses that folder.",
        )
