"""The inputs that the targets `jpeg_rebuild` and `jpeg_round_trip` start from."""

from collections.abc import Iterator
from importlib import import_module
from itertools import product

from formats.native import _jpeg


def _pairs() -> Iterator[tuple[bytes, bytes]]:
    """Small files of each layout, alone, with another, and with a copy."""
    writer = import_module("tests.formats.recompression.jpeg_writer")  # it has no types
    scripts = writer.interleaved, writer.one_by_one, writer.progression
    samplings = writer.GRAY, writer.YUV420, ((3, 1), (1, 2), (2, 1), (1, 1))
    other = writer.write(writer.picture(0, 8, 8, writer.GRAY))
    for seed, (script, sampling, restart) in enumerate(product(scripts, samplings, (0, 2))):
        image = writer.picture(seed, 25, 17, sampling, detail=(1, 3, 1, 40)[seed % 4])
        file = writer.write(image, script, restart=restart, longest_run=(2, 32767)[seed % 3 > 0])
        yield file, (b"", b"", other, b"", file)[seed % 5]
    # Enough tokens in one list to be grouped as tuples.
    row = [[0, *((x * k * k // 7) % 3 - 1 for k in range(63))] for x in range(16)]
    yield writer.write(writer.Picture(128, 80, writer.GRAY, [[row] * 10], [1] * 64)), b""


def round_trip() -> Iterator[bytes]:
    for first, second in _pairs():
        yield len(first).to_bytes(2, "little") + first + second


def rebuild() -> Iterator[bytes]:
    for first, second in _pairs():
        recoded = _jpeg.recode(memoryview(first + second), (len(first), len(second)))
        yield len(first + second).to_bytes(2, "little") + recoded
