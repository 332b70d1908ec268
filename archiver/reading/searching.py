"""Finds the records of a damaged archive, also where bytes were inserted or dropped.

Those of an archive that is stored inside it look like records that have moved. Their marker tells
them apart, once the outer archive's own is known.
"""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from formats import FORMAT_VERSION
from formats.container import records
from formats.container.records import HEAD_SIZE, HEADER_SIZE, MARKER, TAGGED_MARKER_SIZE, Head
from formats.errors import DamagedArchive

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from archiver.storage.input import Input

_SEARCH_STEP = 1 << 20
# Any bytes read as a head that was written somewhere. Within this distance, one in 2^31 does.
_LARGEST_SHIFT = 1 << 32
# An archive inside another begins at least this far in.
_FIRST_BODY = HEADER_SIZE + HEAD_SIZE


class _Found(NamedTuple):
    data: bytes
    offset: int
    shift: int  # from where it was written
    version: int

    @property
    def marker(self) -> bytes:
        return self.data[:TAGGED_MARKER_SIZE]

    def head(self) -> Head:
        head = records.parse_head(self.data, self.offset - self.shift, self.version)
        return head._replace(offset=self.offset)


def find_heads(archive: Input, header: records.Header | None) -> list[Head]:
    """The archive's own, in the order that they were written, each with the offset it has now."""
    versions = [header.version] if header else range(1, FORMAT_VERSION + 1)
    if not (own := _any_own(archive, versions)):
        return []
    chain: list[tuple[Head, int]] = []
    found = next(_search(archive, 0, own.marker, [own.version]), None)
    while found:
        start = found.offset + 1
        with suppress(DamagedArchive):
            head = found.head()
            _add(chain, head, found.shift)
            # If no head follows it directly, its end may have been dropped.
            if _at(archive.read(head.end, HEAD_SIZE), head.end, own.version):
                start = head.end
        found = next(_search(archive, start, own.marker, [own.version]), None)
    heads = [head for head, _ in chain]
    trailers = (n for n, head in enumerate(heads, 1) if head.type == records.TRAILER)
    return heads[: next(trailers, None)]


def _add(chain: list[tuple[Head, int]], head: Head, shift: int) -> None:
    """Of two that were written over the same bytes, the one that has moved less stays."""
    while chain and head.offset - shift < chain[-1][0].end - chain[-1][1]:
        if abs(shift) >= abs(chain[-1][1]):
            return
        chain.pop()
    chain.append((head, shift))


def _any_own(archive: Input, versions: Sequence[int]) -> _Found | None:
    """A head that has moved too little to be inside another's body, or else the very last one."""
    found = None
    for found in _search(archive, 0, MARKER, versions):
        if found.shift < _FIRST_BODY:
            return found
    return found if found and found.offset + records.TRAILER_SIZE == archive.size else None


def _search(archive: Input, start: int, marker: bytes, versions: Sequence[int]) -> Iterator[_Found]:
    step = HEAD_SIZE  # mostly the next head is right here
    while len(window := archive.read(start, step + HEAD_SIZE - 1)) >= HEAD_SIZE:
        position = -1
        while 0 <= (position := window.find(marker, position + 1)) < step:
            data = window[position : position + HEAD_SIZE]
            yield from filter(None, (_at(data, start + position, version) for version in versions))
        start += step
        step = min(4 * step, _SEARCH_STEP)


def _at(data: bytes, offset: int, version: int) -> _Found | None:
    written_at = records.sealed_for(data, offset, version)
    if written_at is None or abs(offset - written_at) > _LARGEST_SHIFT:
        return None
    return _Found(data, offset, offset - written_at, version)
