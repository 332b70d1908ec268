"""Large buffers that are cheap to touch for the first time."""

import mmap

_HUGE_PAGE = 2 << 20


def allocate(size: int) -> memoryview:
    """Return `size` writable zero bytes, aligned to a page. Pages cost memory only once touched."""
    huge = size >= _HUGE_PAGE
    # Linux aligns a mapping to huge pages if its length is a whole number of them.
    length = size + -size % _HUGE_PAGE if huge else max(size, 1)
    try:
        mapping = mmap.mmap(-1, length, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:
        raise MemoryError(f"no memory for a buffer of {size:,} bytes") from error
    if huge and hasattr(mmap, "MADV_HUGEPAGE"):
        try:  # noqa: SIM105 (contextlib costs start-up time)
            mapping.madvise(mmap.MADV_HUGEPAGE)
        except OSError:
            pass  # a system without huge pages is only slower
    return memoryview(mapping)[:size]
