"""An entry as the public API and `hz list` show it."""

from __future__ import annotations

import os
from types import SimpleNamespace

from formats.container.catalog import KIND_NAMES, Row


class Entry(SimpleNamespace):
    """`type` is file, dir, symlink, hardlink, fifo, char or block.

    `target` is None but for links. A hard link has the size of the file that it names.
    `user` and `group` are empty where only the number is known.
    """

    path: str
    type: str
    size: int
    mode: int
    mtime_ns: int
    target: str | None
    uid: int
    gid: int
    user: str
    group: str


def type_of(row: Row) -> str:
    return "hardlink" if row.details.link else KIND_NAMES[row.kind]


def target_of(row: Row) -> bytes | None:
    return row.details.link_path if row.details.link else row.details.target


def entry_of(row: Row) -> Entry:
    target = target_of(row)
    return Entry(
        path=os.fsdecode(row.path),
        type=type_of(row),
        size=row.size,
        mode=row.mode,
        mtime_ns=row.mtime_ns,
        target=None if target is None else os.fsdecode(target),
        uid=row.uid,
        gid=row.gid,
        user=os.fsdecode(row.user),
        group=os.fsdecode(row.group),
    )
