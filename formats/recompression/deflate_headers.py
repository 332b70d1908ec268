"""The plain decoder's block headers: read as deflate has them, or predicted as zlib builds them."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from formats.lean_typing import NamedTuple
from formats.recompression.deflate_bits import BitReader, Section, malformed, require
from formats.recompression.deflate_predictor import LONGEST, SHORTEST, Token

END_OF_BLOCK = 256
_FIXED, _DYNAMIC = 1, 2
_CODE_BITS, _PRECODE_BITS = 15, 7
_PRECODE_ORDER = (16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15)
_COUNTED_TOKENS = 65536


class Header(NamedTuple):
    bits: int  # the first one lowest
    bit_count: int
    litlen_lengths: list[int]
    distance_lengths: list[int]


class Code(NamedTuple):
    bits: int  # the first one lowest
    length: int


class Symbol(NamedTuple):
    symbol: int
    extra: int = 0
    extra_bits: int = 0


def litlen_symbol(token: Token) -> Symbol:
    if not token.distance:
        return Symbol(token.first_byte)
    if token.length == LONGEST:
        return Symbol(285)
    value = token.length - SHORTEST
    bits = max(value.bit_length() - 3, 0)
    return Symbol(257 + 4 * bits + (value >> bits), value % (1 << bits), bits)


def distance_symbol(distance: int) -> Symbol:
    value = distance - 1
    bits = max(value.bit_length() - 2, 0)
    return Symbol(2 * bits + (value >> bits), value % (1 << bits), bits)


def canonical_codes(lengths: list[int]) -> dict[int, Code]:
    """Return the code of each symbol that has one. No code may be claimed twice."""
    codes, code, previous = {}, 0, 0
    for length, symbol in sorted((length, n) for n, length in enumerate(lengths) if length):
        code <<= length - previous
        require(code < 1 << length)
        codes[symbol] = Code(int(f"{code:0{length}b}"[::-1], 2), length)
        code, previous = code + 1, length
    return codes


def read(section: Section) -> Header:
    """Read the header of a fixed or dynamic block, and skip the rest of its last byte."""
    bits = BitReader(section)
    block_type = bits.read(3) >> 1
    if block_type == _FIXED:
        return Header(bits.all_read(), 3, [8] * 144 + [9] * 112 + [7] * 24 + [8] * 8, [5] * 32)
    require(block_type == _DYNAMIC)
    litlen_count, distance_count = 257 + bits.read(5), 1 + bits.read(5)
    listed = {symbol: bits.read(3) for symbol in _PRECODE_ORDER[: 4 + bits.read(4)]}
    precode = canonical_codes([listed.get(symbol, 0) for symbol in range(19)])
    symbols = {code: symbol for symbol, code in precode.items()}
    lengths: list[int] = []
    while len(lengths) < litlen_count + distance_count:
        symbol = _read_symbol(bits, symbols)
        if symbol < 16:
            lengths.append(symbol)
        elif symbol == 16:
            require(bool(lengths))
            lengths += lengths[-1:] * (3 + bits.read(2))
        else:
            lengths += [0] * (3 + bits.read(3) if symbol == 17 else 11 + bits.read(7))
    require(len(lengths) == litlen_count + distance_count and lengths[END_OF_BLOCK] > 0)
    return Header(bits.all_read(), bits.count, lengths[:litlen_count], lengths[litlen_count:])


def _read_symbol(bits: BitReader, symbols: dict[Code, int]) -> int:
    code = Code(0, 0)
    while code.length < _PRECODE_BITS:
        code = Code(code.bits | bits.read(1) << code.length, code.length + 1)
        if code in symbols:
            return symbols[code]
    raise malformed()


def predict(tokens: list[Token], is_final: bool) -> Header:
    """Return the dynamic header that zlib would write for a block with these tokens."""
    counted = tokens[:_COUNTED_TOKENS]
    litlens = [litlen_symbol(token).symbol for token in counted]
    distances = [distance_symbol(token.distance).symbol for token in counted if token.distance]
    litlen_lengths = _code_lengths(Counter([*litlens, END_OF_BLOCK]), _CODE_BITS)
    distance_lengths = _code_lengths(Counter(distances), _CODE_BITS)

    spelled = [*_spell(litlen_lengths), *_spell(distance_lengths)]
    precode = canonical_codes(_code_lengths(Counter(s.symbol for s in spelled), _PRECODE_BITS))
    listed = [precode[symbol].length if symbol in precode else 0 for symbol in _PRECODE_ORDER]
    while len(listed) > 4 and not listed[-1]:
        listed.pop()

    fields = [(_DYNAMIC << 1 | is_final, 3), (len(litlen_lengths) - 257, 5)]
    fields += [(len(distance_lengths) - 1, 5), (len(listed) - 4, 4)]
    fields += [(length, 3) for length in listed]
    for symbol, extra, extra_bits in spelled:
        fields += [precode[symbol], (extra, extra_bits)]
    bits = bit_count = 0
    for value, width in fields:
        bits |= value << bit_count
        bit_count += width
    return Header(bits, bit_count, litlen_lengths, distance_lengths)


def _spell(lengths: list[int]) -> Iterator[Symbol]:
    """Yield the symbols of the precode that give these code lengths."""
    for length, equal in groupby(lengths):
        left = len(list(equal))
        if length:
            yield Symbol(length)
            left -= 1
        while left >= 3:
            run = min(left, 6 if length else 138)
            left -= run
            if length:
                yield Symbol(16, run - 3, 2)
            else:
                yield Symbol(17, run - 3, 3) if run < 11 else Symbol(18, run - 11, 7)
        yield from [Symbol(length)] * left


class _Node(NamedTuple):
    key: tuple[int, int]  # its weight and its height
    number: int  # a leaf's symbol; negative for the others


def _sift_down(heap: list[_Node], at: int) -> None:
    while (child := 2 * at + 1) < len(heap):
        if child + 1 < len(heap) and heap[child + 1].key <= heap[child].key:
            child += 1
        if heap[at].key <= heap[child].key:
            return
        heap[at], heap[child] = heap[child], heap[at]
        at = child


def _join(counts: Counter[int]) -> list[tuple[int, int]]:
    """Build the Huffman tree. Return each node and its parent, in the order they left the heap."""
    heap = [_Node((count, 0), symbol) for symbol, count in sorted(counts.items())]
    heap = heap or [_Node((1, 0), 0)]
    if len(heap) == 1:
        heap.append(_Node((1, 0), heap[0].number + 1 if heap[0].number < 2 else 0))
    for at in reversed(range(len(heap) // 2)):
        _sift_down(heap, at)
    joined: list[tuple[int, int]] = []
    while len(heap) > 1:
        first, heap[0] = heap[0], heap.pop()
        _sift_down(heap, 0)
        second, parent = heap[0], -len(heap)
        joined += [(first.number, parent), (second.number, parent)]
        weights, heights = zip(first.key, second.key, strict=True)
        heap[0] = _Node((sum(weights), max(heights) + 1), parent)
        _sift_down(heap, 0)
    return joined


def _code_lengths(counts: Counter[int], limit: int) -> list[int]:
    """Return zlib's code lengths, up to the last symbol that has a code."""
    joined = _join(counts)
    depths, too_deep = {-1: 0}, 0  # -1 is the root
    for node, parent in reversed(joined):
        too_deep += depths[parent] == limit
        depths[node] = min(depths[parent] + 1, limit)
    leaves = [node for node, _ in joined if node >= 0]
    if too_deep:
        by_length = Counter(depths[leaf] for leaf in leaves)
        for _ in range((too_deep + 1) // 2):
            length = max(length for length in range(1, limit) if by_length[length])
            by_length[length] -= 1
            by_length[length + 1] += 2
            by_length[limit] -= 1
        depths = dict(zip(leaves, sorted(by_length.elements(), reverse=True), strict=True))
    return [depths.get(symbol, 0) for symbol in range(max(leaves) + 1)]
