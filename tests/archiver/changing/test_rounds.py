"""Whatever is changed, and however often, the archive equals the folder and stays small."""

import itertools
import os
import random
import shutil
from pathlib import Path

import pytest

import archiver
from archiver.changing.remap_repeats import RangeMap
from tests.archiver.changing.looking import (
    FRAME,
    all_decoded,
    assert_equals_folder,
    coded_frames,
    fresh_size,
    pack,
    size,
    update,
)
from tests.helpers import noise, prose, write_tree

pytestmark = pytest.mark.usefixtures("quick_folder")

TEXT = prose(400_000)


class Editor:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.clock = itertools.count(10**18, 10**9)

    def files(self):
        return sorted(p for p in Path("src").rglob("*") if p.is_file() and not p.is_symlink())

    def some_file(self):
        return self.rng.choice(self.files())

    def new_path(self):
        path = Path("src", self.rng.choice("bdfhkm"), f"{self.rng.getrandbits(40):010x}")
        path.parent.mkdir(parents=True, exist_ok=True)
        return path

    def content(self):
        """Parts of one text, so that files repeat each other, with parts of their own."""
        rng, parts = self.rng, []
        for _ in range(rng.choice([0, 1, 2, 4, 30])):
            start, length = rng.randrange(len(TEXT)), rng.randrange(9000)
            own = rng.choice([rng.randbytes(length // 2), bytes(length)])
            parts.append(rng.choice([TEXT[start : start + length], own]))
        return b"".join(parts)

    def add(self):
        self.new_path().write_bytes(self.content())

    def edit(self):
        path = self.some_file()
        data = path.read_bytes()
        cut = self.rng.randint(0, len(data))
        path.write_bytes(data[:cut] + self.content()[:3000] + data[cut + self.rng.randrange(999) :])
        os.utime(path, ns=(0, next(self.clock)))

    def delete(self):
        self.some_file().unlink()

    def copy(self):
        shutil.copy(self.some_file(), self.new_path())

    def rename(self):
        self.some_file().rename(self.new_path())

    def link(self):
        os.link(self.some_file(), self.new_path())

    def symlink(self):
        self.new_path().symlink_to("elsewhere")

    def chmod(self):
        self.some_file().chmod(self.rng.choice([0o600, 0o644, 0o755]))

    def sparse(self):
        with self.new_path().open("wb") as file:
            for _ in range(3):
                file.seek(self.rng.randrange(100_000), os.SEEK_CUR)
                file.write(self.content()[:40_000])

    def remove(self):
        path = self.some_file()
        update(delete=True)
        archiver.remove("a.hz", path)
        assert path.name.encode() not in all_decoded()
        path.unlink()

    def step(self):
        names = [
            "add",
            "edit",
            "edit",
            "delete",
            "copy",
            "rename",
            "link",
            "symlink",
            "chmod",
            "sparse",
            "remove",
        ]
        getattr(self, self.rng.choice(names))()


@pytest.mark.slow
def test_fifty_rounds_leave_the_archive_equal_to_the_folder_and_nearly_as_small():
    editor = Editor(seed=0)
    for _ in range(70):
        editor.add()
    pack("src", "a.hz")
    copied = 0
    for number in range(1, 51):
        before = coded_frames()
        for _ in range(editor.rng.randint(1, 3)):
            editor.step()
        update(delete=True)
        if number % 5 == 0:
            assert_equals_folder()
        copied += len(set(before) & set(coded_frames()))
    assert copied > 50 * len(before) / 4
    assert size() <= 1.1 * fresh_size()


def chain_of_repeats():
    """Each file begins with a part of the one before."""
    parts = [noise(30_000, seed) for seed in range(13)]
    files = {f"{n:02}": parts[n][-5000:] + parts[n + 1] + noise(29_000, 99 + n) for n in range(12)}
    return write_tree("src", files)


@pytest.mark.parametrize("level", [0, 3])
def test_a_small_change_leaves_the_other_frames_as_they_are(level):
    changed = chain_of_repeats() / "03"
    pack("src", "a.hz", level=level)
    before = coded_frames()
    changed.write_bytes(b"new" + changed.read_bytes())
    assert update() == ([], ["src/03"], [])
    assert len(before) >= 11
    assert len(set(before) - set(coded_frames())) <= 2
    assert_equals_folder()
    assert size() <= 1.01 * pack("src", "fresh.hz", level=level).archive_bytes


def test_a_segment_that_would_list_too_many_frames_is_packed_anew(monkeypatch):
    first = {f"a{n}": noise(8000, n) for n in range(8)}
    write_tree(
        "src", {**first, "b": noise(2 * FRAME), "c": first["a0"] + first["a7"] + TEXT[:50_000]}
    )
    pack("src", "a.hz")
    write_tree("src", {"a3": noise(60_000, 77)})
    monkeypatch.setattr("formats.container.limits.MAX_SOURCES", 1)
    update()
    assert_equals_folder()


@pytest.mark.parametrize("name", ["before", "zafter"])
@pytest.mark.parametrize("action", [shutil.copytree, os.rename])
def test_a_copied_or_renamed_folder_is_stored_once(action, name):
    write_tree("src/m", {f"{n}": noise(10_000 + 9000 * n, n) for n in range(10)})
    write_tree("src", {"c": noise(3 * FRAME, 50), "x": noise(3 * FRAME, 51)})
    before = pack("src", "a.hz").archive_bytes
    action("src/m", f"src/{name}")
    update()
    assert size() < 1.02 * before


def test_many_small_additions_leave_few_segments():
    write_tree("src", {"a": noise(2 * FRAME), "z": noise(2 * FRAME, 1)})
    pack("src", "a.hz")
    for number in range(12):
        update(write_tree("src", {f"m{number}": "x"}) / f"m{number}")
    assert len(coded_frames()) <= 5


def test_range_maps_follow_bytes_through_two_steps():
    first, second = RangeMap(), RangeMap()
    first.add(0, 10, None, 100)
    first.add(20, 10, None, 110)
    second.add(105, 10, "there", 0)
    assert list(first.then(second).parts(0, 30)) == [(5, 5, "there", 0), (20, 5, "there", 5)]
    assert first.covers(2, 8)
    assert not first.covers(2, 19)
