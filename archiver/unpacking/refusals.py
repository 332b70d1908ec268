"""The errors that end an unpack, and those that cost only one entry."""

from __future__ import annotations

import errno
import os

from archiver.base.names import shown
from archiver.fs.atomic import UNSUPPORTED
from archiver.fs.failures import Attempt, failure, require_writable
from archiver.fs.folders import BLOCKED, OPEN_FOLDER, release
from formats.errors import HzError

# These cost one entry. Any other error, such as a full disk, would hit the next entry too.
ENTRY_ERRORS = UNSUPPORTED | {
    *BLOCKED,
    *(errno.ENAMETOOLONG, errno.EILSEQ, errno.ENOENT),  # its name, or its folder's, is refused
    *(errno.EACCES, errno.EROFS, errno.EMLINK),  # its folder takes nothing new
    *(errno.EBUSY, errno.ETXTBSY, errno.EXDEV, errno.EISDIR, errno.ENOTEMPTY),  # the old one stays
    *(errno.EFBIG, errno.EOVERFLOW, errno.EINTR),
}
IS_THE_ARCHIVE = "it would replace the archive that is being unpacked"


class Subtrees(dict[bytes, str]):
    """Gives paths a note, which holds for all that lies beneath them too."""

    def find(self, path: bytes) -> str | None:
        while self and path and path not in self:
            path = path.rpartition(b"/")[0]
        return self.get(path)


def location_in(root: bytes, path: bytes) -> bytes:
    return path if root == b"." else os.path.join(root, path)


def stop_if_fatal(root: bytes, path: bytes, error: OSError | None) -> None:
    if error and error.errno not in ENTRY_ERRORS and error.errno != errno.EEXIST:
        raise failure("restore", location_in(root, path), error) from error


def exists_error(path: bytes, more: int = 0) -> HzError:
    others = f", and so do {more:,} more" if more else ""
    return HzError(
        f"{shown(path)} already exists{others}",
        "Use --force to replace what exists, or --skip-existing to keep it.",
    )


def occupied_error(path: bytes) -> HzError:
    return HzError(
        f"{shown(path)} is a folder with content, and the archive has a file of that name",
        "Move the folder away, or leave the entry out with --exclude.",
    )


def refuse_if_unwritable(location: bytes) -> None:
    with Attempt("unpack into", location):
        require_writable(location)


def is_empty_folder(name: bytes, folder_fd: int) -> bool:
    fd = os.open(name, OPEN_FOLDER | os.O_NOFOLLOW, dir_fd=folder_fd)
    try:
        with os.scandir(fd) as listing:
            return next(listing, None) is None
    finally:
        release(fd)
