"""Recompression of the deflate streams in zip, gzip and PDF. docs/format-deflate.md has the format.

A stream is replaced by its content and a recipe. To rebuild it, a predictor searches the content
for matches as the stream's compressor did, and the recipe corrects its wrong guesses.

Only `rebuild` works without the C kernels: see NATIVE.
"""

import os

from formats.errors import DamagedArchive, UsageError
from formats.lean_typing import NamedTuple
from formats.recompression.deflate_bits import malformed, unknown_version

try:
    from formats.native import _deflate
except ImportError:
    NATIVE = False
else:
    NATIVE = os.environ.get("HZ_KERNEL") != "python"

# The limits of `room` (HZ_DEFLATE_ROOM_MIN and HZ_DEFLATE_ROOM_MAX in native/deflate/deflate.h).
MIN_ROOM = 48 << 10
MAX_ROOM = 64 << 20

_UNKNOWN_KIND = -4  # of hz_status in native/common.h
_DONE, _NEEDS_INPUT, _NEEDS_OUTPUT, _INVALID = range(4)  # hz_deflate_outcome


def may_hold_deflate(start: bytes) -> bool:
    """Say from a file's first kilobyte whether it is gzip, PDF, or zip or one of its kin."""
    # Scripts may stand before a zip file or a PDF, and a mark before a split zip file.
    return start.startswith(b"\x1f\x8b\x08") or b"PK\x03\x04" in start or b"%PDF-" in start


class Cut(NamedTuple):
    """The next part of a file."""

    size: int  # of its original bytes
    bound: int  # on the size of its recoded bytes, and never less than `size`
    streams: object | None  # what `recode` needs to know; None if there is nothing to recode


class Splitter:
    """Cuts one file into parts, in order. It inflates the streams to learn how large they are."""

    def __init__(self) -> None:
        _require_kernels("recompression")
        self._splitter = _deflate.new_splitter()

    def take(self, data: memoryview, room: int, is_last: bool) -> Cut:
        """Take the longest start of `data` whose bound fits `room`, and at least one byte.

        The next call begins with the bytes that were not taken. `is_last` says that the file ends
        with `data`. Otherwise give at least MIN_ROOM bytes: a header that they cut off is missed,
        and its stream stays as it is. `room` is brought between MIN_ROOM and MAX_ROOM.
        """
        return Cut(*_deflate.split(self._splitter, data, room, is_last))


def recode(original: memoryview, cut: Cut, out: memoryview) -> int | None:
    """Write a part's recoded bytes and return their size, or None if it should stay as it is.

    `original` has `cut.size` bytes, and `out` at least `cut.bound`, all of which may be changed.
    """
    if cut.streams is None:
        return None
    return _deflate.recode(original, cut.streams, out) or None


def rebuild(recoded: memoryview, out: memoryview) -> None:
    """Fill `out`, whose length is the part's original size. The caller verifies the checksum."""
    if not NATIVE:
        from formats.recompression import deflate_reference

        out[:] = deflate_reference.rebuild(bytes(recoded), len(out))
        return
    status = _deflate.rebuild(recoded, out)
    if status == _UNKNOWN_KIND:
        raise unknown_version()
    if status:
        raise malformed()


class Inflater:
    """Inflates one raw stream of Deflate64, or of deflate.

    Like bz2.BZ2Decompressor, it keeps the input that it has not used yet: call `decompress` with no
    data until it returns nothing, and only then give it more.
    """

    def __init__(self, is_deflate64: bool = True) -> None:
        _require_kernels("reading Deflate64")
        self._inflater = _deflate.new_inflater(is_deflate64)
        self._input = self._output = memoryview(b"")
        self._outcome = _NEEDS_INPUT

    @property
    def eof(self) -> bool:
        """Whether the stream has ended, and all of its content has been returned."""
        return self._outcome == _DONE and not self._output

    @property
    def unused_data(self) -> bytes:
        """The bytes after the end of the stream."""
        return bytes(self._input) if self.eof else b""

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        """Return the next content, at most `max_length` bytes, which must be at least 1."""
        if data:
            self._input = memoryview(b"".join((self._input, data)))
        if not self._output and self._outcome != _DONE:
            content, used, self._outcome = _deflate.inflate(self._inflater, self._input)
            self._input, self._output = self._input[used:], memoryview(content)
            if self._outcome == _INVALID:
                raise DamagedArchive("the deflate stream is malformed")
        block, self._output = self._output[:max_length], self._output[max_length:]
        return bytes(block)


def _require_kernels(what: str) -> None:
    if not NATIVE:
        raise UsageError(
            f"{what} needs the C kernels", "Install hz again on a machine with a C compiler."
        )
