"""The members of a tar or a zip as a source for the packer. Nothing in them is trusted."""

from __future__ import annotations

import stat
from typing import TYPE_CHECKING

from archiver.base.names import is_safe, tidy
from archiver.sources.entries import SourceEntry
from formats.container import limits, rules
from formats.container.catalog import FOLDER, SUPERSEDES, Row

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.sources.foreign.losses import Losses

_NOBODY = 65534


def safe_entries(members: Iterable[SourceEntry], losses: Losses) -> Iterator[SourceEntry]:
    """Gives the members safe paths, and metadata that hz can hold. Names those that have none."""
    for row, chunks, link in members:
        name = row.path
        path = name if is_safe(name) else tidy(name)
        if not path and row.kind == FOLDER:  # `./` is the destination, which hz never stores
            continue
        if path and not is_safe(path):
            losses.entry(name, "its name has `..` in it")
            continue
        if name.startswith(b"/"):
            losses.of_entry("the / that a name began with")
        row = _fitted(row._replace(path=path, flags=row.flags | SUPERSEDES), losses)
        yield SourceEntry(row, chunks, link and tidy(link)[: limits.MAX_PATH_SIZE + 1])


def _fitted(row: Row, losses: Losses) -> Row:
    """Metadata that hz cannot hold must not cost the content."""
    if not (0 <= row.uid <= rules.MAX_ID and 0 <= row.gid <= rules.MAX_ID):
        losses.of_entry("owners whose number is out of range")
        mode = row.mode & ~(stat.S_ISUID | stat.S_ISGID)
        row = row._replace(uid=_NOBODY, gid=_NOBODY, mode=mode)
    if max(len(row.user), len(row.group)) > limits.MAX_OWNER_NAME or 0 in row.user + row.group:
        losses.of_entry("impossible names of owners")
        row = row._replace(user=b"", group=b"")
    if attributes := row.details.attributes:
        kept = sorted(item for item in attributes if item[0] and 0 not in item[0])
        row.details.attributes = kept if rules.attributes_fit(kept) else []
        if len(row.details.attributes) < len(attributes):
            losses.of_entry("extended attributes that are too large or have an impossible name")
    return row
