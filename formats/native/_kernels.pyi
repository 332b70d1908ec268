"""The buffers of one call must not overlap, and a workspace serves one call at a time."""

from array import array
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

# Repeats. native/repeats/repeats.h describes the structures in the buffers.
def find_anchors(content: memoryview, anchors: memoryview, /) -> int:
    """Return how many bytes of `anchors` it has filled. Releases the GIL, as the next three do."""

def index_anchors(anchors: memoryview, index: tuple[memoryview, ...], segment: int, /) -> None:
    """For the anchors of a segment's stored bytes."""

def look_up_anchors(
    anchors: memoryview, index: tuple[memoryview, ...], found: memoryview, /
) -> bytes:
    """Return pairs of 32-bit words: an earlier segment, and about how many anchors it holds."""

def cut_repeats(
    content: memoryview,
    anchors: memoryview,
    found: memoryview,
    index: tuple[memoryview, ...],
    segment: int,
    sources: tuple[tuple[int, memoryview], ...],
    repeats: memoryview,
    /,
) -> tuple[int, int]:
    """Return the size of what remains at the start of `content`, and the number of repeats."""

def resolve_repeats(
    repeats: bytes, source_sizes: array[int], content_size: int, runs: array[int], /
) -> int:
    """Return the number of runs, or a negative hz_status."""

def copy_runs(content: memoryview, runs: memoryview, source: int, stored: memoryview, /) -> bool:
    """Return whether all the runs of that source fit both buffers. Releases the GIL."""

# The delta against an old version. native/delta/delta.h describes the structures in the buffers.
def index_old_version(old: bytearray, table: bytearray, /) -> None:
    """Fill a table of zeros. Releases the GIL, as the next one does."""

def find_delta(
    old: bytearray,
    table: bytearray,
    new: memoryview,
    guess: int,
    min_size: int,
    matches: array[int],
    /,
) -> int:
    """Return the number of matches."""
