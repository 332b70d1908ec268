import itertools
import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from archiver.explain import source
from archiver.explain.checking import decode, judge
from archiver.explain.code import Code, entropy, huffman, shannon_fano

seeded = settings(derandomize=True, max_examples=80, deadline=None, database=None)
# Small weights give many ties, and large ones deep trees.
few_weights = st.lists(st.integers(1, 4) | st.integers(1, 1000), min_size=2, max_size=8)
many_weights = st.lists(st.integers(1, 10**6), min_size=2, max_size=60)
arities = st.integers(2, 5)


def source_of(weights):
    return source.from_weights({f"s{n}": Fraction(w) for n, w in enumerate(weights)}, "test")


def brute_force(weights, arity):
    """The least cost of any lengths that obey Kraft, and the least longest length at that cost."""
    ranked = sorted(weights, reverse=True)
    most = len(weights)
    return min(
        (sum(w * n for w, n in zip(ranked, lengths, strict=True)), lengths[-1])
        for lengths in itertools.combinations_with_replacement(range(1, most), most)
        if sum(arity ** (most - n) for n in lengths) <= arity**most
    )


def is_prefix_free(words):
    return not any(a.startswith(b) for a, b in itertools.permutations(words, 2))


@seeded
@pytest.mark.parametrize("arity", [2, 3, 4, 5])
@given(few_weights)
def test_cost_and_longest_code_are_as_low_as_brute_force_finds(arity, weights):
    coded = source_of(weights)
    code, _ = huffman(coded, arity)
    assert is_prefix_free(code.words.values())
    assert set("".join(code.words.values())) <= set("01234"[:arity])
    assert (code.cost(coded), code.longest) == brute_force(weights, arity)


@seeded
@given(many_weights, arities)
def test_cost_is_the_sum_of_the_inner_nodes_and_within_one_digit_of_the_entropy(weights, arity):
    coded = source_of(weights)
    code, merges = huffman(coded, arity)
    assert code.cost(coded) == sum(node.count for node in merges)
    shares = [weight / sum(weights) for weight in weights]
    expected = -sum(share * math.log(share, arity) for share in shares)
    assert entropy(coded, arity) == pytest.approx(expected)
    assert expected - 1e-9 <= code.mean_length(coded) < expected + 1


@seeded
@given(many_weights)
def test_shannon_fano_is_a_complete_prefix_code_that_never_beats_huffman(weights):
    coded = source_of(weights)
    fano = shannon_fano(coded)
    assert is_prefix_free(fano.words.values())
    assert fano.kraft_sum == 1
    assert fano.cost(coded) >= huffman(coded)[0].cost(coded)


@seeded
@given(many_weights)
def test_shannon_fano_cuts_where_the_halves_are_most_alike(weights):
    coded = source_of(weights)
    words = shannon_fano(coded).words
    zeros = sum(count for symbol, count in coded.counts.items() if words[symbol][0] == "0")
    heads = itertools.accumulate(sorted(weights, reverse=True))
    assert abs(2 * zeros - sum(weights)) == min(abs(2 * head - sum(weights)) for head in heads)


@seeded
@given(st.text(min_size=1), arities, st.integers(1, 3))
def test_a_text_decodes_to_itself(text, arity, group):
    coded = source.grouped(source.from_text(text), group)
    code, _ = huffman(coded, arity)
    assert "".join(decode(code.encode(coded), code)) == text


@seeded
@given(st.lists(st.text("01", min_size=1, max_size=4), min_size=1, max_size=7))
def test_the_verdict_agrees_with_comparing_every_pair(words):
    code = Code("Given", {str(n): word for n, word in enumerate(words)})
    verdict = judge(code, None, None)
    assert verdict.prefix_free == is_prefix_free(words)
    assert all(code.words[b].startswith(code.words[a]) for a, b in verdict.clashes)
    readable = all(f"{n:04b}".startswith(tuple(words)) for n in range(16))
    assert verdict.complete == (verdict.prefix_free and readable)


@seeded
@given(st.lists(st.binary(min_size=1), min_size=1), st.integers(1, 4))
def test_counts_do_not_depend_on_how_a_file_is_read(chunks, group):
    data = b"".join(chunks)
    pieces = [data[start : start + group] for start in range(0, len(data), group)]
    expected = {piece.decode("ascii", "surrogateescape"): pieces.count(piece) for piece in pieces}
    assert source.from_chunks(chunks, "test", group).counts == expected


def test_groups_of_words_keep_distinct_names():
    weights = dict.fromkeys(["a", "a+", "+a", "aa"], Fraction(1))
    assert len(source.grouped(source.from_weights(weights, "test"), 3).counts) == 64
