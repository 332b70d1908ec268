"""Tells an input's format by its content."""

from __future__ import annotations

import re

from archiver.base.names import quoted
from archiver.sources.foreign import zip_directory
from archiver.sources.foreign.compression import STEP, compression_of
from archiver.sources.foreign.tar_reading import BLOCK_SIZE, EMPTY_BLOCK, is_tar
from archiver.sources.foreign.zip_parts import is_named_as_part
from formats import FORMAT_VERSION
from formats.container import foreign, records
from formats.lean_typing import TYPE_CHECKING, NamedTuple
from formats.protection import AGE_START

if TYPE_CHECKING:
    from archiver.storage.raw import RawInput


class Format(NamedTuple):
    container: str
    compression: str | None = None


HZ, TAR, ZIP = Format("hz"), Format("tar"), Format("zip")

# A record's head tells the offset that it was written at. Other bytes give 64 random bits.
_PLAUSIBLE_OFFSETS = range(1 << 44)


def format_of_input(raw: RawInput) -> Format:
    """Returns HZ for all that is no tar or zip. For a zip, it makes `raw` seekable."""
    sample = raw.peek(0, BLOCK_SIZE)
    compression = compression_of(sample)
    is_zip = sample.startswith(zip_directory.STARTS)
    is_hz = foreign.may_be_hz(sample) or sample.startswith(AGE_START)
    # A tar begins with a name, which may look like any magic number.
    if sample != EMPTY_BLOCK and is_tar(sample, strictly=bool(compression or is_zip or is_hz)):
        return TAR
    if compression:
        return Format("tar", compression)
    if not is_zip and (is_hz or foreign.identify(sample)):
        return HZ
    raw.make_seekable()
    if is_zip or is_named_as_part(raw.name) or _is_zip_after_header(raw, sample):
        return ZIP
    # An empty tar is all zeros, but so is the start of an hz archive that has lost a sector.
    return TAR if sample == EMPTY_BLOCK and not _has_hz_record(raw, 0, raw.size or 0) else HZ


def shell_word(name: bytes) -> str:
    """The input as a word of the command in a hint."""
    return "-" if name == b"standard input" else quoted(name)


def _is_zip_after_header(raw: RawInput, sample: bytes) -> bool:
    """Tells such a zip from an archive that holds one, and whose beginning is destroyed."""
    if not (end := zip_directory.find_end(raw)):
        return False
    if sample.startswith(zip_directory.PROGRAM_STARTS):
        return True
    size = raw.size or 0
    if end.zip_end != size and (sample.startswith(bytes(8)) or _ends_as_tar(raw)):
        return False
    return not (_has_hz_record(raw, 0, end.prefix_size) or _has_hz_record(raw, end.zip_end, size))


def _ends_as_tar(raw: RawInput) -> bool:
    return raw.read(max((raw.size or 0) - BLOCK_SIZE, 0), BLOCK_SIZE) == EMPTY_BLOCK


def _has_hz_record(raw: RawInput, first: int, end: int) -> bool:
    """Searches a range of the input for the head of a record of an hz archive."""
    for start in range(first, end, STEP):
        data = raw.read(start, min(STEP + records.HEAD_SIZE, end - start))
        for match in re.finditer(records.MARKER, data):
            head = data[match.start() : match.start() + records.HEAD_SIZE]
            for version in (1, FORMAT_VERSION):
                offset = records.sealed_for(head, start + match.start(), version)
                if offset is not None and offset in _PLAUSIBLE_OFFSETS:
                    return True
    return False
