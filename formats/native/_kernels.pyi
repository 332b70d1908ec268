"""The buffers of one call must not overlap, and a workspace serves one call at a time."""

from collections.abc import Sequence

def frame_bound(content_size: int, /) -> int: ...
def encoder_workspace_size(level: int, content_size: int, /) -> int: ...
def decoder_workspace_size(content_size: int, /) -> int: ...
def encode_frame(content: memoryview, out: memoryview, level: int, workspace: memoryview, /) -> int:
    """Return the size of the frame. Releases the GIL."""

def decode_frame(frame: memoryview, out: memoryview, workspace: memoryview, /) -> int:
    """Fill `out`. Return 0, or a negative hz_status. Releases the GIL."""

def encode_stream(symbols: bytes, /) -> bytes: ...
def decode_stream(data: bytes, count: int, /) -> tuple[bytes, int]:
    """Return the symbols and the size of the stream, or no symbols and a negative hz_status."""

def histogram(symbols: bytes, /) -> bytes:
    """Return 256 counts of 32 bits each, in the machine's byte order."""

def code_lengths(counts: Sequence[int], limit: int, /) -> list[int]: ...
def add_products(sums: bytearray, row: bytes, factors: bytes, /) -> None:
    """In GF(256), add `factors[n]` times `row` to the nth row of `sums`. Releases the GIL."""

def variants() -> list[str]:
    """Name the CPU variants that this machine runs, slowest first."""

def variant() -> str: ...
def use_variant(name: str, /) -> None: ...
