"""Turns the system's errors into messages with the file, the cause and what to do."""

from __future__ import annotations

import errno
import os

from archiver.base.names import shown
from formats.errors import HzError

_MAKE_ROOM = "Free some space there, or choose another place."
_CHECK_PERMISSIONS = "Check the permissions of the file and of the folders above it."
_CHECK_PATH = "Check the spelling of the path."
_HINTS = {
    errno.ENOSPC: _MAKE_ROOM,
    errno.EDQUOT: _MAKE_ROOM,
    errno.EFBIG: "The file system or `ulimit -f` allows no file that large. Choose another place.",
    errno.EACCES: _CHECK_PERMISSIONS,
    errno.EPERM: _CHECK_PERMISSIONS,
    errno.EROFS: "Choose a place that can be written to.",
    errno.ENOENT: _CHECK_PATH,
    errno.ENOTDIR: _CHECK_PATH,
    errno.EISDIR: "Name a file, not a folder.",
    errno.EIO: "The device may be failing. Check the system log.",
    errno.EMFILE: "Raise `ulimit -n`, or use fewer threads.",
    errno.ENOMEM: "Use fewer threads or a lower level.",
}
# Made ahead, since there may be no memory for it when it is needed.
OUT_OF_MEMORY = HzError("out of memory", _HINTS[errno.ENOMEM])


def cause(error: OSError) -> str:
    text = error.strerror or str(error) or type(error).__name__
    return text[:1].lower() + text[1:]


def failure(action: str, path: bytes | str, error: OSError) -> HzError:
    message = f"cannot {action} {shown(path)}: {cause(error)}"
    return HzError(message, _HINTS.get(error.errno or 0, ""))


def require_writable(folder: bytes) -> None:
    """Raises the error that creating a file in the folder would give, for a dry run."""
    number = errno.EROFS if os.statvfs(folder).f_flag & os.ST_RDONLY else errno.EACCES
    if not os.access(folder, os.W_OK | os.X_OK, effective_ids=True):
        raise OSError(number, os.strerror(number))


def unforeseen(error: OSError | MemoryError) -> HzError:
    """Explains an error that no `Attempt` has caught."""
    if isinstance(error, MemoryError):
        return HzError(OUT_OF_MEMORY.message, OUT_OF_MEMORY.hint)
    if isinstance(error.filename, str | bytes):
        return failure("use", error.filename, error)
    return HzError(cause(error), _HINTS.get(error.errno or 0, ""))


class Attempt:
    """A context in which any OSError becomes "cannot ACTION PATH: cause"."""

    def __init__(self, action: str, path: bytes | str) -> None:
        self._action = action
        self._path = path

    def __enter__(self) -> None:
        pass

    def __exit__(self, _type: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, OSError):
            raise failure(self._action, self._path, error) from error
