import shutil
import subprocess
from xml.etree import ElementTree

import pytest

from tests.helpers import hz

AWKWARD = '<b>&amp;=1,"=2,\\\\N=3,\x01=4,\udcff=5,-->=6'
AWKWARD_LABELS = {"<b>&amp;", '"', "\\\\N", "\\x01", "\\xff", "-->"}


def texts(svg):
    elements = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    return {"".join(element.itertext()) for element in elements}


def draw(folder, *args):
    return hz("explain", "--text", "aababcabcd", *args, cwd=folder)


def test_the_svg_shows_each_symbol_weight_and_code(tmp_path):
    assert draw(tmp_path, "--svg", "tree.svg").code == 0
    shown = texts((tmp_path / "tree.svg").read_bytes())
    assert {"a", "b", "c", "d", "4", "6", "10", "110", "111"} <= shown


def test_a_large_tree_is_drawn_whole():
    text = "".join(map(chr, range(0x4E00, 0x4F00)))
    assert set(text) <= texts(hz("explain", "--text", text, "--svg", "-").out)


def test_symbols_stay_text_in_the_svg():
    assert texts(hz("explain", "--weights", AWKWARD, "--svg", "-").out) >= AWKWARD_LABELS


@pytest.mark.skipif(not shutil.which("dot"), reason="needs Graphviz")
def test_symbols_stay_text_when_graphviz_draws_the_dot():
    dot = hz("explain", "--weights", AWKWARD, "--dot", "-").out
    drawn = subprocess.run(["dot", "-Tsvg"], input=dot.encode(), capture_output=True, check=True)
    assert texts(drawn.stdout) >= AWKWARD_LABELS


@pytest.mark.parametrize("flag", ["--svg", "--dot"])
def test_only_its_own_picture_is_replaced_unasked(tmp_path, flag):
    target = tmp_path / "tree"
    target.write_text("<svg>my drawing</svg>")
    refused = draw(tmp_path, flag, "tree")
    assert (refused.code, target.read_text()) == (1, "<svg>my drawing</svg>")
    assert "--force" in refused.err
    assert draw(tmp_path, flag, "tree", "--force").code == 0
    assert hz("explain", "--text", "second", flag, "tree", cwd=tmp_path).code == 0
    assert "second" in target.read_text()


@pytest.mark.parametrize("source", [["input"], ["--weights", "@input"]])
def test_the_input_is_never_replaced(tmp_path, source):
    (tmp_path / "input").write_text("a,1\n")
    assert hz("explain", *source, "--svg", "./input", "--force", cwd=tmp_path).code == 1
    assert (tmp_path / "input").read_text() == "a,1\n"


@pytest.mark.parametrize("args", [["--svg", "x", "--dot", "./x"], ["--svg", "-", "--json"]])
def test_two_results_cannot_share_one_place(tmp_path, args):
    assert draw(tmp_path, *args).code == 2
    assert not list(tmp_path.iterdir())
