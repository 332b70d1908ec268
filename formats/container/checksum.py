"""The format's one checksum: 64-bit XXH3."""

from xxhash import xxh3_64 as RunningChecksum


def checksum(data: bytes | bytearray | memoryview, seed: int = 0) -> int:
    # Every version of xxhash releases the GIL in `update`; not so in its one-shot functions.
    running = RunningChecksum(seed=seed)
    running.update(data)
    return running.intdigest()


__all__ = ["RunningChecksum", "checksum"]
