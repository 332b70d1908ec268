"""The public `diff`. docs/api.md describes it."""

from __future__ import annotations

import os

from archiver.api.arguments import AnyPath, all_as_bytes, as_source, reporting, translated_errors
from archiver.api.protection import AnyKeys, AnyPaths, as_keys
from archiver.base.lists import listed_patterns
from archiver.base.names import shown
from archiver.base.options import PackOptions
from archiver.checking.diff import diff_trees, folder_of
from archiver.fs.failures import Attempt
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from archiver.base.reporting import Progress
    from archiver.storage.streams import Readable


class Difference(NamedTuple):
    path: str
    kind: str  # "added", "removed" or "changed"
    detail: str  # what has changed, such as "content, time"


def diff(
    old: AnyPath | Readable,
    new: AnyPath | Readable,
    *,
    threads: int | None = None,
    exclude: str | Iterable[str] = (),
    exclude_from: AnyPaths = (),
    gitignore: bool = False,
    exclude_caches: bool = False,
    passphrase: str | bytes | None = None,
    identities: AnyKeys = (),
    base_dir: AnyPaths = (),
    progress: Callable[[Progress], object] | None = None,
) -> list[Difference]:
    """Compares two archives or folders, as `hz diff` does. The list is in path order."""
    with reporting(progress) as report, translated_errors():
        first, second = as_source(old), as_source(new)
        folder = folder_of(second) or folder_of(first) or b""
        patterns: list[bytes] = []
        for name in all_as_bytes(exclude_from):
            with Attempt("read", name), open(name, "rb") as file:
                patterns += listed_patterns(file.read(), shown(name), folder)[0]
        options = PackOptions(
            threads=threads,
            exclude=(*patterns, *all_as_bytes(exclude)),
            gitignore=gitignore,
            exclude_caches=exclude_caches,
            keys=as_keys(passphrase, identities, base_dir),
        )
        found = diff_trees(first, second, options, report)
    if not found:
        report.conclude()  # raises if an entry could not be compared
    return [Difference(os.fsdecode(path), kind, detail) for path, kind, detail in found]
