"""How the archives with blocks of numbers were made: `python -m tests.golden.recipe_numbers`."""

from itertools import product

from tests.crafting import archive, file, segment
from tests.formats.codec.contents import prose, waves, weights
from tests.formats.codec.transforms.by_hand import numbers_block
from tests.golden.recipe import add_missing, described, packed


def by_hand():
    """Every width in every mode, with odd bytes, several channels and each number of distances."""
    frame, content = b"\0", b""
    for turn, (width, mode) in enumerate(product((1, 2, 3, 4, 8), (0, 1, 2, 4, 5, 6))):
        channels, distances = 1 + turn % 3, [(0, 0), (1, 0), (0, 2), (3, 1)][turn % 4]
        array = waves(101, turn, width, channels)
        frame += numbers_block(array, width, channels, mode, turn % 5, distances)
        content += array
    return archive(segment(file("arrays", content), frame=frame)), [described("arrays", content)]


def by_hz():
    """Planes that are stored, Huffman-coded and matched, and then other blocks."""
    files = {"a": weights(16_384, dropped=2), "b": waves(16_384, width=4), "c": prose(5000)}
    return packed(files, "-3", "--reproducible")


if __name__ == "__main__":
    add_missing({"numbers": by_hand, "numbers-3": by_hz})
