"""Writes entries as a zip, in one pass."""

from __future__ import annotations

import stat
import zipfile

from archiver.fs import acl
from archiver.reading.store import with_holes
from archiver.sources.foreign import zip_fields
from archiver.sources.foreign.compression import GZIP, STEP, level_for
from formats.container.catalog import FILE, FOLDER, SYMLINK, Row
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable

    from archiver.reading.entries import WholeEntry
    from archiver.sources.foreign.losses import Losses
    from archiver.storage.output import Output

_TYPE_OF_KIND = {FILE: stat.S_IFREG, FOLDER: stat.S_IFDIR, SYMLINK: stat.S_IFLNK}
_LONGEST_NAME = 0xFFFF


class _Info(zipfile.ZipInfo):
    def _encodeFilenameFlags(self) -> tuple[bytes, int]:
        """Stores a name that is not UTF-8 as its bytes, as Info-ZIP does. `zipfile` would fail."""
        name = self.filename.encode("utf-8", "surrogateescape")
        is_flagged = not name.isascii() and zip_fields.is_utf_8(name)
        return name, self.flag_bits | (zip_fields.UTF_8 if is_flagged else 0)


class _BufferedOutput:
    """Buffers small writes. After a failure it drops them, so that the zip never looks whole."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._buffer = bytearray()
        self.has_failed = False

    def write(self, data: bytes, /) -> int:
        self._buffer += data
        if len(self._buffer) >= STEP:
            self.close()
        return len(data)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        data, self._buffer = self._buffer, bytearray()
        if not self.has_failed:
            self.has_failed = True
            self._output.write(memoryview(data))
            self.has_failed = False


def why_not_in_zip(row: Row) -> str | None:
    if row.kind not in _TYPE_OF_KIND:
        return "a zip cannot hold a FIFO or a device"
    if len(row.path) + (row.kind == FOLDER) > _LONGEST_NAME:
        return "its name is too long for a zip"
    return None


def write_zip(
    entries: Iterable[WholeEntry], output: Output, level: int | None, losses: Losses
) -> None:
    buffered = _BufferedOutput(output)
    with zipfile.ZipFile(buffered, "w") as archive:
        try:
            for entry in entries:
                _note_losses(entry, losses)
                _add(archive, entry, level_for(GZIP, level))
        except BaseException:
            buffered.has_failed = True
            raise
    buffered.close()


def _add(archive: zipfile.ZipFile, entry: WholeEntry, level: int) -> None:
    row = entry.row
    name = row.path.decode("utf-8", "surrogateescape") + "/" * (row.kind == FOLDER)
    info = _Info(name, zip_fields.date_of(row))
    info.create_system = zip_fields.UNIX
    access = dict(row.details.attributes).get(acl.ACCESS)
    mode = acl.mode_without(access, row.mode) if access else row.mode
    info.external_attr = (_TYPE_OF_KIND[row.kind] | mode) << 16
    info.extra = zip_fields.encode_extras(row)
    if row.kind == FOLDER:
        info.external_attr |= zip_fields.DOS_FOLDER
        info.CRC = 0
        archive.mkdir(info)
        return
    # Always deflate: the size follows the data, so a reader must find its end from the data alone.
    info.compress_type = zipfile.ZIP_DEFLATED
    info._compresslevel = level  # type: ignore[attr-defined]  # public only from Python 3.13
    info.file_size = row.size  # tells whether zip64 is needed
    with archive.open(info, "w") as member:
        member.write(row.details.target or b"")
        for data in with_holes(entry.chunks, row.size):
            member.write(data)


def _note_losses(entry: WholeEntry, losses: Losses) -> None:
    row = entry.row
    for what, is_lost in (
        ("hard links, which became copies", row.details.link_path),
        ("holes, which became zeros", sum(piece.size for piece in entry.pieces) < row.size),
        ("extended attributes and ACLs", row.details.attributes),
        ("the names of owners, but not their numbers", row.user or row.group),
        ("the last two digits of nanoseconds", row.mtime_ns % zip_fields.TICK),
        ("times that are out of range", not zip_fields.ticks_of(row)),
    ):
        if is_lost:
            losses.of_entry(what)
