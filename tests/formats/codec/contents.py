"""Seeded content of the kinds that frames meet, and the two ends of the codec."""

import random
import struct

from formats.buffers import allocate
from formats.codec.frame import FrameDecoder, FrameEncoder, frame_bound


def encode(content, level):
    out = allocate(frame_bound(len(content)))
    return bytes(out[: FrameEncoder(level).encode(memoryview(bytearray(content)), out)])


def decode(frame, content_size):
    out = bytearray(content_size)
    FrameDecoder().decode(memoryview(frame), memoryview(out))
    return bytes(out)


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def prose(size, seed=0):
    rng = random.Random(seed)
    words = [bytes(rng.choices(b"etaoinshrdlucm", k=rng.randint(2, 9))) for _ in range(2000)]
    weights = [1 / rank for rank in range(1, len(words) + 1)]
    return b" ".join(rng.choices(words, weights, k=size // 3 + 1))[:size]


def two_letters(size, seed=0):
    return bytes(random.Random(seed).choices(b"ab", k=size))


def records(size, seed=0):
    """Aligned records with counters, which suit differences and the low bits of offsets."""
    rng = random.Random(seed)
    parts, counters = [], [0, 0]
    for _ in range(size // 24 + 1):
        counters = [(counter + rng.randint(1, 2)) % 256 for counter in counters]
        parts.append(struct.pack("<B11sB11s", counters[0], b"first field", counters[1], b"other"))
    return b"".join(parts)[:size]


def patchwork(size, seed=0):
    """Literals, runs and copies, with lengths on both sides of every limit of a command."""
    rng = random.Random(seed)
    lengths = [1, 2, 3, 4, 5, 8, 15, 16, 17, 18, 31, 32, 33, 257, 258, 259, 271, 272, 273, 1500]
    content = bytearray(rng.randbytes(1))
    offsets = [1]
    while len(content) < size:
        length = rng.choice(lengths) if rng.random() < 0.995 else rng.randint(16000, 17000)
        if rng.random() < 0.4:
            content += rng.randbytes(length)
            continue
        near, far = rng.randint(1, 40), rng.randint(1, len(content))
        offsets.append(min(rng.choice([near, far, *offsets[-3:]]), len(content)))
        period = content[-offsets[-1] :][:length]
        content += (period * (length // len(period) + 1))[:length]
    return bytes(content[:size])


def x86_code(size, seed=0):
    """Instructions from a small set, with calls of a few functions at the start."""
    rng = random.Random(seed)
    instructions = [rng.randbytes(rng.randint(2, 7)) for _ in range(40)]
    code = bytearray(1000)
    while len(code) < size:
        code += b"".join(rng.choices(instructions, k=4)) + rng.choice([b"\xe8", b"\x48\x8d\x05"])
        code += struct.pack("<i", 16 * rng.randrange(20) - len(code) - 4)
    return bytes(code[:size])


def arm64_code(size, seed=0):
    """The same for ARM64, and not aligned within the frame."""
    rng = random.Random(seed)
    instructions = [rng.randbytes(4) for _ in range(40)]
    code = bytearray(1001)
    while len(code) < size:
        code += b"".join(rng.choices(instructions, k=3))
        code += struct.pack("<I", 0x90000000 | rng.randrange(4) << 29 | rng.randrange(8) << 5)
        code += struct.pack("<I", 0x94000000 | (4 * rng.randrange(20) - len(code) // 4) % 2**26)
    return bytes(code[:size])


KINDS = [noise, prose, two_letters, records, patchwork, x86_code, arm64_code]


def weights(size, seed=0, code="<f", dropped=0):
    """Normal floats, less the `dropped` first bytes of each: 2 makes bfloat16."""
    rng = random.Random(seed)
    count = size // (struct.calcsize(code) - dropped) + 1
    return b"".join(struct.pack(code, rng.gauss(0, 0.05))[dropped:] for _ in range(count))[:size]


def waves(size, seed=0, width=2, channels=1, order="little"):
    """Interleaved random walks, far apart, whose steps have about 4 bits of entropy."""
    rng = random.Random(seed)
    values = [rng.getrandbits(8 * width) for _ in range(channels)]
    content = bytearray()
    while len(content) < size:
        values = [(value + round(rng.gauss(1, 4))) % 256**width for value in values]
        content += b"".join(value.to_bytes(width, order) for value in values)
    return bytes(content[:size])
