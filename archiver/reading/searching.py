"""Finds the records of a damaged archive, also where bytes were inserted or dropped.

Those of an archive that is stored inside it look like records that have moved. Their marker tells
them apart, once the outer archive's own is known. In version 1 only the index does that.
"""

from __future__ import annotations

from contextlib import suppress

from formats import FORMAT_VERSION
from formats.container import records
from formats.container.records import (
    HEAD_SIZE,
    HEADER_SIZE,
    INDEX_ROW,
    MARKER,
    TAGGED_MARKER_SIZE,
    TRAILER_FRONT,
    TRAILER_SIZE,
    Head,
)
from formats.container.rules import require
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from archiver.storage.input import Input

_SEARCH_STEP = 1 << 20
# Any bytes read as a head that was written somewhere. Within this distance, one in 2^31 does.
_LARGEST_SHIFT = 1 << 32
# An archive inside another begins at least this far in.
_FIRST_BODY = HEADER_SIZE + HEAD_SIZE
# Fields of a head that are needed before it can be verified.
_NUMBER, _SEAL = slice(6, 10), slice(34, 42)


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
    versions = [header.version] if header else [1, FORMAT_VERSION]  # later ones seal alike
    search = _Search(archive, _offsets_by_seal(archive) if 1 in versions else {})
    if not (own := search.any_own(versions)):
        return []
    chain: list[tuple[Head, int]] = []
    found = next(search.after(0, own.marker, [own.version]), None)
    while found:
        start = found.offset + 1
        with suppress(DamagedArchive):
            head = found.head()
            _add(chain, head, found.shift)
            # If no head follows it directly, its end may have been dropped.
            if search.at(archive.read(head.end, HEAD_SIZE), head.end, own.version):
                start = head.end
        found = next(search.after(start, own.marker, [own.version]), None)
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


def _offsets_by_seal(archive: Input) -> dict[int, int]:
    """Where the records of a version 1 archive were written, if its end is intact to tell."""
    end = (archive.size or 0) - TRAILER_SIZE
    data = archive.read(max(end, 0), TRAILER_SIZE)
    if not records.looks_like_trailer(data):
        return {}
    (index_offset,) = TRAILER_FRONT.unpack_from(data, HEAD_SIZE)
    index_size = HEAD_SIZE + int.from_bytes(data[_NUMBER], "little") * INDEX_ROW.size
    if index_size > end or index_offset > end + _LARGEST_SHIFT:
        return {}
    try:
        trailer = records.parse_head(data[:HEAD_SIZE], index_offset + index_size, 1)
        index = records.parse_head(archive.read(end - index_size, HEAD_SIZE), index_offset, 1)
        require((index.type, index.end) == (records.INDEX, trailer.offset), "it has no index")
        rows = archive.read(end - index.body_size, index.body_size)
        records.verify(rows, index.body_checksum, "index")
        require(len(rows) == index.body_size, "it is cut short")
    except DamagedArchive:
        return {}
    offsets = {seal: offset for offset, _, seal in INDEX_ROW.iter_unpack(rows)}
    return offsets | {head.checksum: head.offset for head in (index, trailer)}


class _Search(NamedTuple):
    archive: Input
    offsets_by_seal: dict[int, int]

    def any_own(self, versions: Sequence[int]) -> _Found | None:
        """A head that has moved too little to be inside another's body, or else the very last."""
        end = max((self.archive.size or 0) - TRAILER_SIZE, 0)
        last = next(
            (found for found in self.after(end, MARKER, versions) if found.offset == end), None
        )
        for found in self.after(0, MARKER, versions):
            # If the start is gone, an inner archive has moved back too, but less than the outer.
            is_inner = last and found.shift and found.shift >= last.shift + _FIRST_BODY
            if found.shift < _FIRST_BODY:
                return last if is_inner else found
        return last

    def after(self, start: int, marker: bytes, versions: Sequence[int]) -> Iterator[_Found]:
        step = HEAD_SIZE  # mostly the next head is right here
        while len(window := self.archive.read(start, step + HEAD_SIZE - 1)) >= HEAD_SIZE:
            position = -1
            while 0 <= (position := window.find(marker, position + 1)) < step:
                data, offset = window[position : position + HEAD_SIZE], start + position
                yield from filter(None, (self.at(data, offset, version) for version in versions))
            start += step
            step = min(4 * step, _SEARCH_STEP)

    def at(self, data: bytes, offset: int, version: int) -> _Found | None:
        guess = self.offsets_by_seal.get(int.from_bytes(data[_SEAL], "little"), offset)
        written_at = records.sealed_for(data, guess, version)
        if written_at is None or abs(offset - written_at) > _LARGEST_SHIFT:
            return None
        return _Found(data, offset, offset - written_at, version)
