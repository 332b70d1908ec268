"""The public `pack` and `unpack`. docs/api.md describes them."""

from __future__ import annotations

import os
from contextlib import contextmanager
from typing import TYPE_CHECKING

from archiver.api.arguments import (
    AnyPath,
    all_as_bytes,
    as_bytes,
    as_source,
    as_target,
    translated_errors,
)
from archiver.base.options import DEFAULT_LEVEL, PackOptions, UnpackOptions
from archiver.base.reporting import Progress, Report, Summary
from archiver.packing.pack import pack_archive
from archiver.packing.sources import named_source
from archiver.unpacking.unpack import unpack_archive
from formats.errors import UsageError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from archiver.storage.streams import Readable, Writable


def pack(
    sources: AnyPath | Iterable[AnyPath],
    archive: AnyPath | Writable,
    *,
    level: int = DEFAULT_LEVEL,
    threads: int | None = None,
    force: bool = False,
    exclude: str | Iterable[str] = (),
    gitignore: bool = False,
    dereference: bool = False,
    one_file_system: bool = False,
    recursive: bool = True,
    reproducible: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Packs files and folders into a path or a binary file object, as `hz pack` does.

    Raises `Incomplete`, after the archive is written, if any entry could not be packed whole.
    """
    options = PackOptions(
        level=level,
        threads=threads,
        force=force,
        exclude=all_as_bytes(exclude),
        gitignore=gitignore,
        dereference=dereference,
        one_file_system=one_file_system,
        recursive=recursive,
        reproducible=reproducible,
    )
    with _reporting(progress) as report, translated_errors():
        named = [named_source(location, dereference) for location in all_as_bytes(sources)]
        pack_archive(named, as_target(archive), options, report)
    return report.conclude()


def unpack(
    archive: AnyPath | Readable,
    dest: AnyPath = ".",
    *,
    threads: int | None = None,
    force: bool = False,
    skip_existing: bool = False,
    only: AnyPath | Iterable[AnyPath] = (),
    exclude: str | Iterable[str] = (),
    strip_components: int = 0,
    preserve_all: bool = False,
    max_size: int | None = None,
    salvage: bool = False,
    numeric_owner: bool = False,
    directory: AnyPath | None = None,
    dry_run: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> Summary:
    """Restores a path or a binary file object into `dest`, as `hz unpack` does.

    Raises `Incomplete`, after the rest is restored, if any entry could not be. With `salvage`,
    raises `DamagedArchive` after all that is intact is restored, with the losses as its notes.
    """
    if directory is not None and as_bytes(dest) != b".":
        raise UsageError("`dest` and `directory` both name the destination", "Give one of them.")
    options = UnpackOptions(
        threads=threads,
        force=force,
        skip_existing=skip_existing,
        only=all_as_bytes(only),
        exclude=all_as_bytes(exclude),
        strip_components=strip_components,
        preserve_all=preserve_all,
        max_size=max_size,
        salvage=salvage,
        numeric_owner=numeric_owner,
        dry_run=dry_run,
    )
    paths: list[bytes] = []
    with _reporting(progress) as report, translated_errors():
        location = as_bytes(dest if directory is None else directory)
        unpack_archive(as_source(archive), location, options, report, paths.append)
    summary = report.conclude()
    if dry_run:
        summary.paths = list(map(os.fsdecode, paths))
    return summary


class _Cancelled(BaseException):
    """Carries the callback's exception past the handlers that would take it for hz's own."""

    def __init__(self, error: Exception) -> None:
        self.error = error


@contextmanager
def _reporting(progress: Callable[[Progress], object] | None) -> Iterator[Report]:
    def on_progress(state: Progress) -> None:
        try:
            if progress:
                progress(state)
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        yield Report(on_progress if progress else None)
    except _Cancelled as cancelled:
        raise cancelled.error from cancelled.error.__cause__
