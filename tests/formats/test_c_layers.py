"""The C kernels form layers: no circle of includes or calls, among files or among folders."""

import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

NATIVE = Path(__file__).resolve().parents[2] / "formats" / "native"
COMMENT_OR_STRING = re.compile(r'/\*.*?\*/|//[^\n]*|(?<!#include )"(?:\\.|[^"\\\n])*"', re.DOTALL)
# A function with a body, or a variable with a value, that other files can link to.
DEFINITION = re.compile(
    r"^(?!static|typedef|extern|HZ_INLINE)\w[\w *]*?\b(hz_\w+)(?:\([^;{]*\)\s*\{|(?:\[\w*\])* =)",
    re.MULTILINE,
)
TYPE_NAME = re.compile(r"^(?:typedef (?:enum|struct|union) \{[^\n]*)?\} (hz_\w+);", re.MULTILINE)
CODE = {
    path.relative_to(NATIVE): COMMENT_OR_STRING.sub("", path.read_text())
    for path in NATIVE.rglob("*.[ch]")
}


def includes():
    for path, code in CODE.items():
        for name in re.findall(r'^#include "(.*)"', code, re.MULTILINE):
            yield path, (NATIVE / path.parent / name).resolve().relative_to(NATIVE)


def calls():
    sources = {path: code for path, code in CODE.items() if path.suffix == ".c"}
    defined = {name: path for path, code in sources.items() for name in DEFINITION.findall(code)}
    for path, code in CODE.items():
        # A header's declarations start in the first column, and call nothing.
        used = code if path in sources else re.sub(r"^\w[^{;]*;", "", code, flags=re.MULTILINE)
        for name in defined.keys() & re.findall(r"\bhz_\w+", used):
            yield path, defined[name]


def file_of(path):
    """A source and its header count as one."""
    return path.with_suffix("")


def folder_of(path):
    """The module's binding lies beside the shared headers, but is the top layer."""
    return path if path == Path("binding.c") else path.parent


def test_the_search_finds_includes_and_calls():
    assert (Path("frame/split.c"), Path("huffman/entropy.h")) in set(includes())
    assert (Path("frame/split.c"), Path("huffman/histogram.c")) in set(calls())
    assert (Path("match/levels.c"), Path("match/parse_fast.c")) in set(calls())


@pytest.mark.parametrize("unit", [file_of, folder_of])
def test_includes_and_calls_form_no_circle(unit):
    graph = defaultdict(set)
    for user, used in [*includes(), *calls()]:
        graph[unit(user)] |= {unit(used)} - {unit(user)}
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError


def test_no_two_types_have_one_name():
    homes = defaultdict(list)
    for path, code in CODE.items():
        for name in TYPE_NAME.findall(code):
            homes[name].append(path)
    assert homes["hz_range"] == [Path("transforms/transform.h")]
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
