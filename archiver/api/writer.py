"""`Writer`: an archive that a program fills entry by entry."""

from __future__ import annotations

import io
import os
import stat
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial

from archiver.api.arguments import (
    AnyPath,
    all_as_bytes,
    as_bytes,
    as_frame_size,
    as_level,
    as_target,
    reporting,
    translated_errors,
)
from archiver.api.protection import AnyKeys, as_protection
from archiver.base.names import shown
from archiver.base.options import DEFAULT_LEVEL, PackOptions
from archiver.fs.metadata import KIND_OF_MODE
from archiver.packing.builder import Refused, SegmentBuilder
from archiver.packing.pack import catalog_preparer, header_for, usable_level
from archiver.packing.packer import open_packer
from archiver.sources.disk.paths import named_source, source_folder, stored_name
from archiver.sources.disk.walk import Walk
from archiver.sources.entries import LARGE_FILE
from archiver.storage.output import open_output
from formats.container.catalog import FAILED, FILE, FOLDER, SUPERSEDES, Row
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import BinaryIO, Self

    from _typeshed import ReadableBuffer

    from archiver.base.reporting import Progress, Summary
    from archiver.storage.streams import Writable

_DEFAULT_MODE = 0o644
_BUFFER_SIZE = 64 << 10


class Writer:
    """Writes to a path or a binary file object. The keywords are those of `pack`.

    An archive at a path appears only if the `with` block ends well, or `close` is called.
    Only one thread at a time may use a writer.
    """

    def __init__(
        self,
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
        fast: bool = False,
        best: bool = False,
        directory: AnyPath | None = None,
        recovery: int = 0,
        encrypt: bool = False,
        passphrase: str | bytes | None = None,
        recipients: AnyKeys | None = None,
        volume_size: int = 0,
        exclude_caches: bool = False,
        frame_size: int | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        with ExitStack() as stack:
            self._report = report = stack.enter_context(reporting(progress))
            stack.enter_context(translated_errors())
            self._options = options = PackOptions(
                level=usable_level(as_level(level, fast, best), report),
                exclude=all_as_bytes(exclude),
                gitignore=gitignore,
                dereference=dereference,
                one_file_system=one_file_system,
                recursive=recursive,
                reproducible=reproducible,
                directory=b"" if directory is None else source_folder(as_bytes(directory)),
                protection=as_protection(encrypt, passphrase, recipients, recovery, volume_size),
                exclude_caches=exclude_caches,
                frame_size=as_frame_size(frame_size),
            )
            options.protection.check(reproducible=reproducible)
            prepare = catalog_preparer(options)
            self._output = output = stack.enter_context(
                open_output(as_target(archive), [], force, options.protection)
            )
            header = header_for([], options)
            packer = stack.enter_context(open_packer(output, header, threads, report, prepare))
            self._builder = SegmentBuilder(
                header.frame_size, packer.pool, packer.push, any_order=True
            )
            self._threads = packer.threads
            self._stack: ExitStack | None = stack.pop_all()
        self._summary: Summary | None = None
        self._open_path: bytes | None = None
        self._given_up: dict[bytes, None] = {}  # files whose block failed, in their order

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if not error:
            self.close()
        elif stack := self._take_stack():
            # The caller's own error goes on as it is, so another takes its place here.
            stack.__exit__(GeneratorExit, GeneratorExit(), None)

    def close(self) -> Summary:
        """Finishes the archive. Raises `Incomplete`, after that, as `pack` does."""
        if self._summary:
            return self._summary
        with self._working():
            self._require_idle()
            self._builder.flush()
        if stack := self._take_stack():
            stack.close()
        for path in self._given_up:
            self._report.problem(path, "not packed: the block that wrote it ended with an error")
        self._report.archive_bytes = self._output.size
        self._summary = self._report.summary()
        return self._report.conclude()

    def add(self, source: AnyPath, name: AnyPath | None = None) -> None:
        """Adds a file or folder from disk. The name "." puts a folder's content at the top."""
        self._require_idle()
        follow = self._options.dereference
        with translated_errors():
            found = named_source(as_bytes(source), follow, self._options.directory)
            status = os.stat(found.location, follow_symlinks=follow)
        if self._output.files.includes(found.location, status):
            raise HzError(f"{shown(found.location)} is both a source and the archive")
        kind = KIND_OF_MODE.get(stat.S_IFMT(status.st_mode), FILE)
        if name is not None:
            is_top = kind == FOLDER and as_bytes(name) in (b".", b"./")
            typed = as_bytes(name).rstrip(b"/") if kind == FOLDER else as_bytes(name)
            found = found._replace(path=b"" if is_top else stored_name(typed))
        if found.path and (reason := self._builder.conflict(found.path, kind)):
            raise Refused(found.path, reason)
        with self._working():
            output = self._output
            walk = Walk([found], self._options, self._report, output.files, output.name)
            with closing(walk.read(self._builder.space, self._threads)) as batches:
                for batch in batches:
                    self._builder.add_batch(batch)

    def write(
        self,
        name: AnyPath,
        data: ReadableBuffer,
        *,
        mode: int = _DEFAULT_MODE,
        mtime_ns: int | None = None,
    ) -> None:
        """Adds a file with these bytes. Its time is now, unless one is given."""
        view = _as_view(data)
        self._begin(name, mode, mtime_ns, len(view))
        self._append(view)
        self._end(has_failed=False)

    def open(
        self, name: AnyPath, *, mode: int = _DEFAULT_MODE, mtime_ns: int | None = None
    ) -> BinaryIO:
        """Adds a file of any size, and opens it for writing. Close it before adding more."""
        self._begin(name, mode, mtime_ns, 0)
        retract = partial(self._retract, name)
        return _NewFile(_Content(os.fsdecode(name), self._append, self._end, retract), _BUFFER_SIZE)

    def _begin(self, name: AnyPath, mode: int, mtime_ns: int | None, size: int) -> None:
        self._require_idle()
        path = stored_name(as_bytes(name))
        mtime_ns = time.time_ns() if mtime_ns is None else mtime_ns
        if not (isinstance(mode, int) and isinstance(mtime_ns, int)):
            raise UsageError("`mode` and `mtime_ns` are whole numbers")
        mode &= ~stat.S_IFREG  # as in an `st_mode`
        flags = SUPERSEDES if path in self._given_up else 0
        row = Row(path, FILE, flags, mode, mtime_ns, os.geteuid(), os.getegid(), size)
        self._builder.check(row)
        with self._working():
            self._builder.begin(row, may_be_copy=not 0 < size < LARGE_FILE)
        self._given_up.pop(path, None)
        self._open_path = path

    def _append(self, data: memoryview) -> None:
        with self._working():
            self._builder.write(data)

    def _end(self, has_failed: bool) -> None:
        path, self._open_path = self._open_path, None
        if path and self._stack:
            with self._working():
                self._builder.end(FAILED if has_failed else 0)
            if has_failed:
                self._given_up[path] = None

    def _retract(self, name: AnyPath) -> None:
        """Supersedes a file that was stored as whole by one that has failed."""
        if self._stack:
            self._given_up[stored_name(as_bytes(name))] = None
            self._begin(name, _DEFAULT_MODE, None, 0)
            self._end(has_failed=True)

    def _require_open(self) -> None:
        if not self._stack:
            why = "is already closed" if self._summary else "was given up after an error"
            raise UsageError(f"{shown(self._output.name)} {why}")

    def _require_idle(self) -> None:
        self._require_open()
        if self._open_path:
            raise UsageError(
                f"{shown(self._open_path)} is still being written",
                "Close it first, or open it in a `with` block.",
            )

    def _take_stack(self) -> ExitStack | None:
        stack, self._stack = self._stack, None
        return stack

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Gives the archive up after any error in the block, which leaves an entry half made."""
        self._require_open()
        try:
            yield
        except BaseException:
            with self._take_stack() or ExitStack():
                raise


def _as_view(data: ReadableBuffer) -> memoryview:
    try:
        view = memoryview(data)
    except TypeError:
        raise UsageError(
            f"cannot write a {type(data).__name__}", "Give bytes: text needs `.encode()`."
        ) from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


class _Content(io.RawIOBase):
    def __init__(
        self,
        name: str,
        append: Callable[[memoryview], None],
        end: Callable[[bool], None],
        retract: Callable[[], None],
    ) -> None:
        self.name = name
        self._has_failed = False
        self._append = append
        self._end = end
        self._retract = retract
        self._size = 0

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: ReadableBuffer, /) -> int:
        view = _as_view(data)
        if not self._has_failed:
            self._append(view)
        self._size += len(view)
        return len(view)

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._end(self._has_failed)

    def fail(self) -> None:
        if self.closed and not self._has_failed:  # by a wrapper, on its way out of the same block
            self._retract()
        self._has_failed = True


class _NewFile(io.BufferedWriter):
    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        """Closes the file. After an error it is marked as failed, so that it is not restored."""
        if error_type:
            cast("_Content", self.raw).fail()
        self.close()
