import pytest

from archiver.base.textfile import decode_text, split_lines
from formats.errors import HzError

ENCODINGS = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("text", ["a", "café.txt", "a 1\r\nb 2\r\n", "一日本語\n写真😀\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_reads_the_same_in_every_unicode_encoding(encoding, mark, text):
    assert decode_text((mark + text).encode(encoding), "list.txt") == text


def test_a_legacy_code_page_is_refused_with_its_line():
    with pytest.raises(HzError, match=r"list\.txt is not UTF-8: line 2 holds the byte 0xe9"):
        decode_text("a\r\ncafé\r\n".encode("cp1252"), "list.txt")


def test_file_names_keep_bytes_that_are_not_utf8():
    assert decode_text(b"caf\xe9\n", "list.txt", "surrogateescape") == "caf\udce9\n"


@pytest.mark.parametrize("data", [b"dir/a.txt\0dir/b.txt\0", b"abc\0def\0", bytes(16), b"ab\0"])
def test_nul_bytes_are_not_mistaken_for_utf16(data):
    with pytest.raises(HzError, match="holds NUL bytes"):
        decode_text(data, "list.txt", "surrogateescape")


def test_utf16_that_is_cut_short_is_refused():
    with pytest.raises(HzError, match="begins like UTF-16"):
        decode_text("abc".encode("utf-16")[:-1], "list.txt")


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("", []),
        ("a\nb\r\nc\rd", ["a", "b", "c", "d"]),
        ("a\n\nb\n", ["a", "", "b"]),
        ("a\x0bb\x0cc\x85d\u2028e\n", ["a\x0bb\x0cc\x85d\u2028e"]),
    ],
)
def test_lines_end_at_lf_crlf_and_cr_only(text, lines):
    assert split_lines(text) == lines
