"""A Reed-Solomon erasure code over GF(256), with a Cauchy matrix.

A group is some cells of one size. Parity row r is the sum of each cell c times 1 / ((255 - r) + c).
Every square part of that matrix has an inverse, so any n rows bring back any n lost cells.
"""

from __future__ import annotations

from functools import cache

from formats.codec.frame import NATIVE
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping, Sequence

MAX_GROUP = 255  # cells and parity rows together


def _list_powers() -> bytes:
    powers = [1]
    while len(powers) < 255:
        powers.append(powers[-1] << 1 ^ (0x11D if powers[-1] & 0x80 else 0))
    return bytes(powers)


_POWERS = _list_powers()
_LOGARITHMS = {power: exponent for exponent, power in enumerate(_POWERS)}
_INVERSES = bytes([0, *(_POWERS[-_LOGARITHMS[number]] for number in range(1, 256))])


@cache
def _times(factor: int) -> bytes:
    """The table with which `bytes.translate` multiplies by this factor."""
    if not factor:
        return bytes(256)
    exponents = (_LOGARITHMS[factor] + _LOGARITHMS[number] for number in range(1, 256))
    return bytes([0, *(_POWERS[exponent % 255] for exponent in exponents)])


def _add(left: bytes | bytearray, right: bytes) -> bytes:
    return (int.from_bytes(left) ^ int.from_bytes(right)).to_bytes(len(right))


def add_products_in_python(sums: bytearray, row: bytes, factors: bytes, /) -> None:
    """The Python version of the kernel `add_products`."""
    for number, factor in enumerate(factors):
        place = slice(number * len(row), (number + 1) * len(row))
        sums[place] = _add(sums[place], row.translate(_times(factor)))


if NATIVE:
    from formats.native._kernels import add_products
else:
    add_products = add_products_in_python


def _factors(cell: int, rows: Iterable[int]) -> bytes:
    return bytes([_INVERSES[(255 - row) ^ cell] for row in rows])


def parity_of(cells: Iterable[bytes], size: int, rows: int) -> bytearray:
    """The parity rows, back to back. A cell shorter than `size` counts as ending in zeros."""
    sums = bytearray(rows * size)
    for number, cell in enumerate(cells):
        add_products(sums, cell.ljust(size, b"\0"), _factors(number, range(rows)))
    return sums


def rebuild(
    lost: Sequence[int], intact: Iterable[tuple[int, bytes]], parity: Mapping[int, bytes]
) -> list[bytes]:
    """Rebuilds the lost cells from all the others, and one parity row for each that is lost."""
    remainders = bytearray().join(parity.values())
    size = len(remainders) // len(lost)
    for number, cell in intact:
        add_products(remainders, cell.ljust(size, b"\0"), _factors(number, parity))
    # What remains of each row is the share of the lost cells alone.
    cells = bytearray(len(remainders))
    starts = range(0, len(cells), size)
    inverse = _invert([_factors(number, parity) for number in lost])
    for start, factors in zip(starts, inverse, strict=True):
        add_products(cells, bytes(remainders[start : start + size]), factors)
    return [bytes(cells[start : start + size]) for start in starts]


def _invert(matrix: list[bytes]) -> list[bytes]:
    """Gauss-Jordan elimination. No pivot of a Cauchy matrix is zero, so no rows are swapped."""
    size = len(matrix)
    rows = [row + bytes(n) + b"\1" + bytes(size - n - 1) for n, row in enumerate(matrix)]
    for n in range(size):
        pivot = rows[n].translate(_times(_INVERSES[rows[n][n]]))
        rows = [_add(row, pivot.translate(_times(row[n]))) for row in rows]
        rows[n] = pivot
    return [row[size:] for row in rows]
