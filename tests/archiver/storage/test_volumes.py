import os
import shutil
from pathlib import Path

import pytest

import archiver
from archiver.reading.reader import Reader
from scripts.bench.damage import overwritten
from tests.helpers import noise
from tests.in_process import regular_files, run

pytestmark = pytest.mark.usefixtures("tree")

KEY = ("-i", "key")
LAYERS = {
    "plain": {},
    "encrypted": {"recipients": "key.pub"},
    "recovery": {"recovery": 10},
    "both": {"recipients": "key.pub", "recovery": 10},
}


def volumes():
    return {path.name: path.read_bytes() for path in sorted(Path().glob("a.hz*"))}


def pack_into(count, **layers):
    size = archiver.pack("src", "size.hz", force=True, **layers).archive_bytes
    archiver.pack("src", "a.hz", volume_size=-(-size // count), force=True, **layers)
    assert len(volumes()) == count
    return volumes()


def test_joined_they_are_the_archive():
    archiver.pack("src", "whole.hz", recovery=5)
    assert run("pack", "--recovery", "5%", "--volume-size", "100KB", "src", "a.hz").code == 0
    found = volumes()
    assert [len(data) for data in found.values()][:-1] == [100_000] * 2
    assert list(found) == ["a.hz.001", "a.hz.002", "a.hz.003"]
    assert b"".join(found.values()) == Path("whole.hz").read_bytes()
    assert "name a.hz.001" in run("list", "a.hz.002").err
    with Reader(b"a.hz") as reader:
        assert reader.protection()[3:] == (5, 100_000, 3)


@pytest.mark.parametrize("layers", LAYERS)
@pytest.mark.parametrize("number", [1, 2, 4])
def test_a_missing_volume_is_named_and_is_damage(layers, number):
    pack_into(4, **LAYERS[layers])
    os.remove(f"a.hz.00{number}")
    for command in (["list"], ["test"], ["cat", "src/z"], ["unpack", "--salvage", "out"]):
        result = run(command[0], "a.hz", *command[1:], *KEY)
        assert (result.code, f"a.hz.00{number} is missing" in result.err) == (4, True), result.err


def test_any_one_of_twenty_is_rebuilt():
    intact = pack_into(20, **LAYERS["both"])
    for name in intact:
        os.remove(name)
        assert run("repair", "a.hz.001").code == 0
        assert volumes() == intact


@pytest.mark.parametrize("damage", [lambda data: data[:-999], lambda data: b"new" + data])
@pytest.mark.parametrize(("count", "number"), [(2, 1), (2, 2), (3, 1), (3, 3)])
def test_a_volume_of_another_length_is_repaired(damage, count, number):
    intact, path = pack_into(count, recovery=10), Path(f"a.hz.00{number}")
    path.write_bytes(damage(path.read_bytes()))
    assert (run("test", "a.hz").code, run("repair", "a.hz").code) == (4, 0)
    assert volumes() == intact


@pytest.mark.parametrize("new", LAYERS)
@pytest.mark.parametrize("old", LAYERS)
@pytest.mark.parametrize("spare", [0, 1000])
def test_stale_volumes_after_the_last_are_no_part_of_it(tree, old, new, spare):
    Path("old").write_bytes(noise(900_000, 5))
    size = archiver.pack("src", "size.hz", **LAYERS[new]).archive_bytes + spare
    archiver.pack("old", "a.hz", volume_size=size, **LAYERS[old])
    stale = volumes()
    archiver.pack("src", "a.hz", volume_size=size, force=True, **LAYERS[new])
    assert list(volumes()) == ["a.hz.001"]
    for name in list(stale)[1:]:
        Path(name).write_bytes(stale[name])
    assert run("test", "a.hz", *KEY).code == run("repair", "a.hz", "copy.hz", *KEY).code == 0
    assert Path("copy.hz").read_bytes() == Path("a.hz.001").read_bytes()
    assert run("cat", "a.hz", "old", *KEY).code == 1
    result = run("unpack", "--salvage", "a.hz", "out", *KEY)
    assert (result.code, regular_files("out")) == (0, tree), result.err


@pytest.mark.parametrize("recipients", [None, "key.pub"])
def test_the_recovery_data_of_stale_volumes_does_not_mend_a_new_archive_away(recipients):
    stale = pack_into(20, recovery=20, recipients=recipients)
    archiver.pack("src/z", "a.hz", volume_size=1 << 20, force=True, recipients=recipients)
    for name in list(stale)[1:]:
        Path(name).write_bytes(stale[name])
    before = volumes()
    assert run("repair", "a.hz").code == (1 if recipients else 0)
    assert run("repair", "a.hz", *KEY).code == 0
    assert volumes() == before


def test_a_stale_volume_in_place_of_the_last_gives_no_old_content():
    Path("src/noise").write_bytes(noise(4_300_000))
    stale = pack_into(2, level=0)
    Path("src/noise").write_bytes(overwritten(noise(4_300_000), 0, 1))
    Path("src/z").write_bytes(b"the next")
    pack_into(2, level=0)
    Path("a.hz.002").write_bytes(stale["a.hz.002"])
    result = run("cat", "a.hz", "src/z")
    assert (result.code, result.data) == (4, b"")


def test_a_stale_volume_in_place_of_the_last_is_rebuilt():
    stale = pack_into(20, recovery=10)
    Path("src/z").write_bytes(b"the next")
    intact = pack_into(20, recovery=10)
    Path("a.hz.020").write_bytes(stale["a.hz.020"])
    assert run("test", "a.hz").code == 4
    assert run("repair", "a.hz").code == 0
    assert volumes() == intact


def test_an_earlier_archive_of_the_name_gives_way_only_to_force():
    for earlier in ("a.hz", "a.hz.007"):
        Path(earlier).write_text("earlier")
        os.chmod(earlier, 0o640)
        assert run("pack", "--volume-size", "1M", "src", "a.hz").code == 1
        assert volumes() == {earlier: b"earlier"}
        assert run("pack", "-f", "--volume-size", "1M", "src", "a.hz").code == 0
        assert (list(volumes()), os.stat("a.hz.001").st_mode & 0o777) == (["a.hz.001"], 0o640)
        os.remove("a.hz.001")
    Path("notes.001").write_text("no archive")
    assert run("pack", "-f", "--volume-size", "1M", "src", "notes").code == 1


def test_a_failure_leaves_the_old_volumes_and_nothing_else():
    pack_into(3)
    before = regular_files(".")
    result = run("pack", "-f", "--volume-size", "100", "src", "a.hz")
    assert (result.code, "more than 999 volumes" in result.err) == (1, True)
    assert run("pack", "--volume-size", "1M", "src", "-").code == 2
    assert regular_files(".") == before


def test_volumes_inside_a_source_are_left_out(tree):
    for _ in range(2):
        assert run("pack", "-f", "--volume-size", "20K", "src", "src/a.hz").code == 0
        assert run("list", "src/a.hz").lines == ["src", *tree]
    assert run("test", "src/a.hz", "--against", ".").code == 0


def test_whole_archives_that_happen_to_be_numbered_stay_apart():
    archiver.pack("src/z", "a.hz.001")
    archiver.pack("src/noise", "a.hz.002")
    shutil.copy("a.hz.002", "a.hz")
    assert [run("list", f"a.hz{end}").out for end in (".001", ".002")] == ["src/z\n", "src/noise\n"]
    assert run("pack", "-f", "src", "a.hz").code == 0
    assert len(volumes()) == 3


@pytest.mark.parametrize("layers", ["recovery", "both"])
def test_bytes_after_the_recovery_data_are_damage_and_cost_nothing(tree, layers):
    intact = pack_into(2, **LAYERS[layers])
    Path("a.hz.002").write_bytes(intact["a.hz.002"] + bytes(512))
    assert run("test", "a.hz", *KEY).code == 4
    assert (run("unpack", "--salvage", "a.hz", "out", *KEY).code, regular_files("out")) == (4, tree)
    assert (run("repair", "a.hz").code, volumes()) == (0, intact)


def test_stripping_removes_the_volumes_that_held_the_recovery_data():
    pack_into(8, recovery=100)
    Path("a.hz.009").write_text("not of this archive")
    archiver.pack("src", "bare.hz")
    assert run("repair", "--strip", "a.hz").code == 0
    os.remove("a.hz.009")
    assert b"".join(volumes().values()) == Path("bare.hz").read_bytes()


@pytest.mark.parametrize("damage", [lambda a, b: (a, b + bytes(512)), lambda a, b: (b, a)])
def test_a_repair_keeps_the_sizes_of_a_long_and_a_short_volume(damage):
    archiver.pack("src", "a.hz", recovery=10, volume_size=200_000)
    intact = volumes()
    for name, data in zip(intact, damage(*intact.values()), strict=True):
        Path(name).write_bytes(data)
    assert (run("repair", "a.hz").code, volumes()) == (0, intact)
