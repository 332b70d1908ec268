"""Mounts a tree with libfuse 3, and serves it until it is unmounted."""

from __future__ import annotations

import errno
import os
import signal
import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec

from archiver.base.buffers import BufferPool
from archiver.base.names import quoted, shown
from archiver.fs.failures import Attempt
from archiver.reading.frame_cache import FrameCache, window_size
from formats.codec.limits import MAX_FRAME_SIZE
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.mounting.tree import Tree
    from archiver.reading.store import SegmentStore

_LIBRARIES = ("libfuse3.so.3", "libfuse3.so.4")
_INSTALL_FUSE = "Install the package fuse3, as with `sudo apt install fuse3`."
_DEVICE = "/dev/fuse"
_A_YEAR = 365 * 24 * 3600
_OPTIONS = {
    **dict.fromkeys(("ro", "nosuid", "nodev", "use_ino", "kernel_cache"), True),
    **dict.fromkeys(("entry_timeout", "attr_timeout", "negative_timeout"), _A_YEAR),
    "subtype": "hz",
    "foreground": True,
    # Python would run the calls in turn anyway, and one thread keeps one set of buffers.
    "nothreads": True,
}


def frame_cache() -> FrameCache:
    """Returns a larger cache than a command has: each program that reads is in another frame."""
    return FrameCache(window_size(MAX_FRAME_SIZE), BufferPool())


def load_fuse() -> None:
    """Loads mfusepy and libfuse, or says what is to be installed."""
    if sys.platform != "linux":
        raise HzError("cannot mount: that needs Linux", "Use `hz unpack --only` or `hz cat`.")
    if not find_spec("mfusepy"):
        raise HzError(
            "cannot mount: hz was installed without its extra `mount`",
            f"Run `{quoted(sys.executable)} -m pip install 'mfusepy>=3.1,<4'`.",
        )
    # Left to itself, mfusepy prefers libfuse 2, which cannot list a folder with its attributes.
    chosen = os.environ.get("FUSE_LIBRARY_PATH")
    for library in [chosen] if chosen else _LIBRARIES:
        os.environ["FUSE_LIBRARY_PATH"] = library
        with suppress(OSError, AttributeError):
            if import_module("mfusepy").fuse_version_major == 3:
                break
    else:
        raise HzError("cannot mount: libfuse 3 is not installed", _INSTALL_FUSE)
    if not os.path.exists(_DEVICE):
        raise HzError(
            f"cannot mount: there is no {_DEVICE}",
            f"Run `sudo modprobe fuse`. A container needs `--device {_DEVICE}`.",
        )


def require_empty_folder(folder: bytes) -> None:
    """A mount would hide what the folder holds, and that could be the archive itself."""
    if not os.path.lexists(folder) and not _is_dead_mount(folder):
        message = f"cannot mount on {shown(folder)}: there is no such folder"
        raise HzError(message, f"Run `mkdir -p {quoted(folder)}` first.")
    unmount = f"Run `fusermount3 -u {quoted(folder)}` first."
    if _is_dead_mount(folder):
        raise HzError(f"cannot mount on {shown(folder)}: an earlier mount there has died", unmount)
    with Attempt("mount on", folder), os.scandir(folder) as entries:
        if not any(entries):
            return
    if os.path.ismount(folder):
        raise HzError(f"cannot mount on {shown(folder)}: something is mounted there", unmount)
    raise HzError(f"cannot mount on {shown(folder)}: it is not empty", "Name an empty folder.")


def _is_dead_mount(folder: bytes) -> bool:
    try:
        os.statvfs(folder)  # unlike `stat`, it is never answered from the kernel's cache
    except OSError as error:
        return error.errno == errno.ENOTCONN
    return False


def serve(
    tree: Tree,
    store: SegmentStore,
    archive: bytes,
    folder: bytes,
    on_ready: Callable[[], None],
    on_failure: Callable[[HzError], None],
) -> None:
    """Returns once the folder is unmounted, which Ctrl-C, SIGTERM and SIGHUP also do."""
    from archiver.mounting.operations import ENCODING, Operations, Session

    is_mounted = False
    # libfuse and fusermount3 say what goes wrong on standard error, and nowhere else.
    complaints, stderr = os.memfd_create("complaints"), os.dup(2)
    working_folder = os.open(".", os.O_PATH)

    def ready() -> None:
        nonlocal is_mounted
        is_mounted = True
        os.dup2(stderr, 2)
        with suppress(OSError):
            os.fchdir(working_folder)  # libfuse has left it, and volumes are opened by their names
        for descriptor in (complaints, stderr, working_folder):
            os.close(descriptor)
        on_ready()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.SIG_DFL)  # libfuse handles only those
    name = archive.decode(ENCODING).replace("\\", "\\\\").replace(",", "\\,")
    operations = Operations(tree, store, ready, on_failure)
    mount_point = os.path.realpath(folder).decode(ENCODING)
    os.dup2(complaints, 2)
    try:
        with suppress(RuntimeError):  # a signal is an error too, for mfusepy
            Session(operations, mount_point, encoding=ENCODING, fsname=name, **_OPTIONS)
    finally:
        if not is_mounted:
            os.dup2(stderr, 2)
    if not is_mounted:
        said = os.pread(complaints, 4096, 0).strip().replace(b"\n", b"; ")
        raise HzError(
            f"cannot mount on {shown(folder)}: {shown(said) or 'FUSE gave no reason'}",
            f"It takes the package fuse3, and the right to write to {_DEVICE} and to the folder.",
        )
