def read_files(
    folder_fd: int,
    names: tuple[bytes, ...],
    out: memoryview,
    size_limit: int,
    avoided_inodes: tuple[int, int],
    /,
) -> bytes:
    """Reads the leading plain files back to back into `out`.

    Returns six native 64-bit integers for each: mode, seconds, nanoseconds, uid, gid, size.
    """

def take_steps(
    root_fd: int,
    temporary_name: bytes,
    steps: tuple[tuple[int, bytes, int, int, int, int, int], ...],
    content: memoryview,
    /,
) -> tuple[int, int]:
    """Takes the leading steps, which `batches.Step` describes.

    Returns how many it took, and the errno that stopped it, or 0. After an error, the caller
    removes the temporary file.
    """

def rename_with(folder_fd: int, old_name: bytes, new_name: bytes, flags: int, /) -> None:
    """Linux's renameat2, within one folder."""
