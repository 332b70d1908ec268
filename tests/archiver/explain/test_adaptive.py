import heapq
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from archiver.explain import adaptive
from formats.errors import HzError

seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)
texts = st.text("abcdefg", max_size=200) | st.text(st.characters(exclude_categories=()))


def bits_of(message, is_text=True):
    return "".join(step.word + step.spelling for step in adaptive.encode(message, is_text))


def least_cost(weights):
    heapq.heapify(weights)
    cost = 0
    while len(weights) > 1:
        joined = heapq.heappop(weights) + heapq.heappop(weights)
        heapq.heappush(weights, joined)
        cost += joined
    return cost


def test_the_code_words_are_those_worked_out_by_hand():
    steps = [(step.word, step.spelling) for step in adaptive.encode("aabbb", is_text=True)]
    assert steps == [("", "01100001"), ("1", ""), ("0", "01100010"), ("01", ""), ("01", "")]


@seeded
@given(texts)
def test_a_text_decodes_to_itself(text):
    assert adaptive.decode(bits_of(text), is_text=True) == text


@seeded
@given(st.binary(max_size=500))
def test_bytes_decode_to_themselves(data):
    message = data.decode("ascii", "surrogateescape")
    assert adaptive.decode(bits_of(message, is_text=False), is_text=False) == message


@seeded
@given(texts)
def test_after_each_symbol_the_tree_is_optimal_for_the_counts_so_far(text):
    tree, counts = adaptive.AdaptiveTree(), Counter()
    for symbol in text:
        tree.update(symbol)
        counts[symbol] += 1
        cost = sum(count * len(tree.word(seen)) for seen, count in counts.items())
        assert cost == least_cost([0, *counts.values()])


@pytest.mark.parametrize(
    ("bits", "reason"),
    [
        ("0110", "end in the middle"),
        ("01100001" + "0" + "01100001", "second time"),
        ("10000000", "UTF-8"),
    ],
)
def test_bits_that_the_coder_never_writes_are_refused(bits, reason):
    with pytest.raises(HzError, match=reason):
        adaptive.decode(bits, is_text=True)
