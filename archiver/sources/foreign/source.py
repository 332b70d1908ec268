"""Opens a tar or a zip, and yields its members as safe entries. Nothing in it is trusted."""

from __future__ import annotations

import stat
from contextlib import closing

from archiver.base.names import is_safe, shown, tidy
from archiver.fs import acl
from archiver.sources.entries import SourceEntry
from archiver.sources.foreign.compression import LZMA
from archiver.sources.foreign.recognising import HZ, ZIP, Format, format_of_input, shell_word
from archiver.sources.foreign.tar_reading import NoEndMarker, NoTar, tar_members
from archiver.sources.foreign.zip_fields import check_encoding
from archiver.sources.foreign.zip_reading import ZipReader
from formats.container import limits, rules
from formats.container.catalog import FOLDER, SUPERSEDES, Row
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING, NamedTuple, TypeVar

if TYPE_CHECKING:
    from collections.abc import Generator, Iterable, Iterator

    from archiver.sources.foreign.losses import Losses
    from archiver.storage.raw import RawInput

_Item = TypeVar("_Item")
_NOBODY = 65534


class ForeignArchive(NamedTuple):
    """An open tar or zip. Close `entries` when done: it may have a decompressor running.

    Unless the entries come in path order, a path may come again or conflict with an earlier one.
    A file's chunks may go beyond `row.size`, since old zips store a size modulo 4 GiB.
    """

    entries: Generator[SourceEntry, None, None]
    total_size: int | None  # roughly that of all content; None if it is not known
    is_zip: bool  # a zip's entries come in path order, and a tar's in any


def open_foreign(
    raw: RawInput, losses: Losses, name_encoding: str | None = None, *, reads_ahead: bool = False
) -> ForeignArchive | None:
    """Returns None if the input is no tar or zip. It can then still be read from its start.

    With `reads_ahead`, another thread decompresses a tar.
    """
    if name_encoding is not None:
        check_encoding(name_encoding)
    found = format_of_input(raw)
    if found == HZ:
        return None
    total_size: int | None
    if found == ZIP:
        try:
            reader = ZipReader(raw, losses, name_encoding)
        except DamagedArchive as error:
            raise _explained(error, raw.name, found) from None
        members, total_size = reader.members(), reader.total_size
    else:
        members = tar_members(raw, found.compression, losses, reads_ahead=reads_ahead)
        total_size = None if found.compression else raw.size

    def explaining(items: Iterable[_Item]) -> Iterator[_Item]:
        try:
            yield from items
        except DamagedArchive as error:
            raise _explained(error, raw.name, found) from None

    def entries() -> Generator[SourceEntry, None, None]:
        with closing(members):
            for row, chunks, link in explaining(members):
                if safe_row := _with_safe_path(row, losses):
                    target = link and tidy(link)[: limits.MAX_PATH_SIZE + 1]
                    yield SourceEntry(_fitted(safe_row, losses), explaining(chunks), target)

    return ForeignArchive(entries(), total_size, is_zip=found == ZIP)


def _explained(error: DamagedArchive, name: bytes, found: Format) -> DamagedArchive:
    """Adds the file's name, and what to do, to the cause that a reader gives."""
    word = shell_word(name)
    if isinstance(error, NoTar):
        hint = "To store a single file, run `hz pack` on it."
        if found.compression:
            command = f"{'xz' if found.compression == LZMA else found.compression} -d"
            hint = f"It is not an hz archive either: open it with {command}. {hint}"
        return DamagedArchive(f"cannot read {shown(name)}: {error.message}", hint)
    if isinstance(error, NoEndMarker):
        command = f"(cat {word}; head -c 1024 /dev/zero) | hz convert - NEW.hz"
        hint = f"If you know that it is whole, run `{command}`."
    else:
        rescue = "`zip -FF`" if found == ZIP else "`tar -x`"
        hint = f"Get a whole copy of it, or let {rescue} rescue what it can."
    return DamagedArchive(f"{shown(name)} is damaged: {error.message}", hint)


def _with_safe_path(row: Row, losses: Losses) -> Row | None:
    """Makes the path relative. Returns None for a member that is left out."""
    path = row.path if is_safe(row.path) else tidy(row.path)
    if not path and row.kind == FOLDER:  # `./` is the destination, which hz never stores
        return None
    if path and not is_safe(path):
        losses.entry(row.path, "its name has `..` in it")
        return None
    if row.path.startswith(b"/"):
        losses.of_entry("the / that a name began with")
    return row._replace(path=path, flags=row.flags | SUPERSEDES)


def _fitted(row: Row, losses: Losses) -> Row:
    """Drops the metadata that hz cannot hold, so that the entry itself can be kept."""
    if not (0 <= row.uid <= rules.MAX_ID and 0 <= row.gid <= rules.MAX_ID):
        losses.of_entry("owners whose number is out of range")
        mode = row.mode & ~(stat.S_ISUID | stat.S_ISGID)
        row = row._replace(uid=_NOBODY, gid=_NOBODY, mode=mode)
    if max(len(row.user), len(row.group)) > limits.MAX_OWNER_NAME or 0 in row.user + row.group:
        losses.of_entry("impossible names of owners")
        row = row._replace(user=b"", group=b"")
    if attributes := row.details.attributes:
        kept = sorted(item for item in attributes if item[0] and 0 not in item[0])
        if not rules.attributes_fit(kept):
            if access := dict(kept).get(acl.ACCESS):
                row = row._replace(mode=acl.mode_without(access, row.mode))
            kept = []
        row.details.attributes = kept
        if len(kept) < len(attributes):
            losses.of_entry("extended attributes that are too large or have an impossible name")
    return row
