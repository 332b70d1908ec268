"""Where level-0 blocks end."""

import random
import zlib

from formats.codec.frame import FrameEncoder, frame_bound
from formats.codec.split import split_into_streams

KIB = 1024


def text(rng, size, alphabet=b"etaoin shrdlu"):
    return bytes(rng.choices(alphabet, range(1, len(alphabet) + 1), k=size))


def mixture(seed):
    """Stretches of noise, runs and texts whose alphabets differ little or much."""
    rng = random.Random(seed)
    stretches = []
    for _ in range(12):
        size, first = rng.randrange(90 * KIB), rng.choice([32, 33, 34, 150])
        letters = text(rng, size, range(first, first + 60))
        stretches.append(rng.choice([rng.randbytes(size), bytes(size), letters, letters, letters]))
    return b"".join(stretches)


def block_sizes(content):
    return [size for size, _ in split_into_streams(content)]


def kernel_frame(content):
    out = memoryview(bytearray(frame_bound(len(content))))
    return bytes(out[: FrameEncoder(0).encode(memoryview(bytearray(content)), out)])


def test_a_block_ends_where_the_statistics_change():
    rng = random.Random(1)
    content = text(rng, 40 * KIB) + text(rng, 24 * KIB, b"0123456789") + text(rng, 1000)
    assert block_sizes(content) == [40 * KIB, 24 * KIB, 1000]


def test_steady_statistics_share_the_largest_block():
    assert block_sizes(text(random.Random(2), 300 * KIB)) == [256 * KIB, 44 * KIB]


def test_noise_is_stored_in_one_block_up_to_where_it_ends():
    rng = random.Random(3)
    noise = rng.randbytes(512 * KIB)
    first, second = split_into_streams(noise + text(rng, 64 * KIB))
    assert first == (512 * KIB, b"\x00" + noise)
    assert len(second[1]) < 32 * KIB


def test_records_that_start_with_noise_are_not_taken_for_noise():
    rng = random.Random(4)
    content = b"".join(rng.randbytes(64) + bytes(960) for _ in range(128))
    assert len(kernel_frame(content)) < len(content) // 4


def test_the_kernel_writes_the_same_streams():
    for seed in range(6):
        content = mixture(seed)
        frame, position = kernel_frame(content), 0
        for _, stream in split_into_streams(content):
            position = frame.index(stream, position) + len(stream)
        assert position == len(frame)


def test_level_0_is_within_two_percent_of_zlibs_huffman_coding():
    content = b"".join(mixture(seed) for seed in range(6))
    peer = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    assert len(kernel_frame(content)) <= 1.02 * len(peer.compress(content) + peer.flush())
