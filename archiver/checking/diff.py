"""`hz diff`: the differences between two trees, each in an archive or in a folder."""

from __future__ import annotations

import os

from archiver.base.names import composed
from archiver.base.patterns import typed_rules
from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.checking.check import check_archive
from archiver.checking.comparing import Against, Difference, compare_folders
from archiver.fs.metadata import NO_ATTRIBUTE_CALLS, can_read_attributes
from archiver.reading.reader import Reader
from formats.container.catalog import is_inside, path_key
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.storage.streams import Readable


def diff_trees(
    old: bytes | Readable, new: bytes | Readable, options: PackOptions, report: Report
) -> list[Difference]:
    """Returns what is "added", "removed" or "changed", in path order.

    Of `options`, only the threads, the keys and those that leave files out count.
    """
    if old is new and not isinstance(old, bytes):
        raise UsageError("one stream cannot hold both archives", "Give one of them as a file.")
    found: list[Difference] = []
    rules = typed_rules(options.exclude)

    def is_ignored(path: bytes, is_folder: bool) -> bool:
        return bool(rules) and rules.covers(composed(path), is_folder)

    old_folder, new_folder = folder_of(old), folder_of(new)
    if folder := new_folder or old_folder:
        against = Against(folder, found.append, options, True, is_ignored)
        if old_folder and new_folder:
            if not can_read_attributes():
                report.warn(f"{NO_ATTRIBUTE_CALLS}, so they are not compared")
            compare_folders(old_folder, against, report)
        else:
            archive = old if new_folder else new
            check_archive(archive, options.threads, report, against, options.keys)
    elif options.gitignore or options.exclude_caches:
        raise UsageError(
            "git's rules and the tags of caches are read from a folder, and neither side is one",
            "Between two archives, leave files out by pattern, with -x.",
        )
    else:
        from archiver.checking.pairing import compare_archives

        threads = thread_count(options.threads, DECODING_MEMORY)
        with (
            Reader(old, options.keys, seekable=True) as first,
            Reader(new, options.keys, seekable=True) as second,
        ):
            found += compare_archives(first, second, is_ignored, threads, report)
    return _one_for_each_path(found, is_reversed=bool(old_folder and not new_folder))


def folder_of(side: bytes | Readable) -> bytes | None:
    return side if isinstance(side, bytes) and os.path.isdir(side) else None


def _one_for_each_path(found: list[Difference], is_reversed: bool) -> list[Difference]:
    """What cannot be read counts as changed, and nothing is claimed about what lies beneath it."""
    kinds = {"missing": "removed", "extra": "added", "changed": "changed"}
    if is_reversed:
        kinds |= {"missing": "added", "extra": "removed"}
    found.sort(key=lambda one: (one.path != b".", path_key(one.path), one.kind != "unreadable"))
    result: list[Difference] = []
    unreadable = None
    for path, kind, detail in found:
        if unreadable is not None and is_inside(path, unreadable):
            continue
        if kind == "unreadable":
            unreadable = b"" if path == b"." else path
            result.append(Difference(path, "changed", f"cannot be read: {detail}"))
        elif not result or result[-1].path != path:
            result.append(Difference(path, kinds[kind], detail))
    return result
