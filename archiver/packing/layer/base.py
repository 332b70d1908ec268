"""Opens the base of a new layer, and settles what the layer takes over from it."""

from __future__ import annotations

import os
from contextlib import contextmanager

from archiver.base.names import quoted, shown
from archiver.base.options import LEVELS
from archiver.fs.failures import Attempt
from archiver.fs.folders import identity
from archiver.packing.pack import usable_level
from archiver.reading.reader import Reader
from archiver.storage.raw import through_volume_link
from archiver.storage.replacing import archive_name, files_of, require_unchanged
from archiver.storage.streams import identity_of_file
from formats.container.limits import MAX_BASES
from formats.container.records import Base, Header
from formats.errors import HzError, UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.protection import Keys, Protection
    from archiver.base.reporting import Report
    from archiver.storage.output import Output
    from archiver.storage.streams import Writable


class OpenBase:
    def __init__(self, path: bytes, reader: Reader, target: bytes | Writable) -> None:
        self.reader, self.chain = reader, reader.merged()
        self._path, self._target = path, target
        self._files = files_of(path)
        self._identity = reader.records.identity()
        refuse_output_in(self.chain.files, target)
        if len(self.chain.layers) > MAX_BASES:
            name = quoted(path)
            raise HzError(
                f"{reader.name} has {MAX_BASES:,} bases, which is the most that a chain can have",
                f"Make it stand alone with `hz convert -f {name} {name}`, and try again.",
            )

    def protection(self) -> Protection:
        """The base's. A stream cannot have volumes, so it inherits none."""
        found = self.reader.protection()
        target = self._target
        is_stream = not isinstance(target, bytes) or (
            os.path.exists(target) and not os.path.isfile(target)
        )
        return found._replace(volume_size=0 if is_stream else self.chain.volume_size(), volumes=1)

    def header(self, level: int | None, frame_size: int | None, report: Report) -> Header:
        """Returns the layer's header, without flags. What is None is as in the base."""
        old = self.reader.header
        level = usable_level(min(old.level, LEVELS[-1]) if level is None else level, report)
        base = Base(self._name(report), self._identity)
        return Header(level, 0, frame_size or old.chosen_frame_size, base=base)

    def with_key(self, header: Header, output: Output, protection: Protection) -> Header:
        """Adds the base's key, so that a chain with one passphrase costs one run of scrypt."""
        source = self.reader.input
        is_shared = protection.passphrase and protection.passphrase == source.passphrase
        if not (is_shared and header.base and source.file_key):
            return header
        return header._replace(base=header.base._replace(wrapped_key=output.wrap(source.file_key)))

    def require_unchanged(self) -> None:
        """To be called before the layer gets its name: on a replaced base it would be useless."""
        require_unchanged(self._files)

    def _name(self, report: Report) -> bytes:
        """A symlink such as latest.hz will lead elsewhere tomorrow, so its file's name counts."""
        real = os.path.realpath(self._path)
        place, name = os.path.split(real)
        if isinstance(self._target, bytes) and not self._target.startswith(b"/dev/std"):
            beside = os.path.join(os.path.dirname(os.path.realpath(self._target)), name)
            if os.path.realpath(beside) != real:
                report.warn(
                    f"its base is elsewhere: {shown(self._target)} needs --base-dir {quoted(place)}"
                )
        return name


@contextmanager
def open_base(path: bytes, keys: Keys, target: bytes | Writable) -> Iterator[OpenBase]:
    path = archive_name(through_volume_link(path))
    if not files_of(path):
        with Attempt("read the base", path or "''"):
            os.stat(path if path != b"-" else b".")
        raise UsageError(f"the base {shown(path)} is not a regular file", "Name an archive's file.")
    if isinstance(target, bytes):  # as a reader of the new layer will
        keys = keys._replace(base_dirs=(*keys.base_dirs, os.path.dirname(target)))
    with Reader(path, keys) as reader:
        yield OpenBase(path, reader, target)


def refuse_output_in(chain: set[tuple[int, int] | None], target: bytes | Writable) -> None:
    if isinstance(target, bytes):
        files = files_of(target) | files_of(target, in_volumes=True)
        name, own = shown(target), set(map(identity, files.values()))
    else:
        name, own = "the output", set(filter(None, [identity_of_file(target)]))
    if not chain.isdisjoint(own):
        message = f"{name} is kept: it is a part of the chain that the new archive comes from"
        raise HzError(message, "Give the new archive another name.")
