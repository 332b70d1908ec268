"""Undoes the filters for machine code, as native/transforms/filter.c does."""

import re
import struct

_X86_INSTRUCTION = re.compile(
    rb"(?:\xe8(?=.{5})|[\x80-\x8f][\x05\x0d\x15\x1d\x25\x2d\x35\x3d]).{4}", re.DOTALL
)
_X86_REACH = 1 << 24


def _undo_x86(content: bytearray, start: int, end: int) -> None:
    for instruction in _X86_INSTRUCTION.finditer(bytes(content[start:end])):
        after = start + instruction.end()
        (operand,) = struct.unpack_from("<i", content, after - 4)
        if -_X86_REACH <= operand < _X86_REACH:
            operand = (operand - after + _X86_REACH) % (2 * _X86_REACH) - _X86_REACH
            struct.pack_into("<i", content, after - 4, operand)


def _undo_arm64(content: bytearray, start: int, end: int) -> None:
    for position in range(start, end - 3, 4):
        (word,) = struct.unpack_from("<I", content, position)
        if word & 0xFC000000 == 0x94000000:  # BL
            word = word & 0xFC000000 | (word - position // 4) & 0x03FFFFFF
        elif word & 0x9F000000 == 0x90000000:  # ADRP
            page = (word >> 29 & 3 | word >> 3 & 0x1FFFFC) - position // 4096
            word = word & 0x9F00001F | (page & 3) << 29 | (page & 0x1FFFFC) << 3
        struct.pack_into("<I", content, position, word)


# By kind: what undoes the filter on content[start:end].
FILTERS = (_undo_x86, _undo_arm64)
