"""Files with deflate streams, and ways through the codec, for the tests of its several parts."""

import io
import random
import struct
import zipfile
import zlib
from typing import NamedTuple

from formats.recompression import deflate

GZIP_HEADER = b"\x1f\x8b\x08" + bytes(7)
ROOM = 1 << 20


def text(size, seed=0):
    rng = random.Random(seed)
    words = [bytes(rng.choices(b"etaoinshrdlu", k=rng.randint(1, 9))) for _ in range(300)]
    weights = [1 / rank for rank in range(1, 301)]
    return b" ".join(rng.choices(words, weights, k=size // 2 + 1))[:size]


def mixture(size, rng):
    """Text, noise, runs and repeats from near and far, which lead to every kind of block."""
    data = bytearray()
    while len(data) < size:
        length = rng.randint(1, max(size // 4, 1))
        start = rng.randint(0, len(data))
        data += rng.choice(
            [
                text(length, rng.randrange(3)),
                text(length, rng.randrange(3)),
                rng.randbytes(length // 2),
                rng.randbytes(rng.randint(1, 3)) * (length // 4),
                data[start : start + length],
            ]
        )
    return bytes(data[:size])


def deflated(content, level=6, window_bits=15, memory=8, strategy=0):
    compressor = zlib.compressobj(level, zlib.DEFLATED, -window_bits, memory, strategy)
    return compressor.compress(content) + compressor.flush()


def deflated_at_random(content, rng):
    """With any of zlib's settings, and some flushes."""
    settings = (-rng.randint(9, 15), rng.randint(1, 9), rng.choice([0, 0, 0, 1, 2, 3, 4]))
    compressor = zlib.compressobj(rng.randint(0, 9), zlib.DEFLATED, *settings)
    stream, done = b"", 0
    for end in sorted(rng.randint(0, len(content)) for _ in range(rng.choice([0, 0, 4]))):
        flush = rng.choice([zlib.Z_PARTIAL_FLUSH, zlib.Z_SYNC_FLUSH, zlib.Z_FULL_FLUSH])
        stream += compressor.compress(content[done:end]) + compressor.flush(flush)
        done = end
    return stream + compressor.compress(content[done:]) + compressor.flush()


def gzip_of(stream):
    return GZIP_HEADER + stream + b"CRC!SIZE"


class _Pipe(io.BytesIO):
    def seek(self, *_):
        raise OSError("a pipe cannot seek")


def zip_of(contents, has_descriptors=False):
    file = _Pipe() if has_descriptors else io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for number, content in enumerate(contents):
            archive.writestr(zipfile.ZipInfo(f"member-{number}"), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def pdf_of(contents, newline=b"\n"):
    objects = (
        b"<< /Filter /FlateDecode >>\nstream" + newline + zlib.compress(content) + b"\nendstream\n"
        for content in contents
    )
    return b"%PDF-1.4\n" + b"".join(objects) + b"%%EOF\n"


class Bits:
    """Writes deflate streams that no compressor would, straight from RFC 1951."""

    LENGTH_EXTRA = (0,) * 8 + (1,) * 4 + (2,) * 4 + (3,) * 4 + (4,) * 4 + (5,) * 4
    DISTANCE_EXTRA = (0, 0, *(n // 2 for n in range(30)))

    def __init__(self):
        self.text = io.StringIO()

    def number(self, value, width):
        self.text.write(f"{value:0{width}b}"[::-1][:width])

    def begin_fixed_block(self, is_final):
        self.number(2 + is_final, 3)

    def symbol(self, symbol):
        for first, code, width in ((280, 0xC0, 8), (256, 0, 7), (144, 0x190, 9), (0, 0x30, 8)):
            if symbol >= first:
                self.text.write(f"{code + symbol - first:0{width}b}")
                return

    def literals(self, data):
        for byte in data:
            self.symbol(byte)

    @staticmethod
    def _range_of(value, extra_bits):
        for index, width in enumerate(extra_bits):
            if value < 1 << width:
                return index, value, width
            value -= 1 << width
        raise ValueError("no symbol has that value")

    def match(self, length, distance):
        """A length of 258 gets symbol 284, which is allowed but unusual."""
        index, extra, width = self._range_of(length - 3, self.LENGTH_EXTRA)
        self.symbol(257 + index)
        self.number(extra, width)
        self.distance(distance)

    def distance(self, distance):
        index, extra, width = self._range_of(distance - 1, self.DISTANCE_EXTRA)
        self.text.write(f"{index:05b}")
        self.number(extra, width)

    def stored_block(self, data, padding="0"):
        self.number(0, 3)
        self.text.write(padding * (-self.text.tell() % 8))
        for byte in struct.pack("<HH", len(data), len(data) ^ 0xFFFF) + data:
            self.number(byte, 8)

    def finish(self, padding="0"):
        bits = self.text.getvalue() + padding * (-self.text.tell() % 8)
        return int(bits[::-1], 2).to_bytes(len(bits) // 8, "little")


def deflated_oddly(content, rng, oddness=0.1):
    """Now and then it takes a shorter or farther match than it could, and it pads with ones."""
    bits, at = Bits(), min(len(content), 5)
    bits.stored_block(content[:at], padding="1")
    bits.begin_fixed_block(True)
    while at < len(content):
        is_odd, start, length = rng.random() < oddness, None, 2
        find, longest = content.rfind, 257
        if is_odd:
            find, longest = rng.choice([content.find, find]), rng.randint(2, 8)
        while length < min(longest, len(content) - at):
            found = find(content[at : at + length + 1], max(at - 32768, 0), at + length)
            if found < 0:
                break
            start, length = found, length + 1
        if start is None:
            bits.symbol(content[at])
        else:
            bits.match(length, at - start)
        at += 1 if start is None else length
    bits.symbol(256)
    return bits.finish(padding="1")


class Part(NamedTuple):
    original: bytes
    recoded: bytes | None

    @property
    def content(self):
        return self.recoded[5 : 5 + int.from_bytes(self.recoded[1:5], "little")]

    @property
    def section_sizes(self):
        """Those of the gaps, the streams, the runs, the corrections and the distances."""
        numbers, value, shift = [], 0, 0
        for byte in self.recoded[5 + len(self.content) :][:28]:
            value, shift = value | (byte & 127) << shift, shift + 7
            if byte < 128:
                numbers, value, shift = [*numbers, value], 0, 0
        return numbers[2:7]


def rebuilt(recoded, size):
    out = memoryview(bytearray(size))
    deflate.rebuild(memoryview(recoded), out)
    return bytes(out)


def parts_of(file, room=ROOM, at_once=1 << 30):
    """Split and recode a file, and check what holds for every part."""
    splitter, parts, rest = deflate.Splitter(), [], memoryview(file)
    while rest:
        cut = splitter.take(rest[:at_once], room, len(rest) <= at_once)
        assert 0 < cut.size <= min(cut.bound, len(rest), at_once)
        assert cut.bound <= max(room, deflate.MIN_ROOM)
        original, rest = rest[: cut.size], rest[cut.size :]
        out = memoryview(bytearray(cut.bound))
        size = deflate.recode(original, cut, out)
        parts.append(Part(bytes(original), size and bytes(out[:size])))
        if size:
            assert rebuilt(out[:size], cut.size) == parts[-1].original
    return parts


def only_part(file):
    (part,) = parts_of(file)
    return part
