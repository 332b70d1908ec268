from itertools import combinations

import pytest

from formats.protection import erasure
from tests.helpers import noise

_kernels = pytest.importorskip("formats.native._kernels")


def product(left, right):
    """Long multiplication, reduced by x^8 + x^4 + x^3 + x^2 + 1."""
    result = 0
    for bit in range(8):
        result ^= (right >> bit & 1) * left << bit
    for bit in reversed(range(8, 15)):
        result ^= (result >> bit & 1) * 0x11D << bit - 8
    return result


@pytest.fixture(params=["python", *_kernels.variants()])
def add_products(request):
    if request.param == "python":
        yield erasure.add_products_in_python
        return
    before = _kernels.variant()
    _kernels.use_variant(request.param)
    yield _kernels.add_products
    _kernels.use_variant(before)


def test_every_product_is_that_of_the_field(add_products):
    row = bytes(range(256)) + b"a tail for the careful loop"
    before = noise(256 * len(row))
    sums = bytearray(before)
    add_products(sums, row, bytes(range(256)))
    products = (product(factor, byte) for factor in range(256) for byte in row)
    assert sums == bytes(map(int.__xor__, before, products))


def test_the_kernel_refuses_sums_of_the_wrong_size():
    with pytest.raises(ValueError, match="one row of sums"):
        _kernels.add_products(bytearray(7), b"four", b"\1\2")


def test_parity_is_the_cauchy_sum_that_the_format_page_gives():
    cells = [bytes([byte]) for byte in noise(240)]
    expected = bytearray(12)
    inverses = {a: b for a in range(256) for b in range(256) if product(a, b) == 1}
    for row in range(12):
        for number, (byte,) in enumerate(cells):
            expected[row] ^= product(inverses[(255 - row) ^ number], byte)
    assert erasure.parity_of(cells, 1, 12) == expected


def test_any_rows_bring_back_as_many_cells():
    cells = [noise(40, seed) for seed in range(6)]
    parity = bytes(erasure.parity_of(cells, 40, 4))
    for count in range(1, 5):
        for lost in combinations(range(6), count):
            for rows in combinations(range(4), count):
                intact = [(n, cell) for n, cell in enumerate(cells) if n not in lost]
                kept = {row: parity[40 * row : 40 * row + 40] for row in rows}
                assert erasure.rebuild(lost, intact, kept) == [cells[n] for n in lost]
