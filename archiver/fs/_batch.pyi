MAX_FILES: int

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

def write_files(
    folder_fd: int,
    temporary_name: bytes,
    files: tuple[tuple[bytes, int, int, int, int, int, bool], ...],
    content: memoryview,
    /,
) -> tuple[int, int]:
    """Creates files from (name, start, size, mode, seconds, nanoseconds, may_replace).

    Returns how many it created, and the errno that stopped it, or 0. After an error, the
    caller removes the temporary file.
    """

def rename_with(folder_fd: int, old_name: bytes, new_name: bytes, flags: int, /) -> None:
    """Linux's renameat2, within one folder."""
