import json

import pytest

from tests.crafting import archive, file, folder, segment, unordered
from tests.in_process import run

ENTRIES = [
    folder("a"),
    folder("a/b"),
    file("a/b/c/deep.txt", b"1"),
    file("a/b/x", b"22"),
    file("a/y.txt", b"4444"),
    file("a.txt", b"8" * 8),
    file("implied/z", b"16" * 8),
]


@pytest.fixture(params=["sorted", "any order"])
def listed(request):
    data = archive(segment(*ENTRIES) if request.param == "sorted" else unordered(*ENTRIES[::-1]))
    return lambda *arguments: run("list", "-", *arguments, stdin=data).lines


@pytest.mark.parametrize(
    ("arguments", "paths"),
    [
        (["1"], "a a.txt implied"),
        (["1", "."], "a a.txt implied"),
        (["2"], "a a/b a/y.txt a.txt implied implied/z"),
        (["0", "a/b/"], "a/b"),
        (["1", "a/b"], "a/b a/b/c a/b/x"),
        (["1", "a", "a/b/c"], "a a/b a/b/c a/b/c/deep.txt a/y.txt"),
        (["1", "a/?"], "a/b a/b/c a/b/x"),
        (["0"], ""),
    ],
)
def test_levels_count_from_what_is_named(listed, arguments, paths):
    assert listed("--depth", *arguments) == paths.split()


def test_with_v_a_folder_has_the_size_of_all_that_it_holds(listed):
    def sizes(*arguments):
        return {line.split()[-1]: int(line.split()[2]) for line in listed("-v", *arguments)}

    assert sizes("--depth", "1") == {"a": 7, "a.txt": 8, "implied": 16}
    assert sizes("--depth", "1", "a", "-x", "x") == {"a": 5, "a/b": 1, "a/y.txt": 4}
    assert sizes()["a"] == 0


def test_an_implied_folder_is_a_folder_in_json(listed):
    last = json.loads(listed("--json", "--depth", "1")[-1])
    assert (last["path"], last["type"], last["size"]) == ("implied", "dir", 0)
