"""The kernels of deflate recompression. Those that take a buffer release the GIL.

The buffers of one call must not overlap, and a splitter or an inflater serves one call at a time.
"""

def new_splitter() -> object: ...
def split(
    splitter: object, data: memoryview, room: int, is_last: bool, /
) -> tuple[int, int, object | None]:
    """Return the size of the next part, a bound on its recoded size, and its streams if any."""

def recode(original: memoryview, streams: object, out: memoryview, /) -> int:
    """Return the recoded size, or 0 if no stream is worth it."""

def rebuild(recoded: memoryview, out: memoryview, /) -> int:
    """Fill `out`. Return 0, or a negative hz_status."""

def new_inflater(is_deflate64: bool, /) -> object: ...
def inflate(inflater: object, data: memoryview, /) -> tuple[bytes, int, int]:
    """Return at most 256 KiB of content, how many bytes are used up, and a hz_deflate_outcome.

    The next call must begin with the rest of `data`.
    """
