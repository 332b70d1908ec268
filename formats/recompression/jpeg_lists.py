"""The lists of tokens and the raw bits of a JPEG part, for the plain Python decoder."""

from __future__ import annotations

from formats.codec.bits import BitReader
from formats.codec.stream import decode_stream
from formats.errors import DamagedArchive

# The first list of each kind.
EXTENT_LISTS, INNER_LISTS, EDGE_LISTS, DC_LISTS, LIST_COUNT = 0, 30, 62, 190, 222

_MAX_CHUNK_TOKENS = 1 << 18
_MAX_DEPTH = 3
_PLAIN, _RUNS = 0, 1
_PLAIN_TOKEN_LIMIT = 64
_LONG_RUN = 255


def require(condition: bool) -> None:
    """Refuse the part unless `condition` holds."""
    if not condition:
        raise DamagedArchive("a recompressed JPEG is malformed")


class Cursor:
    """Takes fields from some bytes, and refuses to go past their end."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def left(self) -> int:
        return len(self.data) - self.position

    def take(self, size: int) -> bytes:
        require(0 <= size <= self.left())
        self.position += size
        return self.data[self.position - size : self.position]

    def byte(self) -> int:
        return self.take(1)[0]

    def varint(self) -> int:
        value = shift = 0
        while (byte := self.byte()) & 0x80:
            value |= (byte & 0x7F) << shift
            shift += 7
            require(shift < 28)
        return value | byte << shift

    def section(self) -> Cursor:
        return Cursor(self.take(self.varint()))

    def stream(self, count: int, limit: int) -> bytes:
        """Take a stream of `count` symbols, which must all be below `limit`."""
        symbols, self.position = decode_stream(self.data, self.position, count)
        require(max(symbols, default=0) < limit)
        return symbols


class Lists:
    """Hands out the tokens of each list. A chunk is decoded when its first token is needed."""

    def __init__(self, part: Cursor) -> None:
        raw = part.section().data
        self.raw = BitReader(raw, 0)
        self._raw_size = len(raw)
        self._unread = [part.section() for _ in range(LIST_COUNT)]
        self._chunks = [bytearray() for _ in range(LIST_COUNT)]  # the next token is the last

    def take(self, number: int) -> int:
        """Return the next token of a list."""
        chunk = self._chunks[number]
        if not chunk:
            count = self._unread[number].varint()
            require(0 < count <= _MAX_CHUNK_TOKENS)
            chunk += _read_tokens(self._unread[number], count, 0)[::-1]
            require(
                max(chunk) < (15 if number < INNER_LISTS else 24 if number < EDGE_LISTS else 47)
            )
        return chunk.pop()

    def are_spent(self) -> bool:
        """Say whether all tokens and raw bits have been taken, and no more."""
        has_tokens = any(self._chunks) or any(unread.left() for unread in self._unread)
        return not has_tokens and (self.raw.position + 7) // 8 == self._raw_size


def _read_tokens(source: Cursor, count: int, depth: int) -> bytes:
    if count == 0:
        return b""
    form = source.byte()
    if form == _PLAIN:
        return source.stream(count, _PLAIN_TOKEN_LIMIT)
    require(depth < _MAX_DEPTH)
    if form == _RUNS:
        escape, digits = 1, _read_runs(source, count)
    else:
        escape = form & 15
        digits = _read_tuples(source, count, form >> 4, escape + 1)
    escapes = iter(_read_tokens(source, digits.count(escape), depth + 1))
    return bytes(digit + next(escapes) if digit == escape else digit for digit in digits)


def _read_runs(source: Cursor, count: int) -> bytes:
    run_count = source.varint()
    require(run_count <= count)
    runs = source.stream(run_count, 256)
    require(sum(runs) + run_count - runs.count(_LONG_RUN) <= count)
    return b"".join(bytes(run) + b"\1" * (run != _LONG_RUN) for run in runs).ljust(count, b"\0")


def _read_tuples(source: Cursor, count: int, width: int, base: int) -> bytes:
    require(width >= 2 and base >= 2 and base**width <= 256)
    tuples = source.stream(-(-count // width), base**width)
    powers = [base**exponent for exponent in reversed(range(width))]
    return bytes(number // power % base for number in tuples for power in powers)[:count]
