from array import array

def mark_ranges(
    data: memoryview, bounds: array[int], literal: bytes, ignore_case: bool, marks: bytearray, /
) -> None:
    """Sets `marks[n]` if `data[bounds[n] : bounds[n + 1]]` has the literal. It releases the GIL."""
