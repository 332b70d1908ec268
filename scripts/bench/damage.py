"""The kinds of damage that five percent of recovery data mend. The tests use them too."""

import random
from collections.abc import Callable

_SECTOR = 4096


def overwritten(data: bytes, start: int, size: int) -> bytes:
    """Every byte of the stretch changes."""
    changed = data[start : start + size].translate(bytes([*range(1, 256), 0]))
    return data[:start] + changed + data[start + size :]


def _burst(where: float) -> Callable[[bytes], bytes]:
    return lambda data: overwritten(data, int(len(data) * 0.96 * where), -(-len(data) // 25))


def _sectors(data: bytes) -> bytes:
    count = len(data) // _SECTOR
    damaged = bytearray(data)
    for number in random.Random(0).sample(range(count), -(-count // 200)):
        damaged[number * _SECTOR : (number + 1) * _SECTOR] = bytes(_SECTOR)
    return bytes(damaged)


DAMAGE: dict[str, Callable[[bytes], bytes]] = {
    "4% at the start": _burst(0),
    "4% in the middle": _burst(0.5),
    "4% at the end": _burst(1),
    "0.5% of the sectors": _sectors,
    "last 2% cut off": lambda data: data[: -len(data) // 50],
    "3 bytes inserted": lambda data: data[: len(data) // 3] + b"new" + data[len(data) // 3 :],
    "1,000 bytes dropped": lambda data: data[: len(data) // 3] + data[len(data) // 3 + 1000 :],
}
