"""Code lengths, canonical codes and tables."""

import heapq
import random
from fractions import Fraction
from itertools import combinations_with_replacement

import pytest

from formats.codec.bits import BitReader
from formats.codec.huffman import (
    canonical_codes,
    code_lengths,
    encode_table,
    read_table,
    table_bits,
)
from formats.native import _kernels

both_coders = pytest.mark.parametrize(
    "find_lengths", [code_lengths, _kernels.code_lengths], ids=["reference", "kernel"]
)


def kraft_sum(lengths):
    return sum(Fraction(1, 2**length) for length in lengths if length)


def cost(counts, lengths):
    return sum(count * length for count, length in zip(counts, lengths, strict=True))


def brute_force_cost(counts, limit):
    falling = sorted(counts, reverse=True)
    return min(
        cost(falling, lengths)
        for lengths in combinations_with_replacement(range(1, limit + 1), len(counts))
        if sum(1 << (limit - length) for length in lengths) <= 1 << limit
    )


def unlimited_cost(counts):
    heap, total = sorted(counts), 0
    while len(heap) > 1:
        merged = heapq.heappop(heap) + heapq.heappop(heap)
        heapq.heappush(heap, merged)
        total += merged
    return total


def fibonacci(size):
    numbers = [1, 1]
    while len(numbers) < size:
        numbers.append(numbers[-1] + numbers[-2])
    return numbers


def random_counts(rng, used):
    """From all alike, with many ties, to spread over five orders of magnitude."""
    spread = rng.choice([1, 3, 8, 12, 16])
    return [int(2 ** rng.uniform(0, spread)) for _ in range(used)]


def random_histogram(rng):
    used = rng.choice([2, 3, 255, 256, rng.randint(2, 256), rng.randint(2, 256)])
    counts = random_counts(rng, used) + [0] * (256 - used)
    rng.shuffle(counts)
    return counts


@both_coders
def test_lengths_cost_what_brute_force_finds_under_the_limit(find_lengths):
    rng = random.Random(1)
    for _ in range(400):
        counts = random_counts(rng, rng.randint(2, 10))
        limit = rng.randint((len(counts) - 1).bit_length(), 6)
        lengths = find_lengths(counts, limit)
        assert max(lengths) <= limit
        assert kraft_sum(lengths) == 1
        assert cost(counts, lengths) == brute_force_cost(counts, limit)


@both_coders
def test_a_limit_that_does_not_bind_costs_nothing(find_lengths):
    rng = random.Random(2)
    for _ in range(50):
        counts = [rng.randint(20, 100) for _ in range(rng.randint(2, 256))]
        assert cost(counts, find_lengths(counts, 11)) == unlimited_cost(counts)


@both_coders
def test_fibonacci_counts_stay_within_the_limit(find_lengths):
    assert find_lengths(fibonacci(12), 11) == [11, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1]
    assert cost(fibonacci(13), find_lengths(fibonacci(13), 7)) == brute_force_cost(fibonacci(13), 7)
    lengths = find_lengths(fibonacci(32), 11)
    assert max(lengths) == 11
    assert kraft_sum(lengths) == 1


@both_coders
def test_unused_symbols_get_no_code_and_a_lone_symbol_one_bit(find_lengths):
    assert find_lengths([0, 0], 11) == [0, 0]
    assert find_lengths([0, 9, 0], 11) == [0, 1, 0]


@both_coders
def test_more_symbols_than_codes_are_refused(find_lengths):
    with pytest.raises(ValueError, match="fit"):
        find_lengths([1] * 5, 2)


def test_the_kernel_breaks_ties_as_the_reference_does():
    rng = random.Random(3)
    for _ in range(1500):
        counts = random_histogram(rng)
        limit = rng.choice([8, 9, 10, 11, 11])
        assert _kernels.code_lengths(counts, limit) == code_lengths(counts, limit)


def test_canonical_codes_count_up_by_length_and_then_by_symbol():
    assert canonical_codes([3, 0, 1, 3, 2]) == [0b110, 0, 0b0, 0b111, 0b10]
    assert canonical_codes([2, 1, 2, 1, 2], arity=3) == [6, 0, 7, 1, 8]


def test_tables_come_back_as_they_were_sent():
    rng = random.Random(4)
    for _ in range(200):
        lengths = code_lengths(random_histogram(rng))
        reader = BitReader(encode_table(lengths) + b"\xff", 0)
        assert read_table(reader) == lengths
        assert reader.position == len(table_bits(lengths))
