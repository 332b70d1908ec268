from fractions import Fraction as F

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from archiver.explain.numerals import format_number
from archiver.explain.symbols import label, parse_symbol
from archiver.explain.weights import parse_file, parse_list
from formats.errors import HzError, UsageError

SHARES = {"a": F(1, 2), "b": F(3, 10), "é": F(1, 5)}


def read(text):
    return parse_file(text.encode(), "w.csv")[0]


@pytest.mark.parametrize(
    "text",
    [
        "a=0.5,b=.3,é=2e-1",
        "a=50%, b=30 %, é=20%,",
        "a=1/2 b=3/10 é=1/5",
        "a = 0,5; b = 0,3; é = 0,2",
        "'a'=0.5,\"b\"=30%,\\u00e9=0.2",
    ],
)
def test_a_list_gives_exact_fractions_however_it_is_written(text):
    assert parse_list(text) == SHARES


@pytest.mark.parametrize(
    ("text", "symbols"),
    [
        (",=1,==2, =3,;=4", [",", "=", " ", ";"]),
        ("a=1,,=2,\\=3", ["a", ",", "\\"]),
        ("'a,b'=1,\"x=y\"=2,' '=3", ["a,b", "x=y", " "]),
        (r"a\,b=1,x\=y=2,\n=3,\x20=4,\xff=5,\\=6", ["a,b", "x=y", "\n", " ", "\udcff", "\\"]),
        ("\"=1,'=2,␣=3,New York=4", ['"', "'", " ", "New York"]),
        ("5,3,2", ["a", "b", "c"]),
    ],
)
def test_any_character_can_be_a_symbol_in_a_list(text, symbols):
    assert list(parse_list(text)) == symbols


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a=1,a=2", "twice"),
        ("a=0,3,b=0,7", "cannot read"),
        ("a=1,b", "cannot read `b`"),
        ("a=,b=1", "missing"),
        ("a=nan,b=1", "not a number"),
        ("a=1/0", "divides by zero"),
        ("a=50%,b=50", "no % sign"),
        ("a=1e999999", "more than 100 digits"),
        ("a=1e-999999", "more than 100 digits"),
        ("a=1e" + "9" * 5000, "more than 100 digits"),
        ("a=" + "9" * 5000, "more than 100 digits"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_list_is_refused_with_its_cause(text, cause):
    with pytest.raises(UsageError, match=cause):
        parse_list(text)


@pytest.mark.parametrize(
    "text",
    [
        "a 0.5\nb 0.3\né 0.2",
        "a 0,5\n\xa0\nb 0,3\né 0,2\n",
        "a=0.5\rb=0.3\ré=0.2\r",
        "a: 50 %\nb: 30 %\ne\u0301: 20 %\n",
        "a, 0.5\nb, 0.3\né, 0.2\n",
        "symbol\tp\r\na\t0,5\r\nb\t0,3\r\né\t0,2\r\n",
        "sep=;\nZeichen;Häufigkeit;\na;50%;\nb;30%;\n;;\né;20,0%;\n",
        '"symbol","weight"\n"a","0,5"\n"b","0,3"\n"é","0,2"\n',
        "Exercise 3,\n,\nx,P(x)\na,0.5\nb,0.3\né,0.2\nTotal,1\n",
        "# from sheet 4\n\na 1/2\nb 3/10\né 1/5\n",
        "id,letter,frequency,remark\n1,a,0.5,vowel\n2,b,0.3,\n3,é,0.2,vowel\n",
        ",a,0.5\n,b,0.3\n,é,0.2\n",
        "  0.5 a\n  0.3 b\n  0.2 é\n",
        '{\r\n "a": 0.5,\r\n "b": "30%",\r\n "\\u00e9": 2e-1\r\n}',
        '[["a", 0.5], ["b", 0.3], ["é", 0.2]]',
        '[{"p": 0.5, "s": "a"}, {"p": 0.3, "s": "b"}, {"p": 0.2, "s": "é"}]',
        "Counter({'a': 0.5, 'b': 0.3, 'é': 0.2})\n",
        "| x | P(x) |\n|:-|-:|\n| a | 0.5 |\n| b | 0.3 |\n| é | 0.2 |\n",
        "x | P(x)\n:--|--:\na | 0.5\nb | 0.3\né | 0.2\n",
        "x|p\n- | -\na|0.5\nb|0.3\né|0.2\n",
        "letter  share\n------  -----\na       0.5\nb       0.3\né       0.2\n",
        "a\tb\té\n0,5\t0,3\t0,2\n",
        "| letter | a | b | é |\n|---|---|---|---|\n| p | 1/2 | 3/10 | 1/5 |\n",
        "a = 0.5, b = 0.3,\né = 0.2\n",
        "letter;percent;weight\na;50%;0,5\nb;30%;0,3\né;20%;0,2\n",
        "letter,share\n,(%)\na,50%\nb,30%\né,20%\n",
        "Survey,Result\nletter,share\na,50%\nb,30%\né,20%\n",
        "Sheet 12\n\na 0.5\nb 0.3\né 0.2\n",
        "character;1998\na;0,5\nb;0,3\né;0,2\n",
    ],
)
def test_a_file_reads_the_same_however_it_is_laid_out(text):
    assert read(text) == SHARES


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        (',,1\n",2\n#,3\n ,4\n;,5\n', {",": 1, '"': 2, "#": 3, " ": 4, ";": 5}),
        ('",",1\n"""",2\n" ",3\n', {",": 1, '"': 2, " ": 3}),
        ("# 1\n, 2\n= 3\n  4\n", {"#": 1, ",": 2, "=": 3, " ": 4}),
        ("      3  \n      1 7\n      2 a\n", {" ": 3, "7": 1, "a": 2}),
        ("      9 404\n12345678 200\n", {"404": 9, "200": 12345678}),
        ("   2 New York\n  14 Rome, GA\n", {"New York": 2, "Rome, GA": 14}),
        ('{" ": 1, "\\n": 2, "\\\\": 3}', {" ": 1, "\n": 2, "\\": 3}),
        ("letter,share,count\na,0.33,1\nb,0.67,2\n", {"a": 1, "b": 2}),
        ("{,1\n[,2\n-,3\n", {"{": 1, "[": 2, "-": 3}),
        ("1,5\n2,7\n", {"1": 5, "2": 7}),
        ("a;1.234.567\nb;1.200\n", {"a": 1234567, "b": 1200}),
        ("a;1 200\nb;1'300\n", {"a": 1200, "b": 1300}),
        ("a;1,200\nb;0,5\n", {"a": F(6, 5), "b": F(1, 2)}),
        ("a,1\nb,2\ntotal,9\n", {"a": 1, "b": 2, "total": 9}),
    ],
)
def test_awkward_symbols_and_numbers_in_a_file_are_read_as_meant(text, weights):
    assert read(text) == weights


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;1,200\nb;7\n", "line 1: `1,200` is ambiguous"),
        ("a;7\nb;1.200\n", "line 2: `1.200` is ambiguous"),
        ("page 1,30\npage 2,40\n", "line 1: .* is ambiguous"),
        ("a;0,5\nb;0.5\n", "mixed"),
        ("a,0,3\nb,0,7\n", "line 1: .* more than two columns"),
        ("a,1O\nb,2\n", "line 1: `1O` is not a number"),
        ("sun,NaN\nrain,2\n", "line 1: `NaN` is not a number"),
        ("word,count\nsun,many\nrain,2\n", "line 2: `many` is not a number"),
        ("sun\nrain,2\n", "line 1: `sun` has no weight"),
        ("a,1\nb,2\na,3\n", "line 3: `a` is already on line 1"),
        ('{"a": 1, "a": 2}', "item 2: `a` is already item 1"),
        ('{"a": 1,\n"b" 2}', "line 2: this is not valid JSON"),
        ('{"a": null}', "item 1 is not a symbol with a weight"),
        ("a,1\nb,-2\n", "line 2: the weight `-2` is negative"),
    ],
)
def test_a_faulty_or_ambiguous_file_is_refused_with_its_line(text, cause):
    with pytest.raises(HzError, match=cause):
        read(text)


def test_lines_that_are_passed_over_are_named():
    _, notes = parse_file(b"letter,n\na,1\nb,2\nSum,3\n", "w.csv")
    assert notes == [
        "Line 1, `letter,n`, was taken as a heading.",
        "Line 4, `Sum,3`, was taken as the total.",
    ]


def test_a_first_line_that_could_be_a_title_is_named():
    weights, notes = parse_file(b"space,18\ne,12\nt,9\n", "w.csv")
    assert weights["space"] == 18
    assert notes == ["Line 1, `space,18`, was taken as a symbol and its weight."]


@settings(derandomize=True, database=None)
@given(st.text(st.characters(exclude_categories=()) | st.sampled_from("␣ \\n\udcff"), min_size=1))
def test_a_label_is_printable_and_reads_back_as_its_symbol(symbol):
    assert label(symbol).isprintable()
    assert parse_symbol(f"<{label(symbol)}>") == f"<{symbol}>"


@pytest.mark.parametrize(
    ("value", "shown"),
    [(F(73), "73"), (F(9, 8), "1.125"), (F(26, 27), "26/27"), (F(2, 3**40), "≈1.645e-19")],
)
def test_a_number_is_shown_exactly_or_marked_as_rounded(value, shown):
    assert format_number(value) == shown


@pytest.mark.parametrize(
    "text",
    [
        "count,value\n5,1\n2,2\n1,3\n",
        '"Count","Name"\r\n"5","1"\r\n"2","2"\r\n"1","3"\r\n',
        "n,count\n1,5\n2,2\n3,1\n",
        "- 1: 5\n- 2: 2\n- 3: 1\n",
        "die\n1    5\n2    2\n3    1\nName: count, dtype: int64\n",
    ],
)
def test_symbols_that_are_numbers_are_told_from_their_counts(text):
    assert read(text) == {"1": 5, "2": 2, "3": 1}
