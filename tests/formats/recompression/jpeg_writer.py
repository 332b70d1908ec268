"""A small JPEG writer for tests, after ITU T.81. It shares no code with hz.

It writes coefficients, not pixels, and can make each choice that the standard leaves open.
"""

import random
import struct
from collections import Counter
from dataclasses import dataclass

GRAY, YUV444, YUV420 = ((1, 1),), ((1, 1),) * 3, ((2, 2), (1, 1), (1, 1))


@dataclass
class Picture:
    width: int
    height: int
    sampling: tuple
    blocks: list  # by component, row and column: 64 coefficients in zigzag order
    quantiser: list


def ceiling(value, divisor):
    return -(-value // divisor)


def mcu_grid(width, height, sampling):
    across, down = (max(factors) for factors in zip(*sampling, strict=True))
    return ceiling(width, 8 * across), ceiling(height, 8 * down)


def picture(seed, width=40, height=24, sampling=YUV420, detail=6.0):
    """Coefficients that fade with frequency, and whose strength varies from region to region."""
    rng = random.Random(seed)
    columns, rows = mcu_grid(width, height, sampling)

    def block(x, y):
        strength = detail * (0.1, 0.4, 1, 3)[(x // 3 + y // 2) % 4]
        ac = [int(rng.gauss(0, strength / (1 + k / 4))) for k in range(1, 64)]
        return [max(-1023, min(value, 1023)) for value in [int(rng.gauss(x - y, detail)), *ac]]

    blocks = [
        [[block(x, y) for x in range(columns * across)] for y in range(rows * down)]
        for across, down in sampling
    ]
    return Picture(width, height, sampling, blocks, [rng.randint(2, 9) + k for k in range(64)])


def segment(code, body):
    return struct.pack(">BBH", 0xFF, code, len(body) + 2) + bytes(body)


def interleaved(image):
    """A scan is its components, its first and last coefficient, and its high and low bit."""
    return [(range(len(image.sampling)), 0, 63, 0, 0)]


def one_by_one(image):
    return [([index], 0, 63, 0, 0) for index in range(len(image.sampling))]


def progression(image, split=5, low=2):
    every = range(len(image.sampling))
    scans = [(every, 0, 0, 0, 1)]
    scans += [([index], *band, 0, low) for band in ((1, split), (split + 1, 63)) for index in every]
    scans += [([index], 1, 63, bit, bit - 1) for bit in range(low, 0, -1) for index in every]
    return [*scans, (every, 0, 0, 1, 0)]


def write(image, script=interleaved, *, restart=0, padding="1", longest_run=32767, between=b""):
    """Return a JPEG file. `between` goes before the tables of each scan. The bits of `padding`
    take turns."""
    scans = script(image)
    is_progressive = scans[0][2] == 0
    frame = struct.pack(">BHHB", 8, image.height, image.width, len(image.sampling))
    for index, (across, down) in enumerate(image.sampling):
        frame += bytes([index + 1, across << 4 | down, 0])
    if max(image.quantiser) > 255:
        quantiser, kind = struct.pack(">B64H", 16, *image.quantiser), 0xC1
    else:
        quantiser, kind = [0, *image.quantiser], 0xC0
    out = b"\xff\xd8" + segment(0xDB, quantiser) + segment(0xC2 if is_progressive else kind, frame)
    out += segment(0xDD, restart.to_bytes(2)) if restart else b""
    for scan in scans:
        coder = _ScanCoder(scan, longest_run if is_progressive else 1)
        intervals = coder.code(list(_mcus(image, scan[0])), restart)
        tables, codes = _make_tables(intervals)
        members = [byte for index in scan[0] for byte in (index + 1, 0)]
        out += between + tables
        out += segment(0xDA, [len(scan[0]), *members, scan[1], scan[2], scan[3] << 4 | scan[4]])
        for number, items in enumerate(intervals):
            bits = "".join(codes.get(item, item) for item in items)
            bits += padding[number % len(padding)] * (-len(bits) % 8)
            out += bytes([0xFF, 0xD0 + (number - 1) % 8]) if number else b""
            out += int(bits, 2).to_bytes(len(bits) // 8).replace(b"\xff", b"\xff\0")
    return out + b"\xff\xd9"


def _mcus(image, members):
    """Yield each MCU as pairs of a component and a block."""
    if len(members) == 1:
        (index,) = members
        most = [max(factors) for factors in zip(*image.sampling, strict=True)]
        across, down = image.sampling[index]
        for row in image.blocks[index][: ceiling(image.height * down, 8 * most[1])]:
            yield from ([(index, b)] for b in row[: ceiling(image.width * across, 8 * most[0])])
        return
    columns, rows = mcu_grid(image.width, image.height, image.sampling)
    for row in range(rows):
        for column in range(columns):
            yield [
                (index, image.blocks[index][row * down + y][column * across + x])
                for index in members
                for across, down in [image.sampling[index]]
                for y in range(down)
                for x in range(across)
            ]


def _make_tables(intervals):
    """Give frequent symbols short codes, and rare ones up to 16 bits."""
    counts = Counter(item for items in intervals for item in items if isinstance(item, tuple))
    tables, codes = b"", {}
    for kind in (0, 1):
        symbols = [symbol for (other, symbol), _ in counts.most_common() if other == kind]
        lengths = [
            min(2 * (rank + 1).bit_length() + rank // 40, 16) for rank in range(len(symbols))
        ]
        code = previous = 0
        for symbol, length in zip(symbols, lengths, strict=True):
            code <<= length - previous
            codes[kind, symbol] = f"{code:0{length}b}"
            code, previous = code + 1, length
        if symbols:
            tables += segment(0xC4, [kind << 4, *map(lengths.count, range(1, 17)), *symbols])
    return tables, codes


class _ScanCoder:
    """Turns blocks into items: pairs of a table's class and a symbol, and strings of bits."""

    def __init__(self, scan, longest_run):
        _, self.first, self.last, self.high, self.low = scan
        self.longest_run = longest_run
        self.run, self.held = 0, ""

    def code(self, mcus, restart):
        intervals = []
        for start in range(0, len(mcus), restart or len(mcus)):
            self.items, self.previous = [], Counter()
            for mcu in mcus[start : start + (restart or len(mcus))]:
                for index, block in mcu:
                    if self.first == 0:
                        self.dc(index, block[0] >> self.low)
                    if self.last > 0:
                        band = block[max(self.first, 1) : self.last + 1]
                        scaled = [int(value / 2**self.low) for value in band]
                        (self.refinement if self.high else self.first_pass)(scaled)
            self.flush()
            intervals.append(self.items)
        return intervals

    def value(self, kind, zeros, value):
        digits = f"{abs(value):b}" if value else ""
        flipped = digits.translate(str.maketrans("01", "10"))
        self.items += [(kind, zeros << 4 | len(digits)), digits if value > 0 else flipped]

    def dc(self, index, value):
        if self.high:
            self.items.append(str(value & 1))
        else:
            self.value(0, 0, value - self.previous[index])
            self.previous[index] = value

    def flush(self):
        if self.run:
            self.items += [(1, (self.run.bit_length() - 1) << 4), f"{self.run:b}"[1:], self.held]
        self.run, self.held = 0, ""

    def end_of_band(self, corrections=""):
        self.run, self.held = self.run + 1, self.held + corrections
        if self.run == self.longest_run:
            self.flush()

    def first_pass(self, band):
        start = 0
        for k in (k for k, value in enumerate(band) if value):
            self.flush()
            self.items += [(1, 0xF0)] * ((k - start) // 16)
            self.value(1, (k - start) % 16, band[k])
            start = k + 1
        if start < len(band):
            self.end_of_band()

    def refinement(self, band):
        end = max((k + 1 for k, value in enumerate(band) if abs(value) == 1), default=0)
        zeros, corrections = 0, ""
        for value in band[:end]:
            self.flush()
            if abs(value) > 1:
                corrections += str(value & 1)
            elif value or zeros == 15:
                self.value(1, zeros, value)  # a value of 0 makes the run of sixteen
                self.items.append(corrections)
                zeros, corrections = 0, ""
            else:
                zeros += 1
        if end < len(band):
            self.end_of_band("".join(str(value & 1) for value in band[end:] if value))
