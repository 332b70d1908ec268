"""`Archive`: an archive opened for listing and for reading single files."""

from __future__ import annotations

import io
import os

from archiver.api.arguments import AnyPath, as_bytes, as_source, translated_errors
from archiver.api.entry import Entry, entry_of
from archiver.api.protection import AnyKeys, AnyPaths, as_keys
from archiver.base.reporting import Report
from archiver.reading.file import StoredFile
from archiver.reading.listing import listing
from archiver.reading.lookup import Lookup
from archiver.reading.reader import Reader
from formats.container.catalog import CHANGED, FAILED, Row
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import BinaryIO, Self

    from _typeshed import WriteableBuffer

    from archiver.base.protection import Keys
    from archiver.storage.streams import Readable

    _Pickled = tuple[bytes, tuple[str | bytes | None, tuple[bytes, ...]], tuple[bytes, ...], int]


class Archive:
    """Opens a path or a binary file object. One that cannot seek is copied to a temporary file.

    A file object stays open when the archive is closed. Threads and forked processes may share an
    archive, and one that was opened from a path can be pickled.
    """

    def __init__(
        self,
        archive: AnyPath | Readable,
        *,
        passphrase: str | bytes | None = None,
        identities: AnyKeys = (),
        base_dir: AnyPaths = (),
    ) -> None:
        with translated_errors():
            keys = as_keys(passphrase, identities, base_dir)
            source = as_source(archive)
            self._path = os.path.realpath(source) if isinstance(source, bytes) else None
            self._keys = passphrase, keys.identities
            named_in = [os.path.dirname(source)] if isinstance(source, bytes) else []
            self._base_dirs = tuple(map(os.path.realpath, (*named_in, *keys.base_dirs)))
            self._open_source(source, keys)

    def _open_source(self, source: bytes | Readable, keys: Keys) -> None:
        with translated_errors():
            self._reader = Reader(source, keys, seekable=True)
            try:
                self._reader.store.segment_count()  # an archive that is cut short fails here
            except BaseException:
                self._reader.close()
                raise
        self._lookup = Lookup(self._reader)
        self._count: int | None = None
        self._is_closed = False

    def __getstate__(self) -> _Pickled:
        """The pickle holds the path and the keys. It opens only the very same archive."""
        self._require_open()
        if not isinstance(self._path, bytes):
            raise TypeError("only an Archive that was opened from a path can be pickled")
        return self._path, self._keys, self._base_dirs, self._reader.records.fingerprint()

    def __setstate__(self, state: _Pickled) -> None:
        self._path, self._keys, self._base_dirs, fingerprint = state
        passphrase, identities = self._keys
        keys = as_keys(passphrase, (), self._base_dirs)._replace(identities=identities)
        self._open_source(self._path, keys)
        if self._reader.records.fingerprint() != fingerprint:
            self.close()
            raise HzError(f"{self._reader.name} has changed since it was pickled", "Open it anew.")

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
        path = item.path if isinstance(item, Entry) else item
        if not isinstance(path, str | bytes | os.PathLike):
            return False
        with translated_errors():
            found = self._lookup.find(os.fsencode(path))
        if not found or found.row.flags & FAILED:
            return False
        return not isinstance(item, Entry) or item == entry_of(found.row)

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
        with translated_errors():
            return entry_of(self._lookup.entry(as_bytes(path)).row)

    def read(self, path: AnyPath | Entry) -> bytes:
        """The whole content of a file. One that changed while it was packed is `Incomplete`."""
        self._require_open()
        with translated_errors():
            stored_path = as_bytes(path.path if isinstance(path, Entry) else path)
            if (content := self._lookup.read_ordinary(stored_path)) is not None:
                return content
            row, file = self._locate(path)
            content = file.read(0, row.size)
        if row.flags & CHANGED:
            report = Report()
            report.name_faults(row.path, row.flags)
            report.conclude()
        return content

    def open(self, path: AnyPath | Entry) -> BinaryIO:
        """A seekable file object that decodes only what is read from it."""
        with translated_errors():
            row, file = self._locate(path)
        return io.BufferedReader(_OpenFile(file, os.fsdecode(row.path)))

    def _require_open(self) -> None:
        if self._is_closed:
            raise UsageError(f"{self._reader.name} is already closed")

    def _locate(self, path: AnyPath | Entry) -> tuple[Row, StoredFile]:
        self._require_open()
        row, place = self._lookup.file(as_bytes(path.path if isinstance(path, Entry) else path))
        return row, StoredFile(self._reader.store, place, row.size)


class _OpenFile(io.RawIOBase):
    def __init__(self, file: StoredFile, name: str) -> None:
        self.name = name
        self._file = file
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._file.size}
        if whence not in origins or origins[whence] + offset < 0:
            raise ValueError(f"cannot seek to {offset} from whence {whence}")
        self._position = origins[whence] + offset
        return self._position

    def readall(self) -> bytes:
        with translated_errors():
            data = self._file.read(self._position, self._file.size)
        self._position += len(data)
        return data

    def readinto(self, buffer: WriteableBuffer, /) -> int:
        with translated_errors():
            size = self._file.read_into(self._position, memoryview(buffer).cast("B"))
        self._position += size
        return size
