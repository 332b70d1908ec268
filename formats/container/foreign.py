"""Recognises other formats by their first bytes, to tell someone what a file seems to be."""

from __future__ import annotations

import re

from formats.container.records import MAGIC

SAMPLE_SIZE = 512
# An .lzma file has no magic number. These are the usual properties, the size of the dictionary,
# a size that is unknown or under 1 TiB, and the first byte of the range coder.
LZMA_HEADER = rb"(?s)\x5d\0...(\xff{8}|.{5}\0{3})\0"

_UNZIP, _TAR = "unzip", "tar -xf"
# The pattern of the first bytes, what the file is, and the command that opens it.
_SIGNATURES = (
    (rb"PK(\x03\x04|\x05\x06|\x07\x08|00PK)", "a zip archive", _UNZIP),
    (rb"\x1f\x8b", "a gzip file", "gzip -d"),
    (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", "a zstd file", "zstd -d"),
    (rb"\xfd7zXZ\0", "an xz file", "xz -d"),
    (LZMA_HEADER, "an LZMA file", "xz -d"),
    (rb"BZh", "a bzip2 file", "bzip2 -d"),
    (rb"\x04\x22\x4d\x18|\x02\x21\x4c\x18", "an lz4 file", "lz4 -d"),
    (rb"LZIP", "an lzip file", "lzip -d"),
    (rb"\x89LZO\0", "an lzop file", "lzop -d"),
    (rb"\x1f\x9d", "a .Z file of compress", "zcat"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "7z x"),
    (rb"Rar!\x1a\x07", "a RAR archive", "unrar x"),
    (rb"07070[127]|\xc7\x71", "a cpio archive", "bsdtar -xf"),
    (rb"!<arch>\n", "an ar archive", "ar x"),
    (rb"-----BEGIN AGE ENCRYPTED FILE", "an age file in ASCII armor", "age -d"),
    (rb"(?s).{257}ustar", "a tar archive", _TAR),
)
_READ_BY_CONVERT = ("gzip -d", "zstd -d", "xz -d", "bzip2 -d")
_OTHER_DECOMPRESSORS = ("lz4 -d", "lzip -d", "lzop -d", "zcat")


def may_be_hz(sample: bytes) -> bool:
    """Whether it begins with hz's magic number. One or two wrong bytes there count as damage."""
    return bool(sample) and sum(map(int.__ne__, sample, MAGIC)) <= min(2, len(sample) // 4)


def identify(sample: bytes) -> tuple[str, str] | None:
    """Returns what the file seems to be, and the command that opens it."""
    for pattern, description, command in _SIGNATURES:
        if re.match(pattern, sample):
            return description, command
    return None


def hint(name: str, command: str, *, is_encrypted: bool = False) -> str:
    """Says how to open a file. `name` is a word of a shell command, `command` from `identify`."""
    stem = re.fullmatch(r"([\w./+-]*?\w)(?:\.tar)?\.(?!hz$)\w+", name)
    new = f"{stem[1] if stem else 'NEW'}.hz"
    if is_encrypted or name.rstrip("'").endswith(".age"):
        return f"Decrypt it first: `age -d -o PLAIN {name}`, with `-i` if it needs a key."
    if command in _OTHER_DECOMPRESSORS:
        source = "" if name == "-" else f" < {name}"
        return f"If it holds a tar, run `{command}{source} | hz convert - {new}`."
    if command in _READ_BY_CONVERT:
        if not re.search(r"(?i)\.(tar\.\w+|t[gxl]z|tbz2?|tzst)'?$", name):
            return f"Open it with {command}. If it holds a tar, `hz convert` reads it too."
        command = _TAR
    if command in (_TAR, _UNZIP):
        return f"Run `hz convert {name} {new}`, or open it with {command}."
    return f"Open it with {command}."
