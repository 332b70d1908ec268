"""Repeats: the runs of a segment's content that its frame lacks, since they are stored elsewhere.

docs/format-repeats.md has the format. native/repeats/resolve.c is the fast twin of this decoder.
"""

from __future__ import annotations

import struct
import sys
from array import array
from bisect import bisect_left, bisect_right
from itertools import accumulate, compress, repeat
from operator import sub

from formats.codec.frame import NATIVE
from formats.codec.limits import MAX_FRAME_SIZE
from formats.container import limits
from formats.errors import DamagedArchive
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

if NATIVE:
    from formats.native import _kernels

# A repeat's source. The earlier frames that the segment lists take the numbers that follow.
ZEROS, OWN_FRAME, FIRST_LISTED = range(3)

# In memory a repeat is four words of 32 bits: gap, size, source and shift. So is a run: start,
# size, source and offset.
REPEAT_SIZE = 16
_WORDS = 4
# The bytes of a repeat that the format has planes for. A source takes only one.
_PLANES = (*range(9), *range(12, 16))
_SOURCE_PLANE = 8

_FIELDS = struct.Struct("<IQB")
_STORED = struct.Struct("<IIQ")
_REPEAT = struct.Struct("<IIII")
_MALFORMED = "a repeat lies outside its source or its content"


class Stored(NamedTuple):
    """What one segment's frame decodes to."""

    segment: int
    size: int
    checksum: int


class Repeats(NamedTuple):
    content_size: int
    content_checksum: int
    listed: list[Stored]
    table: bytes  # the repeats, little-endian

    def without_unused_sources(self) -> Repeats:
        table = bytearray(self.table)
        plane = table[_SOURCE_PLANE::REPEAT_SIZE]
        used = bytes(n for n in range(FIRST_LISTED, FIRST_LISTED + len(self.listed)) if n in plane)
        renumbered = bytes(range(FIRST_LISTED, FIRST_LISTED + len(used)))
        table[_SOURCE_PLANE::REPEAT_SIZE] = plane.translate(bytes.maketrans(used, renumbered))
        listed = [self.listed[number - FIRST_LISTED] for number in used]
        return self._replace(listed=listed, table=bytes(table))


# A repeat with its offset in the source in place of its shift: gap, size, source, offset.
Located = tuple[int, int, int, int]


def located(table: bytes) -> Iterator[Located]:
    """Of repeats that `Runs` has accepted. The offset in zeros means nothing."""
    position, diagonals = 0, [0] * (FIRST_LISTED + limits.MAX_SOURCES)
    for gap, size, source, shift in _REPEAT.iter_unpack(table):
        diagonals[source] += ~(shift >> 1) if shift & 1 else shift >> 1
        yield gap, size, source, position + gap + diagonals[source]
        position += gap + size


def table_of(repeats: Iterable[Located]) -> bytes:
    table, position, diagonals = bytearray(), 0, [0] * (FIRST_LISTED + limits.MAX_SOURCES)
    for gap, size, source, offset in repeats:
        diagonal = 0 if source == ZEROS else offset - position - gap
        shift, diagonals[source] = diagonal - diagonals[source], diagonal
        table += _REPEAT.pack(gap, size, source, ~shift * 2 + 1 if shift < 0 else shift * 2)
        position += gap + size
    return bytes(table)


def source_room(content_size: int) -> int:
    """The most stored bytes that a segment with this much content may list."""
    return min(limits.MAX_SOURCE_BYTES, content_size * limits.MAX_SOURCE_BYTES_A_BYTE)


def encode_repeats(repeats: Repeats) -> bytes:
    parts = [_FIELDS.pack(repeats.content_size, repeats.content_checksum, len(repeats.listed))]
    parts += (_STORED.pack(*stored) for stored in repeats.listed)
    parts += (repeats.table[plane::REPEAT_SIZE] for plane in _PLANES)
    return b"".join(parts)


def parse_repeats(data: bytes) -> Repeats:
    """Checks the syntax only. `Runs` checks that the repeats make sense."""
    content_size, content_checksum, sources = _FIELDS.unpack_from(data)
    start = _FIELDS.size + sources * _STORED.size
    count, rest = divmod(len(data) - start, len(_PLANES))
    if rest or count <= 0:
        raise DamagedArchive("its repeats have the wrong size")
    if count > limits.MAX_REPEATS:
        raise DamagedArchive(f"it claims more than {limits.MAX_REPEATS:,} repeats")
    table = bytearray(count * REPEAT_SIZE)
    for number, plane in enumerate(_PLANES):
        table[plane::REPEAT_SIZE] = data[start + number * count : start + (number + 1) * count]
    listed = list(map(Stored._make, _STORED.iter_unpack(data[_FIELDS.size : start])))
    return Repeats(content_size, content_checksum, listed, bytes(table))


class Runs:
    """Where each byte of a segment's content comes from. Every run lies within its source."""

    def __init__(self, repeats: Repeats, own: Stored) -> None:
        _check_sources(repeats, own)
        sizes = array("I", [0, own.size, *(stored.size for stored in repeats.listed)])
        resolve = _resolve_natively if NATIVE else _resolve
        self._words = memoryview(resolve(repeats.table, sizes, repeats.content_size))

    def sources_between(self, start: int, end: int) -> set[int]:
        return set(self._between(start, end)[2::_WORDS])

    def window(self, start: int, end: int) -> Window:
        """Returns the runs of `content[start:end]`, cut to it, with positions from its start."""
        words = self._between(start, end)
        if not words or (start == 0 and words[-4] + words[-3] == end):
            return Window(words)
        cut = array("I", words.tobytes())
        cut[-3] = end - cut[-4]
        skipped = start - cut[0]
        cut[0], cut[1] = start, cut[1] - skipped
        cut[3] += 0 if cut[2] == ZEROS else skipped
        cut[::_WORDS] = array("I", map(sub, cut[::_WORDS], repeat(start)))
        return Window(memoryview(cut))

    def extract_own(self, content: memoryview, stored: memoryview) -> None:
        """Takes the segment's own stored bytes back out of its content."""
        for position, size, source, offset in zip(*[iter(self._words)] * _WORDS, strict=True):
            if source == OWN_FRAME:
                stored[offset : offset + size] = content[position : position + size]

    def _between(self, start: int, end: int) -> memoryview:
        starts = self._words[::_WORDS]
        first, last = bisect_right(starts, start) - 1, bisect_left(starts, end)
        return self._words[first * _WORDS : (last if start < end else first) * _WORDS]


class Window(NamedTuple):
    """The runs that make up one part of a segment's content."""

    words: memoryview

    def sources(self) -> set[int]:
        return set(self.words[2::_WORDS])

    def copy(self, source: int, stored: memoryview, out: memoryview) -> None:
        """Fills in what `source`, whose bytes are `stored`, gives to that part."""
        if NATIVE:
            if not _kernels.copy_runs(out, self.words, source, stored):
                raise DamagedArchive(_MALFORMED)
            return
        for position, size, its_source, offset in zip(*[iter(self.words)] * _WORDS, strict=True):
            if its_source == source:
                run = bytes(size) if source == ZEROS else stored[offset : offset + size]
                out[position : position + size] = run

    def excerpt(self, source: int, stored: memoryview) -> Excerpt:
        """Copies out of `stored` just the bytes that `source` gives."""
        is_its = list(map(source.__eq__, self.words[2::_WORDS]))
        columns = [array("I", compress(self.words[word::_WORDS], is_its)) for word in range(_WORDS)]
        positions, sizes, sources, offsets = columns
        starts = array("I", accumulate(sizes, initial=0))
        data = memoryview(bytearray(starts.pop()))
        _window_of(starts, sizes, sources, offsets).copy(source, stored, data)
        return Excerpt(_window_of(positions, sizes, sources, starts), data)


class Excerpt(NamedTuple):
    """The bytes that one source gives, back to back, and the runs that put them in place."""

    window: Window
    data: memoryview


def _window_of(*columns: array[int]) -> Window:
    words = array("I", [0]) * (_WORDS * len(columns[0]))
    for word, column in enumerate(columns):
        words[word::_WORDS] = column
    return Window(memoryview(words))


def _check_sources(repeats: Repeats, own: Stored) -> None:
    numbers = [stored.segment for stored in repeats.listed]
    sizes = [stored.size for stored in repeats.listed]
    if repeats.content_size > MAX_FRAME_SIZE or max(sizes, default=0) > MAX_FRAME_SIZE:
        raise DamagedArchive("it claims too much content")
    if max(numbers, default=-1) >= own.segment or len(set(numbers)) < len(numbers):
        raise DamagedArchive("a repeat refers to its own segment or a later one, or to one twice")
    if len(numbers) > limits.MAX_SOURCES or sum(sizes) > source_room(repeats.content_size):
        raise DamagedArchive("its repeats need too many other frames")


def _resolve_natively(table: bytes, sizes: array[int], content_size: int) -> array[int]:
    words = array("I", [0]) * (_WORDS * (2 * len(table) // REPEAT_SIZE + 1))
    count = _kernels.resolve_repeats(table, sizes, content_size, words)
    if count < 0:
        raise DamagedArchive(_MALFORMED)
    del words[_WORDS * count :]
    return words


def _resolve(table: bytes, sizes: array[int], content_size: int) -> array[int]:
    fields = array("I", table)
    if sys.byteorder == "big":
        fields.byteswap()
    words, diagonals = array("I"), [0] * len(sizes)
    position = stored = 0
    for gap, size, source, shift in zip(*[iter(fields)] * _WORDS, strict=True):
        start = position + gap
        if source >= len(sizes) or not size or start + size > content_size:
            raise DamagedArchive(_MALFORMED)
        diagonals[source] += ~(shift >> 1) if shift & 1 else shift >> 1
        offset = 0 if source == ZEROS else start + diagonals[source]
        if shift if source == ZEROS else not 0 <= offset <= sizes[source] - size:
            raise DamagedArchive(_MALFORMED)
        if gap:
            words.extend((position, gap, OWN_FRAME, stored))
        words.extend((start, size, source, offset))
        position, stored = start + size, stored + gap
    if position < content_size:
        words.extend((position, content_size - position, OWN_FRAME, stored))
    if stored + content_size - position != sizes[OWN_FRAME]:
        raise DamagedArchive(_MALFORMED)
    return words
