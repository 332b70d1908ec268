"""Finds where the zstd data of a file ends, since the program takes what follows for damage."""

from __future__ import annotations

from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.sources.foreign.byte_stream import ByteStream

_MAGIC = b"\x28\xb5\x2f\xfd"
_SKIPPABLE_MAGIC = b"\x2a\x4d\x18"  # after one byte; pzstd begins with such a frame
_SINGLE_SEGMENT, _HAS_CHECKSUM = 0x20, 4  # in a frame's descriptor
_RUN_BLOCK = 1  # it stores one byte, whatever size it has


class Frames:
    """Walks over the headers of frames and blocks, as RFC 8878 has them, without decoding."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._largest_window = 0  # as a frame's header encodes it

    def __iter__(self) -> Iterator[bytes | memoryview]:
        """Yields the bytes of the frames, up to the end or to something that is no frame."""
        stream = self._stream
        while stream.skip_zeros():
            magic = stream.peek(len(_MAGIC))
            if _MAGIC.startswith(magic):
                yield from self._frame()
            elif magic[0] >> 4 == 5 and magic[1:] == _SKIPPABLE_MAGIC:
                yield (header := stream.read(8))
                yield from stream.parts(int.from_bytes(header[4:], "little"))
            else:
                return

    def _frame(self) -> Iterator[bytes | memoryview]:
        stream = self._stream
        start = stream.read(len(_MAGIC) + 1)
        descriptor = start[-1]
        window = b"" if descriptor & _SINGLE_SEGMENT else stream.read(1)
        dictionary = stream.read((0, 1, 2, 4)[descriptor & 3])
        size = stream.read((0 if window else 1, 2, 4, 8)[descriptor >> 6])
        # A frame without a window needs one as large as its content.
        exponent = min(int.from_bytes(size, "little").bit_length(), 31) - 10
        self._largest_window = max(self._largest_window, window[0] if window else exponent << 3)
        yield start + window + dictionary + size
        is_last = False
        while not is_last:
            yield (header := stream.read(3))
            bits = int.from_bytes(header, "little")
            is_last = bool(bits & 1)
            yield from stream.parts(1 if bits >> 1 & 3 == _RUN_BLOCK else bits >> 3)
        yield from stream.parts(4 if descriptor & _HAS_CHECKSUM else 0)

    def intact_sample(self) -> bytes:
        """A valid frame of one byte, which needs as much memory as any frame so far."""
        return _MAGIC + bytes([0, self._largest_window]) + b"\x09\0\0x"
