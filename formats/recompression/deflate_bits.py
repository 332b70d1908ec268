"""What the plain decoder of deflate parts reads from and writes to, and how rebuilding fails."""

from formats.errors import DamagedArchive, NeedsNewerHz

_VARINT_MAX_BYTES = 4


def malformed() -> DamagedArchive:
    return DamagedArchive("a recompressed deflate stream is malformed")


def unknown_version() -> NeedsNewerHz:
    return NeedsNewerHz(
        "a deflate stream is recompressed in a way that this hz does not know",
        "Install a newer hz.",
    )


def require(condition: bool) -> None:
    if not condition:
        raise malformed()


class Section:
    """Bytes that are read from the front."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def left(self) -> int:
        return len(self._data) - self._position

    def take(self, size: int) -> bytes:
        require(size <= self.left())
        self._position += size
        return self._data[self._position - size : self._position]

    def number(self, most: int = 1 << 28) -> int:
        """Read a varint, which must be at most `most`."""
        value = 0
        for index in range(_VARINT_MAX_BYTES):
            byte = self.take(1)[0]
            value |= (byte & 0x7F) << 7 * index
            if byte < 0x80:
                require(value <= most)
                return value
        raise malformed()


class BitReader:
    """Reads a section's bits, the lowest of each byte first, and remembers them."""

    def __init__(self, section: Section) -> None:
        self._section = section
        self._bits = self._available = self.count = 0

    def read(self, count: int) -> int:
        while self._available < self.count + count:
            self._bits |= self._section.take(1)[0] << self._available
            self._available += 8
        self.count += count
        return self.all_read() >> (self.count - count)

    def all_read(self) -> int:
        """Return the `count` bits that have been read, the first one lowest."""
        return self._bits % (1 << self.count)


class BitWriter:
    """Writes at most `limit` bytes, the lowest bit of each first."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.whole_bytes = bytearray()
        self._pending = self.pending_count = 0

    def write(self, bits: int, count: int) -> None:
        self._pending |= bits << self.pending_count
        self.pending_count += count
        while self.pending_count >= 8:
            self.whole_bytes.append(self._pending & 0xFF)
            self._pending >>= 8
            self.pending_count -= 8
        require(len(self.whole_bytes) <= self._limit)

    def write_bytes(self, data: bytes) -> None:
        """Write bytes, which cannot begin within a byte."""
        require(not (data and self.pending_count))
        require(len(self.whole_bytes) + len(data) <= self._limit)
        self.whole_bytes += data
