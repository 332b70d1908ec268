"""Chains with symlinks, volumes, holes, mixed encryption and references that multiply."""

import json
import os
import shlex
import shutil
from pathlib import Path

import pytest

import archiver
from archiver.packing.layer.references import ReferenceFinder
from archiver.reading.chain import budget
from archiver.sources.disk.contents import FileReader
from archiver.storage import raw
from tests.archiver.bases.nights import edit, flip, night, restored, state
from tests.helpers import noise, write_tree
from tests.in_process import run


@pytest.fixture(autouse=True)
def home(here):
    write_tree("home", {"a": noise(150_000), "b": "bee"})


def run_hint(result, **words):
    hint = shlex.split(result.err.split("`")[1])
    return run(*(words.get(word, word) for word in hint[1:]))


def test_a_night_on_a_symlink_outlives_the_link():
    os.mkdir("2025")
    archiver.pack("home", "2025/d1.hz")
    os.symlink("2025/d1.hz", "latest.hz")
    assert "its base is elsewhere" in night(2, base="latest.hz").warnings[0]
    os.remove("latest.hz")
    assert restored("d2.hz", base_dir="2025") == state()


@pytest.mark.parametrize("link", ["latest.hz", "latest.hz.001"])
def test_a_symlink_to_a_first_volume_stands_for_all(link):
    night(1, volume_size=65536, recovery=20)
    os.symlink("d1.hz.001", link)
    flip("d1.hz.002", 500)
    assert [run(command, link).code for command in ("test", "repair", "test")] == [4, 0, 0]
    assert not night(2, base=link).warnings
    os.remove(link)
    assert restored("d2.hz") == state()


@pytest.mark.parametrize("offset", [None, 1 << 30, 1 << 39])
def test_content_is_compared_without_reading_holes(offset):
    def write(at, data):
        with open("home/sparse", "r+b") as file:
            os.pwrite(file.fileno(), data, at)
            file.truncate(1 << 40)
        os.utime("home/sparse", (5, 5))

    Path("home/sparse").touch()
    write(1 << 30, b"old")
    night(1)
    if offset:
        write(offset, b"new")
    assert night(2, reread=True, dry_run=True).paths == (["home/sparse"] if offset else [])
    archiver.pack("home", "whole.hz")
    archiver.convert("whole.hz", "d2.hz", base="d1.hz")
    assert archiver.diff("whole.hz", "d2.hz") == []
    assert len(archiver.diff("d1.hz", "d2.hz")) == bool(offset)


@pytest.mark.parametrize(
    "command",
    [("pack", "-f", "home", "d1.hz"), ("remove", "d1.hz", "home/b")],
    ids=lambda command: command[0],
)
def test_a_neighbour_that_cannot_be_read_is_named(monkeypatch, command):
    night(1)
    night(2)
    real = raw.open_for_reading

    def refusing(path, *rest):
        if path == b"d2.hz":
            raise PermissionError(13, "Permission denied")
        return real(path, *rest)

    monkeypatch.setattr(raw, "open_for_reading", refusing)
    result = run(*command)
    assert (result.code, result.err.count("cannot read d2.hz")) == (0, 1)


def test_volumes_are_found_and_kept_behind_a_file_of_their_name():
    night(1, volume_size=65536, recipients=run("keygen", "key").out.strip())
    night(2, identities="key")
    assert run("pack", "home/b", "d1.hz").code == 0
    result = run("pack", "-f", "-i", "key", "--volume-size", "64K", "home", "d1.hz")
    assert (result.code, "builds on it" in result.err) == (1, True)
    assert restored("d2.hz", identities="key") == state()


def test_a_plain_night_above_an_encrypted_one_is_warned_of():
    night(1, recipients=run("keygen", "key").out.strip())
    assert not night(2, identities="key", no_encrypt=True).warnings
    assert "not encrypted" in night(3, identities="key").warnings[-1]


def test_the_hint_for_a_neighbour_in_volumes_works():
    night(1, volume_size=65536)
    night(2)
    command = ("pack", "-f", "home/b", "d1.hz")
    assert (run_hint(run(*command)).code, run(*command).code) == (0, 0)
    assert restored("d2.hz") == state()


@pytest.mark.slow
def test_the_hint_for_a_base_with_another_passphrase_works():
    write_tree(".", {"one": "first", "two": "second"})
    night(1, passphrase="first")
    night(2, passphrase="first")
    archiver.convert("d1.hz", "d1.hz", force=True, passphrase="first", new_passphrase="second")
    command = ("test", "--passphrase-file", "one", "d2.hz")
    assert (run_hint(run(*command), OLD="two", NEW="one").code, run(*command).code) == (0, 0)


def test_a_lone_volume_does_not_make_the_next_night_s_volumes_small():
    night(1, volume_size=1 << 30)
    write_tree("home", {"long": noise(500_000, 1)})
    night(2)
    assert [path.name for path in Path().glob("d2*")] == ["d2.hz.001"]


def crafted_nights(monkeypatch, *layers):
    """Packs one file again and again. Each layer is its runs from the start of the old one."""
    for number, runs in enumerate([[], *layers], 1):
        starts = [sum(runs[:count]) for count in range(len(runs) + 1)]

        def cut(finder, draft, runs=runs, starts=starts):
            entry = finder._base.tree.find(b"f")
            found = [(at, run, entry, 0) for at, run in zip(starts, runs, strict=False)]
            finder._remove(draft, [0, starts[-1]], found)

        monkeypatch.setattr(ReferenceFinder, "cut", cut)
        Path("f").write_bytes(b"a" * (starts[-1] or 64))
        os.utime("f", (number, number))
        base = f"d{number - 1}.hz" if runs else None
        archiver.pack("f", f"d{number}.hz", base=base, threads=1)


def test_references_that_multiply_are_refused_and_never_written(monkeypatch):
    layers = [1] * 200, [200] * 200
    crafted_nights(monkeypatch, *layers)
    monkeypatch.setattr(budget, "_FREE_EXTENTS", 1000)
    result = run("list", "d3.hz")
    assert (result.code, "too many entries and changes" in result.err) == (1, True)
    for number in (3, 2, 1):
        os.remove(f"d{number}.hz")
    crafted_nights(monkeypatch, *layers)
    assert run("cat", "d3.hz", "f").out == "a" * 40_000


def test_extents_that_are_freed_still_count_as_work(monkeypatch):
    crafted_nights(monkeypatch, [1] * 200, [200] * 200, *[[40_000]] * 3)
    monkeypatch.setattr(budget, "_FREE_EXTENTS", 80_000)
    assert [run("list", f"d{number}.hz").code for number in (4, 6)] == [0, 1]


def test_repair_says_that_it_leaves_the_bases_unchecked():
    night(1, recovery=10)
    edit("home/a", 9, b"new")
    night(2)
    assert ["Only this file" in run("repair", f"d{n}.hz").err for n in (1, 2)] == [False, True]


def test_a_dry_run_names_what_is_gone():
    night(1)
    os.remove("home/b")
    command = ("pack", "-n", "--base", "d1.hz", "home", "d2.hz")
    assert "Would mark as gone: home/b" in run(*command).err
    assert json.loads(run(*command, "--json").out)["removed"] == ["home/b"]


def test_a_night_among_its_sources_is_called_by_its_name():
    night(1)
    warnings = archiver.pack("home", "home/d2.hz", base="d1.hz").warnings
    assert "home/d2.hz: left out: it is the archive itself" in warnings


@pytest.mark.parametrize("step", ["__init__", "read_into"])
def test_the_summary_counts_the_versions_that_stay(monkeypatch, step):
    write_tree("home", {"d/one": "1", "d/two": "22"})
    first = night(1)
    shutil.rmtree("home/d")
    write_tree("home", {"d": noise(3 << 20), "a": noise(3 << 20, 1)})

    def fail(*_):
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(FileReader, step, fail)
    with pytest.raises(archiver.Incomplete) as caught:
        night(2)
    second = caught.value.summary
    assert archiver.diff("d1.hz", "d2.hz") == []
    assert (second.entries, second.content_bytes) == (first.entries, first.content_bytes)
