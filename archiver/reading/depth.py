"""Cuts a sorted listing off at a depth, and sums up the sizes beneath each folder."""

from __future__ import annotations

from archiver.base.names import composed, tidy
from formats.container.catalog import FOLDER, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator


def to_depth(rows: Iterable[Row], depth: int, typed: Iterable[bytes]) -> Iterator[tuple[Row, int]]:
    """Yields the entries within `depth` levels, each with the size of all that it holds.

    Levels count from the nearest of the `typed` paths, or from what a pattern among them has
    matched, or else from the top. A folder that is only on the way to an entry gets a row too.
    """
    named = {composed(tidy(path)) for path in typed} or {b""}
    waiting: list[Row] = []  # until the sizes of the folders among them are known
    sizes: list[int] = []
    above: list[tuple[bytes, int]] = []  # the waiting rows that lead here: prefix and position
    matched = b"\0"
    for row in rows:
        while above and not row.path.startswith(above[-1][0]):
            above.pop()
        if not above:
            yield from zip(waiting, sizes, strict=True)
            waiting, sizes = [], []
        names = row.path.split(b"/")
        if (start := _level_of_nearest(named, row.path)) is None:
            matched = matched if row.path.startswith(matched) else row.path + b"/"
            start = matched.count(b"/")
        first = max(start, above[-1][0].count(b"/") + 1 if above else 1)
        for level in range(first, min(start + depth, len(names)) + 1):
            path = b"/".join(names[:level])
            if path:
                above.append((path + b"/", len(waiting)))
                waiting.append(row if level == len(names) else _folder_above(row, path))
                sizes.append(0)
        for _, position in above:
            sizes[position] += row.size
    yield from zip(waiting, sizes, strict=True)


def _level_of_nearest(named: set[bytes], path: bytes) -> int | None:
    """Returns how many names the longest of the named paths has that leads to this one."""
    if len(named) == 1 and b"" in named:
        return 0
    path = composed(path)
    while path and path not in named:
        path = path.rpartition(b"/")[0]
    return path.count(b"/") + bool(path) if path in named else None


def _folder_above(row: Row, path: bytes) -> Row:
    """Makes up a folder, with the owner and the time of the first entry in it."""
    return Row(path, FOLDER, 0, 0o755, row.mtime_ns, row.uid, row.gid, 0, row.user, row.group)
