"""Keeps an archive from being replaced by another tree while a neighbour builds on it."""

from __future__ import annotations

import os
from contextlib import closing, suppress

from archiver.base.names import quoted, shown
from archiver.base.protection import Keys, NoKey
from archiver.storage.input import Input
from archiver.storage.replacing import archive_name, files_of
from formats.container import records
from formats.container.records import HEAD_SIZE, HEADER_SIZE, TRAILER_FRONT, Head, Header
from formats.errors import DamagedArchive, HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator


def refuse_if_base(
    path: bytes, keys: Keys, warn: Callable[[str], object] | None, new_identity: int | None = None
) -> None:
    """Raises if a neighbour needs the archive at `path`, unless the new one has that identity.

    A neighbour that is damaged or cannot be decrypted is passed over, and `warn` is told of one
    that cannot be read. An archive that cannot be opened is taken for the one that a neighbour
    names: it may only be damaged, or have another key.
    """

    def on_unreadable(error: HzError) -> None:
        if warn:
            warn(f"{error.message}, so it is not known whether it builds on the old {shown(path)}")

    keys = keys._replace(on_plain=None)
    if new_identity is not None and _identity_of(path, keys) == new_identity:
        return  # without opening any neighbour, which may take a run of scrypt
    for place in dict.fromkeys([path, os.path.realpath(path) if os.path.islink(path) else path]):
        folder, name = os.path.split(place.removesuffix(b".001"))
        for neighbour, base in _layers_in(folder, name, keys, on_unreadable):
            if base.name.removesuffix(b".001") != name or base.identity == new_identity:
                continue
            if _identity_of(path, keys) in (base.identity, None):
                layer = quoted(archive_name(neighbour))
                raise HzError(
                    f"{shown(path)} is kept: {shown(neighbour)} builds on it",
                    "Choose another name, or first make that one stand alone: "
                    f"`hz convert -f {layer} {layer}`.",
                )


def has_base(path: bytes, keys: Keys) -> bool:
    """Whether the file is known to be a layer."""
    with suppress(HzError):
        if files_of(path):
            with closing(Input(path, keys)) as source:
                return bool(_header_of(source).base)
    return False


def _layers_in(
    folder: bytes, own_name: bytes, keys: Keys, on_unreadable: Callable[[HzError], None]
) -> Iterator[tuple[bytes, records.Base]]:
    """Later names come first, since a layer's key spares its base the run of scrypt."""
    names = []
    with suppress(OSError):
        names = [n for n in os.listdir(folder or b".") if n.endswith((b".hz", b".hz.001"))]
    file_keys: dict[bytes, bytes | None] = {}
    for name in sorted(names, reverse=True):
        path, stem = os.path.join(folder, name), name.removesuffix(b".001")
        if stem == own_name or not os.path.isfile(path):
            continue
        try:
            with closing(Input(path, keys._replace(file_key=file_keys.get(stem)))) as source:
                base = _header_of(source).base
        except (NoKey, DamagedArchive):
            continue
        except HzError as error:
            on_unreadable(error)
            continue
        if base:
            file_keys[base.name] = source.unwrap_key(base.wrapped_key)
            yield path, base


def _identity_of(path: bytes, keys: Keys) -> int | None:
    if files_of(path):
        with suppress(HzError), closing(Input(path, keys)) as source:
            header = _header_of(source)
            end = max((source.size or 0) - records.TRAILER_SIZE, 0)
            if (trailer := _head_at(source, end, header)).type == records.TRAILER:
                (offset,) = TRAILER_FRONT.unpack(_front_of(source, trailer))
                return records.identity_of(header, _head_at(source, offset, header).body_checksum)
    return None


def _header_of(source: Input) -> Header:
    header, offset = records.parse_header(source.read(0, HEADER_SIZE)), HEADER_SIZE
    with suppress(DamagedArchive):  # what comes before the damage still counts
        for _ in records.LEADING_TYPES:
            if (head := _head_at(source, offset, header)).type not in records.LEADING_TYPES:
                break
            header = records.with_leading_record(header, head.type, _front_of(source, head))
            offset = head.end
    return header


def _head_at(source: Input, offset: int, header: Header) -> Head:
    return records.parse_head(source.read(offset, HEAD_SIZE), offset, header.version)


def _front_of(source: Input, head: Head) -> bytes:
    front = source.read(head.front_offset, head.front_size)
    records.verify(front, head.front_checksum, "front")
    return front
