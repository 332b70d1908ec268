from array import array
from collections.abc import Set

def read_entries(
    folder: tuple[int, int, bytes, tuple[bytes, ...], Set[bytes], Set[bytes]],
    space: tuple[memoryview, int, int, int],
    size_limit: int,
    avoided_inodes: tuple[int, int],
    keeps_attributes: bool,
    /,
) -> tuple[
    int,
    bytes,
    bytes,
    list[tuple[int, int, bytes, bytes]],
    list[tuple[tuple[bytes, bytes], ...]],
    tuple[int, int],
]:
    """Takes the leading folders and small files, and reads the files back to back into `space`.

    `folder` is a descriptor, its device, its path with a slash, the names to take, those of them
    that are no files, and those that are folders to go into. With a `size_limit` of -1 it takes
    files of any size, and reads none.

    Returns how many of the names it took; each row's path, with a zero byte; the catalog's eight
    columns for each row, as native 64-bit integers; the folders that it has stopped in, outermost
    first, as `Folder.half_done` takes them; each row's extended attributes, or an empty list if no
    row has any; and their number, with the bytes that they take in a catalog.
    The descriptors of those folders are the caller's.
    """

def take_steps(
    root_fd: int,
    temporary_name: bytes,
    steps: tuple[tuple[object, ...], ...],
    content: memoryview,
    count: array[int],
    /,
) -> int:
    """Takes steps (`unpacking.steps.Step`) until one fails. Returns its errno, or 0.

    It leaves the number of steps taken in `count[0]`, where a KeyboardInterrupt cannot lose it.
    """

def rename_with(folder_fd: int, old_name: bytes, new_name: bytes, flags: int, /) -> None:
    """Linux's renameat2, within one folder."""
