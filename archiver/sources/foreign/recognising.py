"""Tells an input's format by its content, and an output's by its name."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, NamedTuple

from archiver.base.names import shown
from archiver.sources.foreign.compression import BZIP2, GZIP, XZ, ZSTD, compression_of
from archiver.sources.foreign.tar_reading import BLOCK_SIZE, is_tar
from formats.container.records import MAGIC
from formats.errors import UsageError

if TYPE_CHECKING:
    from archiver.storage.raw import RawInput
    from archiver.storage.streams import Writable


class Format(NamedTuple):
    container: str
    compression: str | None = None


HZ, TAR, ZIP = Format("hz"), Format("tar"), Format("zip")

_SUFFIXES = {
    HZ: (b".hz", b".hz.age"),
    TAR: (b".tar",),
    ZIP: (b".zip",),
    Format("tar", GZIP): (b".gz", b".tgz"),
    Format("tar", BZIP2): (b".bz2", b".tbz2", b".tbz"),
    Format("tar", XZ): (b".xz", b".txz"),
    Format("tar", ZSTD): (b".zst", b".tzst"),
}
_ZIP_STARTS = (b"PK\3\4", b"PK\5\6", b"PK\7\x08")
_PROGRAM_STARTS = (b"#!", b"MZ", b"\x7fELF")  # of what extracts or runs the zip at its end


def format_of_input(raw: RawInput) -> Format:
    """What is nothing else counts as hz, whose reader will say what is wrong with it."""
    sample = raw.peek(0, BLOCK_SIZE)
    compression = compression_of(sample)
    # A tar begins with a name, which may look like any magic number.
    is_other = compression or sample.startswith((MAGIC, *_ZIP_STARTS))
    if is_tar(sample, strictly=bool(is_other)):
        return TAR
    if compression:
        return Format("tar", compression)
    if sample.startswith(_PROGRAM_STARTS):
        from archiver.sources.foreign.zip_reading import ends_as_zip

        raw.make_seekable()
        return ZIP if ends_as_zip(raw) else HZ
    return ZIP if sample.startswith(_ZIP_STARTS) else HZ


def format_of_output(target: bytes | Writable) -> Format | None:
    """None for a stream or a device, which has no name to tell by."""
    if not isinstance(target, bytes):
        return None
    for candidate, suffixes in _SUFFIXES.items():
        if target.lower().endswith(suffixes):
            return candidate
    is_special = os.path.exists(target) and not (os.path.isfile(target) or os.path.isdir(target))
    if is_special or target.startswith((b"/dev/stdout", b"/dev/fd/", b"/proc/self/fd/")):
        return None
    raise UsageError(
        f"the name {shown(target) or repr('')} does not say which format to write",
        "End it in .hz, .zip, .tar, .tar.gz, .tar.bz2, .tar.xz or .tar.zst.",
    )
