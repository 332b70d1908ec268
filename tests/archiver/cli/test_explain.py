import itertools
import json
import math
import random
import re

import pytest

from archiver.cli import main
from tests.helpers import hz

SEVEN = "a=23,b=12,c=2,d=6,e=42,f=10,g=5"
SIX = "A=.30,B=.24,C=.20,D=.12,E=.10,F=.04"


def results(*args, code=0, **options):
    done = hz("explain", *args, "--json", **options)
    assert done.code == code, done.err
    return json.loads(done.out)


def report(*args, code=0, **options):
    """The report with each run of blanks as one space."""
    done = hz("explain", *args, **options)
    assert done.code == code, done.err
    return " ".join(done.out.split())


def column(result, key):
    return [symbol[key] for symbol in result["symbols"]]


def test_a_sentence_takes_73_bits_where_a_fixed_length_takes_88():
    result = results("--text", "im westen nichts neues")
    assert (len(result["symbols"]), result["total_bits"], len(result["encoded"])) == (11, 73, 73)
    shown = report("--text", "im westen nichts neues")
    for fact in ["11 symbols", "Cost 73 bits", "Information 71.84 bits", "Fixed length 88 bits"]:
        assert fact in shown


def test_a_text_gets_its_canonical_code_its_bits_and_its_entropy():
    result = results("--text", "aababcabcd")
    assert column(result, "length") == [1, 2, 3, 3]
    assert column(result, "code") == ["0", "10", "110", "111"]
    assert (result["total_bits"], result["encoded"]) == (19, "0010010110010110111")
    assert (result["kraft_sum"], result["table_bits"]) == (1, 7 + 4 * 8)
    assert "Entropy H 1.846" in report("--text", "aababcabcd")


def test_a_given_code_decodes_without_weights():
    args = ("--check", "a=1,b=01,c=001,d=000", "--decode", "1101101001101001000")
    assert report(*args).endswith(" aababcabcd")
    result = results(*args)
    assert result["decoded"] == "aababcabcd"
    assert (result["check"]["complete"], result["check"]["optimal"]) == (True, None)


def test_counts_give_lengths_merges_and_the_mean():
    result = results("--weights", SEVEN)
    assert column(result, "length") == [2, 4, 5, 4, 1, 4, 5]
    assert result["mean_length"] == 2.35
    assert [merge["sum"] for merge in result["merges"]] == [7, 13, 22, 35, 58, 100]
    assert "#2 d (6) + #1 (7) 13 10 12 13 23 42" in report("--weights", SEVEN)


def test_a_code_that_is_not_prefix_free_fails_and_names_the_pair():
    args = ("--weights", SEVEN, "--check", "a=01,b=010,c=00101,d=0011,e=1,f=011,g=00100")
    shown = report(*args, code=1)
    assert "not prefix-free `01` begins `010`" in shown
    assert "Kraft sum 1.125" in shown
    result = results(*args, code=1)
    assert (result["kraft_sum"], result["check"]["clashes"]) == (1.125, [["a", "b"], ["a", "f"]])


def test_probabilities_give_a_binary_and_a_padded_ternary_code():
    binary, ternary = results("--weights", SIX), results("--weights", SIX, "--arity", "3")
    assert (column(binary, "length"), binary["mean_length"]) == ([2, 2, 2, 3, 4, 4], 2.4)
    assert (ternary["mean_length"], ternary["padding"]) == (1.6, 1)
    assert ternary["entropy"] == pytest.approx(binary["entropy"] / math.log2(3))


def test_fibonacci_weights_give_a_lopsided_tree():
    result = results("--weights", "a=2,b=3,c=5,d=8")
    assert (column(result, "length"), result["total_bits"]) == ([3, 3, 2, 1], 33)


def test_shannon_fano_stands_beside_huffman():
    args = ("--weights", "a=15,b=7,c=6,d=6,e=5", "--shannon-fano")
    assert re.search("Huffman 87 bits .* Shannon-Fano 89 bits", report(*args))
    assert column(results(*args)["shannon_fano"], "code") == ["00", "01", "10", "110", "111"]


@pytest.mark.parametrize(("group", "mean"), [("1", "1.000"), ("2", "0.645"), ("3", "0.533")])
def test_groups_approach_the_entropy(group, mean):
    result = results("--weights", "a=9,b=1", "--group", group)
    assert (f"{result['mean_length']:.3f}", f"{result['entropy']:.3f}") == (mean, "0.469")
    assert f"Mean length L {mean}" in report("--weights", "a=9,b=1", "--group", group)


def test_one_symbol_gets_a_one_bit_code():
    result = results("--text", "aaa")
    assert (column(result, "code"), result["total_bits"], result["entropy"]) == (["0"], 3, 0)
    assert "only from two symbols up" in report("--weights", "a=1")


@pytest.mark.parametrize(
    ("args", "code", "cause"),
    [
        (["--text", ""], 2, "no symbols"),
        (["--weights", ""], 2, "no symbols"),
        (["--weights", "a=0"], 1, "no symbols"),
        (["/dev/null"], 1, "no symbols"),
        (["--weights", "a=1,b=-2"], 2, "symbol b: the weight `-2` is negative"),
        (["--weights", "a=1e999999"], 2, "more than 100 digits"),
        (["--weights", "a=1,b=2,c=3", "--group", "11"], 2, "more than 65,536"),
        (["--weights", "a=1e99,b=1e-99", "--group", "16"], 2, "too many digits for --group 16"),
        (["--weights", "a=1", "--group", "1000000000000"], 2, "--group must be from 1 to 16"),
        (["--weights", "a=1", "--arity", "1000000000000"], 2, "--arity must be from 2 to 36"),
        (["--weights", "a=1", "--arity", "0"], 2, "--arity must be from 2 to 36"),
        (["--text", "two", "words"], 2, "FILE does not go with --text"),
        ([], 2, "nothing to explain"),
        (["--decode", "01"], 2, "nothing to explain"),
        (["--weights", "a=1", "--adaptive"], 2, "--adaptive does not go with --weights"),
        (["--text", "ab", "--shannon-fano", "--arity", "3"], 2, "does not go with --arity"),
        (["--check", "a=0,b=2"], 2, "give --arity"),
        (["--text", "abc", "--decode", "01x"], 2, "`x` at position 3"),
        (["--check", "a=0,b=10", "--decode", "0101"], 1, "`1` is only the start"),
        (["--check", "a=0,b=10", "--decode", "011"], 1, "at bit 2, no code word begins with `11`"),
        (["no such file"], 1, "--text"),
    ],
)
def test_a_request_that_cannot_be_met_gets_one_clear_message(args, code, cause):
    done = hz("explain", *args)
    assert (done.code, done.out) == (code, "")
    assert cause in " ".join(done.err.split())


def test_equal_weights_are_merged_exactly_and_shallow_trees_first():
    # In floating point 0.1 + 0.7 is below 0.8, which would give the lengths 3, 3, 2, 1.
    assert column(results("--weights", "a=.1,b=.7,c=.8,d=.8"), "length") == [2, 2, 2, 2]


def test_a_symbol_of_weight_zero_gets_no_code_and_a_note():
    result = results("--weights", "a=1,b=0,c=1")
    assert column(result, "symbol") == ["a", "c"]
    assert "`b`" in result["notes"][0]


@pytest.mark.parametrize(
    ("codebook", "code", "complete", "optimal"),
    [
        ("a=1,b=01,c=00", 0, True, True),
        ("a=11,b=0,c=10", 0, True, False),
        ("a=1,b=01,c=001", 0, False, False),
        ("a=1,b=0", 1, True, False),
        ("a=1,b=0,c=0", 1, False, False),
    ],
)
def test_a_code_is_judged_for_the_weights(codebook, code, complete, optimal):
    verdict = results("--weights", "a=5,b=2,c=1", "--check", codebook, code=code)["check"]
    assert (verdict["complete"], verdict["optimal"]) == (complete, optimal)


def test_the_adaptive_bits_decode_in_another_run_that_knows_nothing_else():
    bits = results("--text", "süße Grüße", "--adaptive")["adaptive"]["encoded"]
    assert results("--adaptive", "--decode", bits)["decoded"] == "süße Grüße"
    assert f"Adaptive {len(bits)} bits" in report("--text", "süße Grüße", "--adaptive")


def test_a_long_file_is_counted_to_its_end(tmp_path):
    (tmp_path / "long").write_bytes(b"ab\xff" * 800_000 + b"a")
    result = results("long", cwd=tmp_path)
    assert column(result, "symbol") == ["a", "b", "\\xff"]
    assert column(result, "weight") == [800_001, 800_000, 800_000]
    assert column(results("long", "--group", "3", cwd=tmp_path), "weight") == [1, 800_000]
    assert "too long for --adaptive" in hz("explain", "long", "--adaptive", cwd=tmp_path).err


def test_standard_input_is_a_file_or_a_list_of_weights():
    assert results("-", stdin=b"aab")["total_bits"] == 3
    assert results("--weights", "@-", stdin=b"a 3\nb 4\n")["total_bits"] == 7


def test_weights_saved_by_a_spreadsheet_are_read(tmp_path):
    (tmp_path / "w.csv").write_text("Zeichen;Anteil\r\nä;0,75\r\nb;0,25\r\n", "utf-16", newline="")
    result = results("--weights", "@w.csv", cwd=tmp_path)
    assert (column(result, "symbol"), column(result, "weight")) == (["ä", "b"], [0.75, 0.25])


def test_a_large_alphabet_is_shortened_unless_all_is_asked_for(tmp_path):
    (tmp_path / "noise").write_bytes(random.Random(1).randbytes(20_000))
    lines = hz("explain", "noise", cwd=tmp_path).out.splitlines()
    assert len(lines) < 110
    assert max(map(len, lines)) <= 80
    everything = hz("explain", "noise", "-v", cwd=tmp_path).out
    assert all(f"\\x{byte:02x}" in everything for byte in range(0x80, 0x100))


def test_a_very_deep_tree_fits_the_terminal():
    weights = ",".join(f"s{n}={2**n}" for n in range(40))
    assert max(map(len, hz("explain", "--weights", weights).out.splitlines())) <= 80


def test_a_terminal_without_unicode_gets_a_drawing_in_ascii():
    shown = hz("explain", "--text", "aa ä", env={"PYTHONIOENCODING": "ascii"}).out
    assert set(re.findall(r"\\\w+", shown)) == {"\\x20", "\\xe4"}
    assert "+-0- a 2" in shown


def test_markup_and_control_characters_are_shown_as_text():
    done = hz("explain", "--weights", "[bold]=1,[/x]=2,\x1b[2J=3,:smile:=4,\u202e=5,\udcff=6")
    assert all(character.isprintable() for character in done.out.replace("\n", ""))
    for shown in ["[bold]", "[/x]", "\\x1b[2J", ":smile:", "\\u202e", "\\xff"]:
        assert shown in done.out


@pytest.mark.parametrize("source", [["--text", "abba"], ["--weights", "a=3,b=1"], []])
def test_any_two_flags_work_together_or_say_why_not(source, capsys):
    flags = [["--arity", "3"], ["--group", "2"], ["--adaptive"], ["--shannon-fano"]]
    flags += [["--check", "a=0,b=1"], ["--decode", "00"], ["--block", "0"]]
    for one, other in itertools.combinations(flags, 2):
        code = main(["explain", *source, *one, *other])
        out, err = capsys.readouterr()
        assert err.startswith("hz: ") if code else out and not err
