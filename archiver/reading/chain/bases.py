"""Finds the bases of an archive: beside it, and in the folders that the user has named."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress

from archiver.base.names import quoted, shown
from archiver.base.protection import NoKey, WrongPassphrase
from archiver.fs.folders import identity
from archiver.reading.chain.inputs import InputPool
from archiver.reading.records import RecordReader
from archiver.storage.input import Input
from archiver.storage.raw import through_volume_link
from archiver.storage.replacing import archive_name, files_of, is_taken
from formats.container.limits import MAX_BASES
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING, cast

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.base.protection import Keys
    from formats.container.records import Base

_SALVAGE = "`hz unpack --salvage` restores what it can without it."


class BaseFinder:
    """Opens one base after the other, the nearest first, and keeps few of them open at a time."""

    def __init__(
        self,
        top: Input,
        keys: Keys,
        open_input: Callable[[bytes, Keys], Input] = Input,
        open_records: Callable[[Input], RecordReader] = RecordReader,
    ) -> None:
        self._keys = keys
        self._open_input, self._open_records = open_input, open_records
        self._folders = list(dict.fromkeys([*_folders_of(top), *keys.base_dirs]))
        self._passphrase = top.passphrase
        self._seen = set(top.identities)
        self._count = 0
        self._pool = InputPool(open_input)

    def close(self) -> None:
        self._pool.close()

    def base_of(self, layer: RecordReader) -> RecordReader:
        """Opens the first file that has the right name and the right identity."""
        layer.read_leading_records()
        base = layer.header.base
        if not (base and base.name):  # only salvage gets so far
            raise DamagedArchive(f"{layer.name} has a base, and its name is lost")
        self._count += 1
        if self._count > MAX_BASES:
            raise HzError(
                f"cannot open the base of {layer.name}: a chain has {MAX_BASES:,} bases at most",
                "Make one of the earlier archives stand alone with `hz convert -f OLD.hz OLD.hz`.",
            )
        failure = None
        paths = [os.path.join(folder, base.name) for folder in self._folders]
        for path in list(filter(is_taken, paths)) or paths:  # later volumes are slow to look for
            for name, files in _archives_named(path):
                try:
                    return self._open(name, set(map(identity, files.values())), layer, base)
                except HzError as error:
                    failure = failure or error
        raise failure or self._missing(layer, base)

    def _open(
        self, path: bytes, files: set[tuple[int, int]], layer: RecordReader, base: Base
    ) -> RecordReader:
        hint = f"Put the right one back, or name its folder with --base-dir. {_SALVAGE}"
        if not self._seen.isdisjoint(files):
            message = f"{layer.name} builds on {shown(path)}, which is itself or builds on it"
            raise HzError(message, hint)
        keys = self._keys._replace(
            passphrase=self._ask_once,
            # A plain base is only a surprise beneath an encrypted layer.
            on_plain=self._keys.on_plain if layer.input.file_key else None,
            file_key=layer.input.unwrap_key(base.wrapped_key),
        )
        with ExitStack() as on_failure:
            source = self._decrypted(path, keys)
            on_failure.callback(source.close)
            records = self._open_records(source)
            if records.identity() != base.identity:
                message = f"{shown(path)} is another archive than the base of {layer.name}"
                raise records.first_damage() or HzError(message, hint)
            on_failure.pop_all()
        self._seen |= files
        records.input = cast("Input", self._pool.add(path, source))
        return records

    def _decrypted(self, path: bytes, keys: Keys) -> Input:
        """A base may have been given another passphrase since. Only then is a person asked anew."""
        known, ask = self._passphrase, self._keys.passphrase
        try:
            return self._open_input(path, keys)
        except WrongPassphrase as error:
            if not (known and ask):
                raise
            self._passphrase = ask(shown(path))
            if self._passphrase in (None, known):
                name = quoted(archive_name(path))
                raise NoKey(
                    error.message,
                    "Run hz on a terminal to be asked for both, or give that base the same one "
                    "with `hz convert -f --passphrase-file OLD --new-passphrase-file NEW "
                    f"{name} {name}`, where the file OLD has its passphrase and NEW the chain's.",
                ) from None
        return self._open_input(path, keys)

    def _ask_once(self, name: str) -> bytes | None:
        if self._passphrase is None and self._keys.passphrase:
            self._passphrase = self._keys.passphrase(name)
        return self._passphrase

    def _missing(self, layer: RecordReader, base: Base) -> HzError:
        places = " or ".join(shown(folder or b".") for folder in self._folders)
        where = f"is not in {places}" if places else "cannot be looked for beside a stream"
        return HzError(
            f"{layer.name} builds on {shown(base.name)}, which {where}",
            f"Name the folder that has it with --base-dir. If it is lost, {_SALVAGE}",
        )


def _archives_named(path: bytes) -> Iterator[tuple[bytes, dict[bytes, os.stat_result]]]:
    """Yields the archive of that name with its files, and then the volumes that it hides.

    Only regular files count: to open a FIFO or a device can block, or do harm.
    """
    if files := files_of(path):
        yield path, files
    if os.path.exists(path) and os.path.isfile(path + b".001"):
        yield path + b".001", files_of(path, in_volumes=True)


def _folders_of(archive: Input) -> list[bytes]:
    """The folder that an archive was named in, and that of its file if the name is a symlink.

    The name of a file object counts only if it leads to that very file.
    """
    name = archive.name
    with suppress(OSError, ValueError):
        if archive.has_volumes:
            return [os.path.dirname(path) for path in (name, through_volume_link(name))]
        if os.path.isfile(name) and identity(os.stat(name)) == archive.identity:
            paths = [name, os.path.realpath(name)] if os.path.islink(name) else [name]
            is_descriptor = name.startswith((b"/dev/std", b"/dev/fd/", b"/proc/"))
            return [os.path.dirname(path) for path in paths[is_descriptor:]]
    return []
