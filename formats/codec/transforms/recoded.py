"""Decodes recoded columns blocks in plain Python: docs/format-columns.md has the format."""

import re
import struct

from formats.codec.block import require, unknown
from formats.codec.transforms import columns

MAX_BLOCK_SIZE = columns.MAX_BLOCK_SIZE

_FIELDS = struct.Struct("<3BI")  # encoding, line end, lead, and the size of the lines
_BYTES, _UTF16_LITTLE, _UTF16_BIG = range(3)
_SEQUENCE = re.compile(rb"[\x00-\x7f]|[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")


def name_parts(header: bytes, count: int) -> list[str]:
    """Name the parts. Those of the columns are numbered, as their modes are not in `header`."""
    return ["header", "modes", *(f"list part {index}" for index in range(count - 3)), "text"]


def decode(parts: list[bytes], size: int) -> bytes:
    """Return exactly `size` bytes, or refuse the parts as the kernel does."""
    header, *column_parts = parts
    require(len(header) >= _FIELDS.size)
    encoding, line_end, lead, lines_size = _FIELDS.unpack_from(header)
    if encoding > _UTF16_BIG:
        raise unknown(f"records of encoding {encoding}")
    odd = header[_FIELDS.size :]
    saved_size = size - len(odd)
    require(len(column_parts) > 0 and lead <= len(odd) <= size and 0 < lines_size <= size)
    require(saved_size == lines_size if encoding == _BYTES else saved_size % 2 == 0)

    swap = bytes.maketrans(bytes([10, line_end]), bytes([line_end, 10]))
    text = bytes(columns.decode(column_parts, lines_size)).translate(swap)
    if encoding != _BYTES:
        sequences = _SEQUENCE.findall(text)
        require(sum(map(len, sequences)) == len(text) and 2 * len(sequences) == saved_size)
        order = "<" if encoding == _UTF16_LITTLE else ">"
        text = struct.pack(f"{order}{len(sequences)}H", *map(_unit, sequences))
    return odd[:lead] + text + odd[lead:]


def _unit(sequence: bytes) -> int:
    unit = sequence[0] & (0x7F if len(sequence) == 1 else 0x1F)
    for byte in sequence[1:]:
        unit = unit << 6 | byte & 0x3F
    return unit
