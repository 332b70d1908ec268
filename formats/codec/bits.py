"""Writes and reads bits as text of 0 and 1. The highest bit of each byte comes first."""


def to_bits(value: int, width: int) -> str:
    """Write `value` as a number of `width` bits."""
    return f"{value:0{width}b}"


def to_bytes(bits: str) -> bytes:
    """Pack `bits`, with zeros to fill the last byte."""
    return int("0" + bits + "0" * (-len(bits) % 8), 2).to_bytes((len(bits) + 7) // 8)


class BitReader:
    """Reads from a position in bits. Past the end it finds zeros: ask `overran` afterwards."""

    def __init__(self, data: bytes | memoryview, position: int) -> None:
        self._data = data
        self.position = position

    def peek(self, width: int) -> str:
        """Return the next `width` bits without moving."""
        first, skipped = divmod(self.position, 8)
        chunk = self._data[first : first + (skipped + width + 7) // 8]
        bits = to_bits(int.from_bytes(chunk), 8 * len(chunk))
        return bits[skipped : skipped + width].ljust(width, "0")

    def read(self, width: int) -> int:
        """Return the next `width` bits as a number."""
        bits = self.peek(width)
        self.position += width
        return int(bits or "0", 2)

    def overran(self) -> bool:
        """Say whether any bit read so far lay past the end."""
        return self.position > 8 * len(self._data)
