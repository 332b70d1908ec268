"""The format's one checksum: 64-bit XXH3."""

from xxhash import xxh3_64 as RunningChecksum
from xxhash import xxh3_64_intdigest

_WORTH_RELEASING = 32 << 10  # to hand the GIL over takes longer than to hash less


def checksum(data: bytes | bytearray | memoryview, seed: int = 0) -> int:
    if len(data) < _WORTH_RELEASING:
        return xxh3_64_intdigest(data, seed)
    # Every version of xxhash releases the GIL in `update`; not so in its one-shot functions.
    running = RunningChecksum(seed=seed)
    running.update(data)
    return running.intdigest()


__all__ = ["RunningChecksum", "checksum"]
