"""Recognises other formats by their first bytes, to tell someone what a file seems to be."""

from __future__ import annotations

import re

SAMPLE_SIZE = 512

# offset, signature, what it is, what opens it
_SIGNATURES = (
    (0, b"PK\x03\x04", "a zip archive", "unzip"),
    (0, b"PK\x05\x06", "a zip archive", "unzip"),
    (0, b"\x1f\x8b", "a gzip file", "tar -xf or gzip -d"),
    (0, b"\x28\xb5\x2f\xfd", "a zstd file", "tar -xf or zstd -d"),
    (0, b"\xfd7zXZ\x00", "an xz file", "tar -xf or xz -d"),
    (0, b"BZh", "a bzip2 file", "tar -xf or bzip2 -d"),
    (0, b"\x04\x22\x4d\x18", "an lz4 file", "lz4 -d"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", "7z x"),
    (0, b"Rar!\x1a\x07", "a RAR archive", "unrar x"),
    (0, b"-----BEGIN AGE ENCRYPTED FILE", "an age file in ASCII armor", "age -d"),
    (257, b"ustar", "a tar archive", "tar -xf"),
)


def identify(sample: bytes) -> tuple[str, str] | None:
    """What the file seems to be, and the command that opens it."""
    for offset, signature, description, command in _SIGNATURES:
        if sample.startswith(signature, offset):
            return description, command
    return None


def hint(name: str, command: str) -> str:
    """`name` is the file as a word of a shell command, and `command` is from `identify`."""
    if not command.startswith(("tar", "unzip")):
        return f"Open it with {command}."
    stem = re.fullmatch(r"([\w./+-]*?\w)(?:\.tar)?\.(?!hz$)\w+", name)
    return f"Run `hz convert {name} {stem[1] if stem else 'NEW'}.hz`, or open it with {command}."
