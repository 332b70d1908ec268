"""Large buffers that are cheap to touch for the first time."""

import mmap

_HUGE_PAGE = 2 << 20


def allocate(size: int, dense_size: int | None = None) -> memoryview:
    """Return `size` writable zero bytes, aligned to a page. Pages cost memory only once touched.

    Beyond `dense_size` they are touched only here and there, so the pages are small ones.
    """
    dense_size = size if dense_size is None else min(dense_size, size)
    huge = dense_size >= _HUGE_PAGE
    # Linux aligns a mapping to huge pages if its length is a whole number of them.
    length = size + -size % _HUGE_PAGE if huge else max(size, 1)
    try:
        mapping = mmap.mmap(-1, length, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
    except OSError as error:
        raise MemoryError(f"no memory for a buffer of {size:,} bytes") from error
    if huge and hasattr(mmap, "MADV_HUGEPAGE"):
        try:  # noqa: SIM105 (contextlib costs start-up time)
            # One that is only begun would cost all of its memory.
            mapping.madvise(mmap.MADV_HUGEPAGE, 0, dense_size - dense_size % _HUGE_PAGE)
        except OSError:
            pass  # a system without huge pages is only slower
    return memoryview(mapping)[:size]
