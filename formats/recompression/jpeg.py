"""JPEG files to a smaller form, and back to the same bytes. docs/format-jpeg.md has the format.

The C kernels do the work, one call a part and without the GIL. Where they are missing, or with
HZ_KERNEL=python, nothing is recoded, and the reference rebuilds.
"""

import os
import re
from collections.abc import Sequence

from formats.errors import DamagedArchive, NeedsNewerHz

MAX_PART_SIZE = 32 << 20  # original bytes (HZ_JPEG_PART_MAX)
START_SIZE = 1024  # how much of a file `is_jpeg` looks at

# SOI, any fill bytes, and a marker that can open an image: a frame, a table, APPn or a comment.
_START = rb"\xff\xd8\xff+[\xc0-\xc2\xc4\xdb\xdd\xe0-\xef\xfe]"

# Rebuilding is far slower than copying, so recoding has to save size >> this.
_MIN_SAVING_SHIFT = 6

_UNKNOWN_KIND = -4  # of hz_status in native/common.h

_requested_kernel = os.environ.get("HZ_KERNEL", "")
try:
    from formats.native import _jpeg
except ImportError:
    NATIVE = False
else:
    NATIVE = _requested_kernel != "python"
    _jpeg.use_variant(_requested_kernel)


def is_jpeg(start: bytes) -> bool:
    """Say whether an image begins within the first START_SIZE bytes of a file."""
    return re.search(_START, start[:START_SIZE]) is not None


def recode(original: memoryview, file_sizes: Sequence[int]) -> bytes | None:
    """Return the recoded form of the files in `original`, or None if that does not pay.

    A file may be anything: what could not be rebuilt exactly stays in the result as it is.
    """
    if not NATIVE or len(original) > MAX_PART_SIZE:
        return None
    recoded = _jpeg.recode(original, tuple(file_sizes))
    pays = 0 < len(recoded) < len(original) - (len(original) >> _MIN_SAVING_SHIFT)
    return recoded if pays else None


def rebuild(recoded: memoryview, out: memoryview) -> None:
    """Fill `out`, whose length is the size of the original. `recoded` may be any bytes.

    Not all damage shows here, so the caller checks the result against a checksum.
    """
    if len(out) > MAX_PART_SIZE:
        raise DamagedArchive("a recompressed JPEG is too large")
    if not NATIVE:
        from formats.recompression.jpeg_reference import rebuild_part

        out[:] = rebuild_part(bytes(recoded), len(out))
        return
    status = _jpeg.rebuild(recoded, out)
    if status == _UNKNOWN_KIND:
        raise NeedsNewerHz(
            "a JPEG is recompressed in a way that this hz does not know", "Install a newer hz."
        )
    if status:
        raise DamagedArchive("a recompressed JPEG is malformed")
