def histogram(symbols: bytes, /) -> bytes:
    """Return 256 counts of 32 bits each, in the machine's byte order."""
