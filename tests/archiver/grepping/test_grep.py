import os
import subprocess
import sys

import pytest

import archiver
from formats.container import catalog
from tests import crafting
from tests.crafting import archive, file, segment, unordered
from tests.helpers import HZ, environment, hz, noise, write_tree
from tests.in_process import run

LONG = b"".join(b"line %d of many\n" % number for number in range(1, 5001))


@pytest.fixture(autouse=True)
def packed(here):
    files = {"a.txt": "Needle\nneedle a[0]\nhay", "bin": b"\0needle", "copy": LONG, "empty": ""}
    write_tree("s", files | {"long": LONG, "é.md": "CAFÉ\n"})
    os.link("s/a.txt", "s/z")
    os.symlink("needle", "s/link")
    archiver.pack("s", "a.hz", frame_size=16 << 10)


@pytest.mark.parametrize(
    ("arguments", "lines"),
    [
        (["needle"], ["s/a.txt:needle a[0]", "s/bin: binary file matches", "s/z:needle a[0]"]),
        (["-n", "^hay$"], ["s/a.txt:3:hay", "s/z:3:hay"]),
        (["-il", "NEEDLE"], ["s/a.txt", "s/bin", "s/z"]),
        (["-lF", "--", "a[0]"], ["s/a.txt", "s/z"]),
        (["-i", "^ca.é$"], ["s/é.md:CAFÉ"]),
        (["-ci", "needle", "--only", "s/z", "--only", "e*"], ["s/empty:0", "s/z:2"]),
        (["-n", "e 4999 ", "-x", "copy"], ["s/long:4999:line 4999 of many"]),
        (["a[0]"], []),
        (["-l", "a[[]0"], ["s/a.txt", "s/z"]),
        (["-l", "^hay$\nCAF"], ["s/a.txt", "s/z", "s/é.md"]),
    ],
)
def test_the_flags_are_greps(arguments, lines):
    result = run("grep", *arguments, "a.hz")
    assert (result.lines, result.code, result.err) == (lines, 0 if lines else 1, "")


@pytest.mark.parametrize("threads", ["1", "3"])
def test_no_line_is_lost_between_frames(threads):
    numbered = list(enumerate(LONG.decode().splitlines(), 1))
    expected = [f"s/{name}:{n}:{line}" for name in ("copy", "long") for n, line in numbered]
    assert run("grep", "-n", "-T", threads, r"^line \d+ of many$", "a.hz").lines == expected


def test_several_archives_are_named_and_a_failure_spares_the_others():
    piped = archive(segment(file("p", b"hay")))
    result = run("grep", "-l", "hay", "gone.hz", "-", "a.hz", stdin=piped)
    assert result.lines == ["-:p", "a.hz:s/a.txt", "a.hz:s/z"]
    assert result.code == 1 and "gone.hz" in result.err


def test_a_chosen_path_must_be_in_one_of_the_archives():
    piped = archive(segment(file("p", b"hay")))
    assert run("grep", "-l", "hay", "--only", "p", "-", "a.hz", stdin=piped).code == 0
    result = run("grep", "-l", "hay", "--only", "p", "--only", "typo", "-", "a.hz", stdin=piped)
    assert (result.code, result.lines) == (1, ["-:p"]) and "matches typo" in result.err


def test_superseded_and_failed_files_are_not_searched_but_their_copies_are():
    first = unordered(crafting.shared("a", b"x old"), file("f", b"x", flags=catalog.FAILED))
    last = unordered(crafting.copy("b", 5, (0, 0)), file("a", b"x new", flags=catalog.SUPERSEDES))
    assert run("grep", "x", "-", stdin=archive(first, last)).lines == ["b:x old", "a:x new"]


def test_a_match_in_a_file_that_changed_while_it_was_packed_is_exit_3():
    result = run("grep", "x", "-", stdin=archive(segment(file("a", b"x", flags=catalog.CHANGED))))
    assert (result.code, result.lines) == (3, ["a:x"]) and "it changed" in result.err


def test_damage_is_exit_4_even_after_a_match():
    data = bytearray(archive(segment(file("a", b"hay")), segment(file("b", noise(900)))))
    data[crafting.extents(data)[1].body + 100] ^= 1
    result = run("grep", "hay", "-", stdin=bytes(data))
    assert (result.code, result.lines) == (4, ["a:hay"]) and "is damaged" in result.err


@pytest.mark.parametrize(
    "pattern", ["a(", "[[:alpha:]]", "[^[:digit:]]", "a[b[:space:]]", "a{99999999999}"]
)
def test_a_bad_pattern_is_wrong_usage(pattern):
    result = run("grep", pattern, "a.hz")
    assert result.code == 2 and "add -F" in result.err


def test_the_key_is_given_as_identity():
    key = run("keygen", "key").out.split()[-1]
    archiver.pack("s", "secret.hz", recipients=[key])
    result = hz("grep", "-il", "--identity", "key", "café", "secret.hz")
    assert (result.code, result.lines) == (0, ["s/é.md"])


@pytest.mark.slow
def test_one_huge_line_takes_bounded_memory():
    with archiver.Writer("huge.hz") as writer, writer.open("line") as line:
        for _ in range(400):
            line.write(b"abcdefgh" * (1 << 17))
        line.write(b"needle")
    report = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", report, *HZ, "grep", "-c", "-T2", "needle", "huge.hz"]
    count, kilobytes = subprocess.check_output(command, env=environment()).split()
    assert count == b"line:1" and int(kilobytes) < 250_000
