"""What a comparison finds."""

from __future__ import annotations

from typing import NamedTuple


class Method(NamedTuple):
    name: str  # "hz" or "zstd"
    level: int
    size: int
    pack_seconds: float
    unpack_seconds: float


class FileType(NamedTuple):
    """The files with one suffix. `packed_bytes` is an estimate, as files share blocks."""

    name: bytes
    files: int
    input_bytes: int
    packed_bytes: int


class Stats(NamedTuple):
    input_bytes: int
    files: int
    entropy_bits_per_byte: float
    level: int
    rival_level: int  # of zstd
    threads: int
    zstd_version: str
    methods: list[Method]
    types: list[FileType]  # the largest input first
    parts: dict[str, int]  # of an archive's size; empty if the subject is no archive

    def ratio(self, size: int) -> float:
        return self.input_bytes / size if size else 0.0

    def method(self, name: str, level: int) -> Method:
        return next(method for method in self.methods if method[:2] == (name, level))

    def with_size(self, level: int, size: int) -> Stats:
        """Gives hz at that level the size of an archive that really exists."""
        methods = [m._replace(size=size) if m[:2] == ("hz", level) else m for m in self.methods]
        return self._replace(methods=methods)
