"""`Archive`: an archive opened for listing and for reading single files."""

from __future__ import annotations

import io
import os
from bisect import bisect_right
from typing import TYPE_CHECKING, NamedTuple

from archiver.api.arguments import AnyPath, as_bytes, as_source, translated_errors
from archiver.api.entry import Entry, entry_of
from archiver.api.protection import AnyKeys, as_keys
from archiver.base.names import composed, tidy
from archiver.base.reporting import Report
from archiver.reading.contents import Contents
from archiver.reading.listing import listing
from archiver.reading.lookup import Located, Lookup
from archiver.reading.reader import Reader
from formats.errors import UsageError

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import BinaryIO, Self

    from _typeshed import WriteableBuffer

    from archiver.storage.streams import Readable


class Archive:
    """Opens a path or a binary file object. One that cannot seek is copied to a temporary file.

    A file object stays open when the archive is closed. Threads may share an archive.
    """

    def __init__(
        self,
        archive: AnyPath | Readable,
        *,
        passphrase: str | bytes | None = None,
        identities: AnyKeys = (),
    ) -> None:
        with translated_errors():
            keys = as_keys(passphrase, identities)
            self._reader = Reader(as_source(archive), keys, seekable=True)
            try:
                self._reader.segment_count()  # an archive that is cut short fails here
                self._contents = Contents(self._reader)
            except BaseException:
                self._reader.close()
                raise
        self._lookup = Lookup(self._reader, self._contents)
        self._paths: set[bytes] | None = None
        self._count: int | None = None
        self._is_closed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._is_closed = True
        self._reader.close()

    def __contains__(self, item: object) -> bool:
        """Takes an entry, or a path in any spelling that `read` takes."""
        self._require_open()
        if not isinstance(item, str | bytes | os.PathLike):
            return any(item == entry for entry in self)
        if self._paths is None:
            self._paths = {_plain_spelling(entry.path) for entry in self}
        return _plain_spelling(item) in self._paths

    def __iter__(self) -> Iterator[Entry]:
        """The entries, sorted by path. No content is decoded."""
        self._require_open()
        with translated_errors():
            for catalog, numbers in listing(self._reader):
                yield from (entry_of(catalog.row(number)) for number in numbers)

    def __len__(self) -> int:
        self._require_open()
        if self._count is None:
            with translated_errors():
                self._count = sum(len(each.catalog.entries()) for each in self._reader.segments())
        return self._count

    def __bool__(self) -> bool:
        """An archive without entries is an archive all the same."""
        return True

    def entry(self, path: AnyPath) -> Entry:
        """The entry of any type that has this path."""
        self._require_open()
        with translated_errors(), self._contents.lock:
            return entry_of(self._lookup.entry(as_bytes(path)).row)

    def read(self, path: AnyPath | Entry) -> bytes:
        """The whole content of a file. One that changed while it was packed is `Incomplete`."""
        file, report = self._locate(path), Report()
        with translated_errors(), self._open(file) as stream:
            content = stream.read()
        report.name_faults(file.row.path, file.row.flags)
        report.conclude()
        return content

    def open(self, path: AnyPath | Entry) -> BinaryIO:
        """A seekable file object that decodes only what is read from it."""
        return self._open(self._locate(path))

    def _require_open(self) -> None:
        if self._is_closed:
            raise UsageError(f"{self._reader.name} is already closed")

    def _locate(self, path: AnyPath | Entry) -> Located:
        self._require_open()
        with translated_errors(), self._contents.lock:
            return self._lookup.file(as_bytes(path.path if isinstance(path, Entry) else path))

    def _open(self, file: Located) -> BinaryIO:
        with translated_errors(), self._contents.lock:
            return io.BufferedReader(_StoredFile(self._contents, file))


def _plain_spelling(path: AnyPath) -> bytes:
    return composed(tidy(os.fsencode(path)))


class _Span(NamedTuple):
    offset: int  # in the file
    size: int
    segment: int
    row: int
    start: int  # in that segment's content


class _StoredFile(io.RawIOBase):
    def __init__(self, contents: Contents, file: Located) -> None:
        self.name = os.fsdecode(file.row.path)
        self._contents = contents
        self._size = file.row.size
        self._position = 0
        self._spans: list[_Span] = []
        for segment, number in contents.rows(file.content, self._size):
            start = segment.starts[number]
            for offset, size in segment.catalog.pieces(number):
                self._spans.append(_Span(offset, size, segment.number, number, start))
                start += size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        if whence not in origins or origins[whence] + offset < 0:
            raise ValueError(f"cannot seek to {offset} from whence {whence}")
        self._position = origins[whence] + offset
        return self._position

    def readall(self) -> bytes:
        with translated_errors():
            data = bytearray(max(self._size - self._position, 0))
            rest = memoryview(data)
            while rest:
                rest = rest[self.readinto(rest) :]
            return bytes(data)

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        out = memoryview(buffer).cast("B")[: max(self._size - self._position, 0)]
        following = bisect_right(self._spans, self._position, key=lambda span: span.offset)
        span = self._spans[following - 1] if following else _Span(0, 0, 0, 0, 0)
        skipped = self._position - span.offset
        if skipped < span.size:
            size = min(len(out), span.size - skipped)
            with translated_errors(), self._contents.lock:
                start = span.start + skipped
                content = self._contents.content(span.segment, span.row)
                out[:size] = content[start : start + size]
        else:
            end = self._spans[following].offset if following < len(self._spans) else self._size
            size = min(len(out), max(end - self._position, 0))
            out[:size] = bytes(size)
        self._position += size
        return size
