"""Inverts the Burrows-Wheeler transform: docs/format-sorting.md as a program."""

from bisect import insort

from formats.codec.block import Reader, require

MAX_BLOCK_SIZE = 48 << 20

_FIRST_PARTS = ("header", "map", "raw bits")
_MAX_GROUPS = 256
_CHAIN_SIZE = 200_000

_FAR_RANK = 19
_LONG_RUN = 4
_SMALL_NUMBERS = 8
_NUMBER_SYMBOLS = 100

# The contexts below the first of these are those of the tokens.
_FAR_RANK_CONTEXTS = 1152
_LONG_RUN_CONTEXTS = 1168
_CUT_GAP, _CUT_SIZE, _CUT_DISTANCE, _CONTEXTS = range(1232, 1236)


def name_parts(header: bytes, count: int) -> list[str]:
    """Name the parts of a block."""
    groups = [f"group {number}" for number in range(count - len(_FIRST_PARTS) - 1)]
    return [*_FIRST_PARTS, *groups, "aside"]


def decode(parts: list[bytes], size: int) -> bytearray:
    """Return the content of a block."""
    require(0 <= len(parts) - len(_FIRST_PARTS) - 1 <= _MAX_GROUPS)
    header_part, context_map, raw_bits, *groups, aside = parts
    header = Reader(header_part)
    text_size, cut_count, absent = (_field(header, most) for most in (size, size, 255))
    chain_rows = [_field(header, text_size - 1) for _ in range(0, text_size, _CHAIN_SIZE)]
    require(text_size > 0 and header.at_end() and len(context_map) == _CONTEXTS)

    symbols = _Symbols(context_map, groups, raw_bits)
    text = _restore_text(_read_column(symbols, text_size, absent), chain_rows)
    content = _fill_cuts(symbols, cut_count, text, bytearray(aside), size)
    require(symbols.are_used_up())
    return content


def _field(header: Reader, most: int) -> int:
    require(any(byte < 0x80 for byte in header.data[header.position :]))
    return header.varint(most)


class _Symbols:
    """Hands out symbols and numbers by their contexts."""

    def __init__(self, context_map: bytes, groups: list[bytes], raw_bits: bytes) -> None:
        self._map = context_map
        self._groups = [iter(group) for group in groups + [b""] * (_MAX_GROUPS - len(groups))]
        self._raw_bits = raw_bits
        self._bits_read = 0

    def symbol(self, context: int, count: int) -> int:
        """Read the next symbol, which must be below `count`."""
        symbol = next(self._groups[self._map[context]], count)
        require(symbol < count)
        return symbol

    def number(self, context: int) -> int:
        symbol = self.symbol(context, _NUMBER_SYMBOLS)
        if symbol < _SMALL_NUMBERS:
            return symbol
        width = symbol // 4 - 1
        first, skipped = divmod(self._bits_read, 8)
        window = int.from_bytes(self._raw_bits[first : first + 4].ljust(4, b"\0"))
        self._bits_read += width
        return (4 + symbol % 4) << width | (window >> 32 - skipped - width) % (1 << width)

    def are_used_up(self) -> bool:
        no_symbols = all(next(group, None) is None for group in self._groups)
        return no_symbols and (self._bits_read + 7) // 8 == len(self._raw_bits)


def _read_column(symbols: _Symbols, size: int, absent: int) -> bytearray:
    column = bytearray()
    line = [(0, byte) for byte in range(256) if byte != absent]  # rank 0 is the last
    resting = (0, absent)
    clock, rank_mean, length_mean = 512, 0, 0
    seen_at, spacing, length_class = [0] * 256, [0] * 256, [0] * 256
    while len(column) < size:
        rank_level, length_level = min(rank_mean * 3 // 128, 15), min(length_mean * 3 // 256, 7)
        last, likely = min(length_class[resting[1]], 2), min(length_class[line[-1][1]], 2)
        context = 384 * last + 128 * likely + 16 * length_level + rank_level
        token = symbols.symbol(context, (_FAR_RANK + 1) * _LONG_RUN)
        rank, length = token // _LONG_RUN, token % _LONG_RUN + 1
        if rank == _FAR_RANK:
            rank += symbols.symbol(_FAR_RANK_CONTEXTS + rank_level, len(line) - _FAR_RANK)
        _, byte = line.pop(-1 - rank)
        if length == _LONG_RUN:
            length += symbols.number(_LONG_RUN_CONTEXTS + 8 * length_class[byte] + length_level)
        require(len(column) + length <= size)
        column += bytes([byte]) * length

        insort(line, resting)
        magnitude = length.bit_length() - 1
        clock += 1 + magnitude
        spacing[byte] = (3 * spacing[byte] + _log16(clock - seen_at[byte])) // 4
        seen_at[byte] = clock
        resting = (16 * (clock + magnitude) - 12 * spacing[byte], byte)
        length_class[byte] = min(magnitude, 7)
        rank_mean += _log16(rank + 1) - rank_mean // 8
        length_mean += _log16(length) - length_mean // 16
    return column


def _log16(value: int) -> int:
    whole = value.bit_length() - 1
    return 16 * whole + (16 * value >> whole) - 16


def _restore_text(column: bytearray, chain_rows: list[int]) -> bytearray:
    whole = chain_rows[0]
    successors = [whole, *range(whole), *range(whole + 1, len(column))]
    successors.sort(key=column.__getitem__)
    text = bytearray()
    for row in chain_rows:
        for _ in range(min(_CHAIN_SIZE, len(column) - len(text))):
            row = successors[row]
            text.append(column[row])
    return text


def _fill_cuts(
    symbols: _Symbols, count: int, text: bytearray, aside: bytearray, content_size: int
) -> bytearray:
    content = bytearray()
    for _ in range(count):
        gap, size = symbols.number(_CUT_GAP), symbols.number(_CUT_SIZE) + 1
        distance = symbols.number(_CUT_DISTANCE)
        require(gap <= len(text) and len(content) + len(text) + size <= content_size)
        content += text[:gap]
        del text[:gap]
        require(distance <= len(content) if distance else size <= len(aside))
        if distance:
            start = len(content) - distance
            period = content[start : start + size]
            content += period * (size // len(period)) + period[: size % len(period)]
        else:
            content += aside[:size]
            del aside[:size]
    require(len(content) + len(text) == content_size and not aside)
    return content + text
