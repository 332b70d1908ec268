"""JPEG recompression. Nothing may write to the buffers of a call while it runs."""

def recode(original: memoryview, file_sizes: tuple[int, ...], /) -> bytes:
    """Return the recoded part, or no bytes if no file holds an image. Releases the GIL."""

def rebuild(recoded: memoryview, out: memoryview, /) -> int:
    """Fill `out`. Return 0, or a negative hz_status. Releases the GIL."""

def use_variant(name: str, /) -> bool:
    """Choose a CPU variant. Return false, and change nothing, if this CPU runs no such one."""
