"""Proves which numbered files are one archive. A name proves nothing, and nor does a beginning."""

from __future__ import annotations

from contextlib import closing, suppress

from archiver.base.protection import NO_KEYS, Keys
from archiver.storage.input import Input
from archiver.storage.raw import RawInput
from archiver.storage.volumes import begins_an_archive, find_volumes, volume_path
from formats.container import records
from formats.errors import HzError


def proven_volumes(base: bytes, keys: Keys) -> list[bytes]:
    """The files from BASE.001 to the one in which the archive ends.

    It follows the records' heads, each of which is valid only at its own offset. There is no proof,
    and so no file, if a head is damaged or the keys do not open the archive.
    """
    with (
        suppress(HzError),
        closing(RawInput(volume_path(base, 1))) as raw,
        closing(Input(raw, keys._replace(on_plain=None))) as plain,
    ):
        if raw.volumes and plain.ends_at(_end_of_trailer(plain)):
            for number, end in enumerate(raw.volumes.ends, 1):
                if end == plain.stored_size:
                    return [volume_path(base, n) for n in range(1, number + 1)]
    return []


def one_name_per_archive(paths: list[bytes], keys: Keys = NO_KEYS) -> list[bytes]:
    """Leaves out of names such as `a.hz.*` the later volumes, which a test of the first reads."""
    later: set[bytes] = set()
    for base in {path.removesuffix(b".001") for path in paths if path.endswith(b".001")}:
        later.update((proven_volumes(base, keys) or _likely_volumes(base))[1:])
    return [path for path in paths if path not in later]


def _likely_volumes(base: bytes) -> list[bytes]:
    """The volumes of a set that cannot be read, and whose test will fail once for all of them."""
    paths: list[bytes] = []
    for number in find_volumes(base):
        path = volume_path(base, number)
        if number != len(paths) + 1 or (paths and begins_an_archive(path)):
            break
        paths.append(path)
    return paths


def _end_of_trailer(plain: Input) -> int:
    offset = records.HEADER_SIZE
    version = records.parse_header(plain.read(0, offset)).version
    while True:
        head = records.parse_head(plain.read(offset, records.HEAD_SIZE), offset, version)
        offset = head.end
        if head.type == records.TRAILER:
            return offset
