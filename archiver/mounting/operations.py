"""Answers the calls of FUSE. Importing this module loads libfuse: see `serving.load_fuse`."""

from __future__ import annotations

import errno
import os
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import mfusepy

from archiver.base.names import shown
from archiver.fs.failures import unforeseen
from archiver.mounting.tree import BLOCK_SIZE, MAX_NAME_SIZE
from archiver.reading.file import StoredFile
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import TypeVar

    from archiver.mounting.tree import Node, Tree
    from archiver.reading.store import SegmentStore

    Result = TypeVar("Result")

# mfusepy passes names as text. This encoding has one character for each byte, whatever the name.
ENCODING = "latin-1"

# From fuse_common.h and fuse.h.
_CAP_READDIRPLUS_AUTO = 1 << 14
_CAP_NO_OPEN_SUPPORT = 1 << 17
_READDIR_PLUS = 1
_FILL_DIR_PLUS = 2

_MAX_TARGET_SIZE = 4095  # libfuse would cut a longer one short
_MAX_BLOCKS = 1 << 54
_OPEN_FILES = 256
_DOTS = (b".", b"..")


class Operations:
    """The file system, in the form that mfusepy asks for. Its methods run one at a time."""

    use_ns = True

    def __init__(
        self,
        tree: Tree,
        store: SegmentStore,
        on_ready: Callable[[], None],
        on_failure: Callable[[HzError], None],
    ) -> None:
        self.tree = tree
        self._store = store
        self._on_ready = on_ready
        self._on_failure = on_failure
        self._needs_open = True
        self._file = lru_cache(_OPEN_FILES)(self._find_file)

    def init_with_config(self, connection: Any, _config: object) -> None:
        connection.want &= ~_CAP_READDIRPLUS_AUTO  # or only a folder's first entries get attributes
        self._needs_open = not connection.capable & _CAP_NO_OPEN_SUPPORT
        self._on_ready()

    def getattr(self, path: str, _handle: object = None) -> dict[str, int]:
        return self.tree.status(self._node(path))

    def readlink(self, path: str) -> str:
        target = self.tree.target(self._node(path))
        if len(target) > _MAX_TARGET_SIZE:
            raise mfusepy.FuseOSError(errno.ENAMETOOLONG)
        return target.decode(ENCODING)

    def open(self, _path: str, _flags: int) -> int:
        """After this refusal, the kernel opens and closes files by itself."""
        if not self._needs_open:
            raise mfusepy.FuseOSError(errno.ENOSYS)
        return 0

    def read(self, path: str, size: int, offset: int, _handle: object) -> bytes:
        return self._from_archive(path, lambda: self._file(path).read(offset, size))

    def lseek(self, path: str, offset: int, whence: int) -> int:
        """Only SEEK_DATA and SEEK_HOLE come here."""
        file = self._from_archive(path, lambda: self._file(path))
        found = file.next_data(offset) if whence == os.SEEK_DATA else file.next_hole(offset)
        if not 0 <= offset < file.size or (whence == os.SEEK_DATA and found == file.size):
            raise mfusepy.FuseOSError(errno.ENXIO)
        return found

    def listxattr(self, path: str) -> list[str]:
        return [name.decode(ENCODING) for name in self._attributes(path)]

    def getxattr(self, path: str, name: str) -> bytes:
        if (value := self._attributes(path).get(name.encode(ENCODING))) is None:
            raise mfusepy.FuseOSError(errno.ENODATA)
        return value

    def statfs(self, _path: str) -> dict[str, int]:
        return {
            "f_bsize": BLOCK_SIZE,
            "f_frsize": BLOCK_SIZE,
            "f_blocks": min(-(-self.tree.content_size // BLOCK_SIZE), _MAX_BLOCKS),
            "f_files": len(self.tree),
            "f_namemax": MAX_NAME_SIZE,
        }

    def readdir(self, path: bytes, offset: int, add: Callable[..., bool]) -> None:
        """Calls `add` with each name, its node and the next offset, until that has no more room."""
        folders = (self.tree.find(path), self.tree.find(path.rpartition(b"/")[0]))
        for position in range(offset, len(_DOTS)):
            if not add(_DOTS[position], folders[position], position + 1):
                return
        for name, node, rank in self.tree.children(path, max(offset - len(_DOTS), 0)):
            if not add(name, node, len(_DOTS) + rank):
                return

    def _node(self, path: str) -> Node:
        if not (node := self.tree.find(path[1:].encode(ENCODING))):
            raise mfusepy.FuseOSError(errno.ENOENT)
        return node

    def _find_file(self, path: str) -> StoredFile:
        return StoredFile(self._store, *self.tree.content(self._node(path)))

    def _attributes(self, path: str) -> dict[bytes, bytes]:
        node = self._node(path)
        return self._from_archive(path, lambda: self.tree.attributes(node))

    def _from_archive(self, path: str, fetch: Callable[[], Result]) -> Result:
        """Turns any failure to read the archive into EIO."""
        try:
            return fetch()
        except (HzError, OSError, MemoryError) as error:
            cause = error if isinstance(error, HzError) else unforeseen(error)
            name = shown(path[1:].encode(ENCODING))
            self._on_failure(HzError(f"cannot read {name}: {cause.message}", cause.hint))
            raise mfusepy.FuseOSError(errno.EIO) from None


class Session(mfusepy.FUSE):  # type: ignore[misc]
    """Mounts and serves. It adds what mfusepy does not pass on: holes, and READDIRPLUS."""

    def lseek(self, path: bytes, offset: int, whence: int, _info: object) -> Any:
        return self.operations.lseek(path.decode(ENCODING), offset, whence)

    def readdir_fuse_3(
        self, path: bytes, buffer: int, fill: Any, offset: int, _info: object, flags: int
    ) -> None:
        tree, fill_flags = self.operations.tree, _FILL_DIR_PLUS if flags & _READDIR_PLUS else 0

        def add(name: bytes, node: Node, next_offset: int) -> bool:
            status = mfusepy.c_stat()
            mfusepy.set_st_attrs(status, tree.status(node), use_ns=True)
            return not fill(buffer, name, status, next_offset, fill_flags)

        self.operations.readdir(path[1:], offset, add)
