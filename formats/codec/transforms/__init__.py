"""Decodes transformed blocks in plain Python, with a module for each transform.

The frame decodes a block's parts, and the transform rebuilds the content from them: `numbers`
merges byte planes, `columns` fills templates with cells, `recoded` restores the encoding and the
line ends of such records, and `sorting` inverts the Burrows-Wheeler transform.
"""

from formats.codec import block
from formats.codec.transforms import columns, numbers, recoded, sorting
from formats.lean_typing import Protocol


class Transform(Protocol):
    """The interface of each module here."""

    MAX_BLOCK_SIZE: int

    def decode(self, parts: list[bytes], size: int) -> bytes | bytearray:
        """Return exactly `size` bytes, or refuse the parts as the kernel does."""

    def name_parts(self, header: bytes, count: int) -> list[str]:
        """Name the `count` parts, of which `header` is the first."""


_TRANSFORMS: dict[int, Transform] = {
    block.NUMBERS_BLOCK: numbers,
    block.COLUMNS_BLOCK: columns,
    block.BWT_BLOCK: sorting,
    block.RECODED_BLOCK: recoded,
}


def transform_of(header: block.BlockHeader) -> Transform:
    """Return the transform of a block, if the block is not too large for it."""
    transform = _TRANSFORMS[header.kind]
    block.require(header.size <= transform.MAX_BLOCK_SIZE)
    return transform
