"""What a comparison finds."""

from __future__ import annotations

from typing import NamedTuple

# The coding of content that no frame holds: repeats, copies of whole files, and hard links.
REPEATS = "repeats"
ZSTD_LONG = "zstd-long"  # zstd with long-distance matching


class Method(NamedTuple):
    name: str  # "hz", "zstd" or ZSTD_LONG
    level: int
    size: int
    pack_seconds: float
    unpack_seconds: float
    window_log: int = 0  # of ZSTD_LONG

    @property
    def label(self) -> str:
        """The method as its command would be typed."""
        if self.name == ZSTD_LONG:
            return f"zstd -{self.level} --long"
        return f"{self.name} -{self.level}"


class FileType(NamedTuple):
    """The files with one suffix. `packed_bytes` is an estimate, as files share blocks."""

    name: bytes
    files: int
    input_bytes: int
    packed_bytes: int


class Coding(NamedTuple):
    """The content that went into one kind of block, or REPEATS, and what those blocks take."""

    name: str
    input_bytes: int
    packed_bytes: int

    @property
    def saved_bytes(self) -> int:
        return self.input_bytes - self.packed_bytes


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
    codings: list[Coding]  # those that were used, the largest input first
    parts: dict[str, int]  # of an archive's size; empty if the subject is no archive

    def ratio(self, size: int) -> float:
        return self.input_bytes / size if size else 0.0

    def method(self, name: str, level: int) -> Method:
        return next(method for method in self.methods if method[:2] == (name, level))

    @property
    def rival(self) -> Method:
        """zstd at the level that competes, with long-distance matching if that is smaller."""
        rivals = [m for m in self.methods if m.name != "hz" and m.level == self.rival_level]
        return min(rivals, key=lambda method: method.size)

    @property
    def repeated_bytes(self) -> int:
        return sum(coding.input_bytes for coding in self.codings if coding.name == REPEATS)

    def with_size(self, level: int, size: int) -> Stats:
        """Gives hz at that level the size of an archive that really exists."""
        methods = [m._replace(size=size) if m[:2] == ("hz", level) else m for m in self.methods]
        return self._replace(methods=methods)
