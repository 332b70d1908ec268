"""Lists of paths and of patterns, as they are really saved."""

import os

import pytest

from archiver.base.lists import listed_paths, listed_patterns
from archiver.base.patterns import typed_rules
from tests.helpers import write_tree

pytestmark = pytest.mark.usefixtures("here")


def paths(text, warn=lambda _: None):
    return list(map(os.fsdecode, listed_paths(os.fsencode(text), "list", warn)))


@pytest.mark.parametrize(
    "text",
    [
        "  doc/my résumé\t\n \n",
        "\ufeff\ufeffdoc/my résumé\xa0\r\n\x1a",
        '"doc/my r\\303\\251sum\\303\\251"\n',
        'sep=;\r\n"doc/my résumé";;\r\n;;\r\n',
        "'doc/my résumé'",
        "\u201cdoc/my résumé\u201d",
        "doc/my\\ résumé ",
        '"doc\\my résumé"',
        "doc/my re\u0301sume\u0301",
        "doc\\my r\udce9sum\udce9\r\n",
        "# to keep\ndoc/my résumé  # the latest\r",
    ],
)
def test_a_path_is_found_however_it_was_saved(text):
    write_tree(".", {"doc/my résumé": ""})
    assert paths(text) == ["doc/my résumé"]


def test_a_line_that_names_a_file_is_that_file():
    names = ["a", "a ", '"a"', "a,", "a\r", " ", "# a", "é", "e\u0301", "\udce9"]
    write_tree(".", dict.fromkeys(names, ""))
    assert paths("\n".join(names)) == names


def test_each_line_that_is_not_taken_as_typed_gets_a_warning():
    write_tree(".", {"report": "", "notes": "", "exact": ""})
    warnings = []
    assert paths("report # 3\nexact\n\nnotes,\n# 4\n", warnings.append) == [
        "report",
        "exact",
        "notes",
    ]
    assert len(warnings) == 3
    assert all(
        line in said for line, said in zip(["report # 3", "notes,", "# 4"], warnings, strict=True)
    )


def test_a_line_that_names_nothing_is_kept_to_be_reported():
    assert paths('"gone" \r\n#draft#\n') == ['"gone" ', "#draft#"]


@pytest.mark.parametrize(
    "line",
    [
        "  *.clé\t",
        '"*.clé",,',
        "'src/*.clé'",
        "src\\*.clé",
        ".\\src\\a.clé",
        "*.clé  # keys",
        "*.cl\udce9",
    ],
)
def test_an_untidy_pattern_still_excludes_and_is_pointed_out(line):
    patterns, note = listed_patterns(os.fsencode(f"# first\n{line}\n"), "list")
    rules = typed_rules(patterns)
    assert rules.covers("src/a.clé".encode(), False)
    assert not rules.covers(b"src/a.c", False)
    assert "list, line 2" in note[0]


def test_gitignore_syntax_is_left_as_it_is():
    lines = [b"\\#a", b"b\\ ", b"c\\*", b"\\!d", b"e  ", b"# f, 'g'", b"h\\[1\\]", b" i"]
    write_tree(".", {" i": ""})
    assert listed_patterns(b"\n".join(lines), "list") == (lines, [])


def test_a_stray_backslash_is_not_the_root_folder():
    assert paths("\\\n\\etc\n") == ["\\", "\\etc"]


def test_a_windows_path_to_a_hidden_file_excludes_it():
    write_tree(".", {"app/.env": ""})
    assert typed_rules(listed_patterns(b"app\\.env\r\n", "list")[0]).covers(b"app/.env", False)


def test_a_remark_after_a_semicolon_excludes_nothing():
    assert not typed_rules(listed_patterns(b"; logs\n", "list")[0]).covers(b"logs", True)
