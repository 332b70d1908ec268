"""Encodes and decodes frames. docs/format-frames.md has the format.

The C kernels do the work, one call a frame and without the GIL. Where they are missing, or with
HZ_KERNEL=python, the reference takes their place. HZ_KERNEL may also name a CPU variant.
"""

import os

from formats.buffers import allocate
from formats.errors import DamagedArchive, HzError, NeedsNewerHz, UsageError

# By level. Small frames keep every core busy; large ones find matches from further back.
_FRAME_MIB = (4, 8, 8, 8, 8, 16, 16, 16, 32, 32, 32)
_BWT_LEVEL = 10
# Up to here LZ77 takes about as much as the content. The rest of a workspace is space for
# the transforms' worst case, of which even large tables touch a third.
_LAST_SMALL_LEVEL = 3
_LARGE_CONTENT = 4 << 20
# The kernel counts its progress in the first 32 bits of its workspace.
_IDLE = memoryview(bytes(4))

# What the kernels' negative statuses mean (hz_status in native/common.h).
_UNKNOWN_KIND = -4
_NEEDS_WORKSPACE = -5
_DAMAGE = {
    -1: "a frame ends too early",
    -2: "a table is not a complete prefix code",
    -3: "a block is malformed",
}

_requested_kernel = os.environ.get("HZ_KERNEL", "")
try:
    from formats.native import _kernels
except ImportError:
    NATIVE = False
else:
    NATIVE = _requested_kernel != "python"
    if _requested_kernel in _kernels.variants():
        _kernels.use_variant(_requested_kernel)


def kernel_name() -> str:
    """Name the CPU variant in use, or "python" for the reference."""
    return _kernels.variant() if NATIVE else "python"


def frame_size(level: int) -> int:
    """Return how much content a frame should hold at this level."""
    return _FRAME_MIB[level] << 20


def frame_bound(content_size: int) -> int:
    """Return the buffer size that encoding needs, which no frame of hz exceeds (hz_frame_bound)."""
    return content_size + min(content_size, 256 << 10) + 8192


class FrameEncoder:
    """Encodes frames at one level. It reuses its workspace, so each thread needs its own."""

    def __init__(self, level: int) -> None:
        if level and not NATIVE:
            raise UsageError(
                f"level {level} needs the C kernels",
                "Use level 0, or install hz again on a machine with a C compiler.",
            )
        self._level = level
        self._workspace = memoryview(b"")
        self._progress = _IDLE
        self._is_code = False

    @property
    def position(self) -> int:
        """How many bytes of the content `encode` has done so far, or 0 while it is not running.

        Any thread may read it. Without the kernels it stays 0.
        """
        return self._progress.cast("I")[0]

    def encode(self, content: memoryview, out: memoryview) -> int:
        """Write the frame to `out` and return its size. `content` is only read."""
        if not NATIVE:
            from formats.codec.reference import encode_frame

            frame = encode_frame(bytes(content))
            out[: len(frame)] = frame
            return len(frame)
        if len(self._workspace) < _kernels.encoder_workspace_size(self._level, len(content)):
            needed = _kernels.encoder_workspace_size(self._level, _round_up(len(content)))
            is_small = self._level <= _LAST_SMALL_LEVEL
            self._workspace = allocate(needed, dense_size=len(content) if is_small else None)
        self._workspace[: len(_IDLE)] = _IDLE
        self._progress = self._workspace[: len(_IDLE)]
        try:
            size = _kernels.encode_frame(content, out, self._level, self._workspace)
        finally:
            self._progress = _IDLE
        # Each kind of data touches other pages of the workspace, and they would add up. Machine
        # code, which takes a whole copy for its filters, shows in the frame's first byte.
        was_code = self._is_code
        if len(content) >= _LARGE_CONTENT:  # and so no catalog, which comes between two frames
            self._is_code = out[0] > 0
        if self._level == _BWT_LEVEL or (was_code and not self._is_code):
            self._workspace = memoryview(b"")
        return size


class FrameDecoder:
    """Decodes frames of any level. It reuses its workspace, so each thread needs its own."""

    def __init__(self) -> None:
        self._workspace = memoryview(b"")

    def decode(self, frame: memoryview, out: memoryview) -> None:
        """Fill `out`, whose length is the size of the frame's content."""
        if not NATIVE:
            from formats.codec.reference import decode_frame

            out[:] = decode_frame(bytes(frame), len(out))
            return
        # Transforms need many times the memory, so that is taken only once one turns up.
        self._workspace = self._workspace or allocate(_kernels.decoder_workspace_size(0))
        status = _kernels.decode_frame(frame, out, self._workspace)
        if status == _NEEDS_WORKSPACE:
            needed = _kernels.decoder_workspace_size(_round_up(len(out)))
            # Columns and numbers touch a tenth of it, here and there. Only the Burrows-Wheeler
            # transform, which comes in large frames, gains from huge pages.
            is_small = len(out) <= frame_size(_LAST_SMALL_LEVEL)
            self._workspace = allocate(needed, dense_size=0 if is_small else None)
            status = _kernels.decode_frame(frame, out, self._workspace)
        if status:
            raise _failure(status)


def _round_up(content_size: int) -> int:
    """Return the size to make a workspace for, so that a slightly larger frame needs no new one."""
    step = 2 << 20 if content_size > 1 << 20 else 64 << 10
    return content_size + -content_size % step


def _failure(status: int) -> HzError:
    if status == _UNKNOWN_KIND:
        return NeedsNewerHz(
            "a frame uses a kind of block, stream or filter that this hz does not know",
            "Install a newer hz.",
        )
    return DamagedArchive(_DAMAGE[status])
