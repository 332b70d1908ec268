"""The layers together, as the commands meet them."""

import io
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

import archiver
from scripts.bench.damage import DAMAGE, overwritten
from tests.helpers import environment, hz, hz_ok, noise, write_tree
from tests.in_process import SOURCES, read, regular_files, run

pytestmark = pytest.mark.usefixtures("tree")

KEYS = ("-i", "key", "--passphrase-file", "pass")
ENCRYPTION = [(), ("--recipients-file", "key.pub"), ("--passphrase-file", "pass")]
RECOVERY = ("--recovery", "5")


def packed(*flags, source="src"):
    return run("pack", *flags, source, "-").data


@pytest.mark.parametrize(
    ("encryption", "recovery", "place"),
    list(product(ENCRYPTION, [0, 5], ["a.hz", "-", "a.hz.001"])),
)
def test_every_command_reads_every_combination(tree, encryption, recovery, place):
    volumes = ("--volume-size", "50K") if place.endswith("1") else ()
    flags = (*encryption, "--recovery", str(recovery), *volumes, "--json")
    made = run("pack", *flags, "src", place.removesuffix(".001"))
    sizes = [len(made.data)] if place == "-" else [*map(os.path.getsize, Path().glob("a.hz*"))]
    assert json.loads(made.err if place == "-" else made.out)["archive_bytes"] == sum(sizes)

    def ok(command, *args):
        result = run(command, place, *args, *KEYS, stdin=made.data)
        assert result.code == 0, result.err
        return result

    assert ok("list").lines == ["src", *tree]
    assert ok("cat", "src/noise").data == tree["src/noise"]
    assert json.loads(ok("test", "--against", ".", "--json").out)["archive_bytes"] == sum(sizes)
    ok("unpack", "out")
    ok("unpack", "salvaged", "--salvage")
    assert regular_files("out") == regular_files("salvaged") == tree
    assert len(ok("repair", "-").data) == sum(sizes)
    facts = json.loads(ok("info", "--json").out)
    found = [facts[key] for key in ("encrypted", "recovery_percent", "volumes", "archive_bytes")]
    assert found == [bool(encryption), recovery, len(sizes), sum(sizes)]
    if encryption == ENCRYPTION[1] and recovery:
        assert json.loads(ok("stats", "--json").out)["files"] == len(tree)
        ok("explain", "--block", "0", "--json")


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("encryption", ENCRYPTION[:2], ids=["plain", "encrypted"])
def test_damage_is_told_salvaged_and_repaired_without_a_key(tree, damage, encryption):
    intact = packed(*encryption, *RECOVERY)
    damaged = DAMAGE[damage](intact)
    assert read("test", damaged, *KEYS, source="pipe").code == 4
    result = read("test", damaged, *KEYS)
    assert (result.code, "can mend it: run `hz repair a.hz`" in result.err) == (4, True)
    result = run("unpack", "--salvage", "a.hz", "out", *KEYS)
    assert (result.code, "none is lost" in result.err, regular_files("out")) == (4, True, tree)
    assert read("repair", damaged, "-", source="pipe").data == intact
    os.chmod("a.hz", 0o640)
    assert json.loads(run("repair", "--json", "a.hz").out)["repaired"]
    assert (Path("a.hz").read_bytes(), os.stat("a.hz").st_mode & 0o777) == (intact, 0o640)


@pytest.mark.parametrize("source", SOURCES)
def test_a_test_notices_any_changed_byte_of_the_recovery_data(source):
    plain, intact = packed(source="src/z"), packed(*RECOVERY, source="src/z")
    assert intact.startswith(plain)
    for at in range(len(plain), len(intact), 13):
        assert read("test", overwritten(intact, at, 1), source=source).code == 4


def test_beyond_repair_nothing_is_written_and_salvage_is_no_worse():
    write_tree(".", {"big/a": noise(4_100_000), "big/b": noise(200_000, 1), "big/c": "kept"})
    size, intact = len(packed("-0", source="big")), packed("-0", *RECOVERY, source="big")
    damaged = overwritten(intact, 100_000, 1_000_000)
    assert "more than hz repair can mend" in read("test", damaged).err
    before = regular_files(".")
    for output in ([], ["new.hz"], ["-"]):
        result = run("repair", "a.hz", *output)
        assert (result.code, "beyond repair" in result.err, result.data) == (4, True, b"")
    assert regular_files(".") == before
    assert read("unpack", damaged, "with", "--salvage").code == 4
    assert read("unpack", damaged[:size], "without", "--salvage").code == 4
    assert regular_files("with") == regular_files("without") == {"big/c": b"kept"}


def test_an_intact_archive_is_left_alone_copied_or_stripped():
    intact = packed(*RECOVERY)
    assert "is intact" in read("repair", intact).err
    inode = os.stat("a.hz").st_ino
    assert not archiver.repair("a.hz").repaired and os.stat("a.hz").st_ino == inode
    codes = [run("repair", "a.hz", "b.hz", *force).code for force in ([], [], ["-f"])]
    assert (codes, Path("b.hz").read_bytes()) == ([0, 1, 0], intact)
    assert run("repair", "--strip", "a.hz").code == 0
    assert Path("a.hz").read_bytes() == packed()
    assert run("repair", "-", stdin=intact).code == 2


def test_without_recovery_data_nothing_is_called_a_repair():
    result = read("repair", overwritten(packed(), 5000, 1), "b.hz")
    assert (result.code, "no recovery data" in result.err, os.path.exists("b.hz")) == (4, 1, 0)


@pytest.mark.parametrize(
    "damage", [bytes, lambda data: data[:-200], lambda data: overwritten(data, 0, 30)]
)
def test_an_archive_is_not_repaired_into_one_that_it_holds(damage):
    write_tree(".", {"outer/inner.hz": packed("--recovery", "50", source="src/noise")})
    outer = damage(packed(source="outer"))
    assert read("repair", outer).code == (0 if damage is bytes else 4)
    assert Path("a.hz").read_bytes() == outer
    run("unpack", "--salvage", "a.hz", "out")
    assert "src/noise" not in regular_files("out")


def test_two_archives_in_one_file_are_not_repaired_into_one():
    joined = packed(*RECOVERY) + packed(*RECOVERY, source="src/z")
    assert (read("repair", joined).code, Path("a.hz").read_bytes()) == (4, joined)


def test_the_api_repairs_between_file_objects():
    stored, copy = io.BytesIO(), io.BytesIO()
    archiver.pack("src", stored, recovery=5)
    summary = archiver.repair(io.BytesIO(overwritten(stored.getvalue(), 0, 1)), copy)
    assert (summary.repaired, copy.getvalue()) == (True, stored.getvalue())
    for wrong in ({"recovery": 101}, {"recovery": "5"}, {"volume_size": -1}):
        with pytest.raises(archiver.HzError):
            archiver.pack("src", "a.hz", **wrong)


def test_without_the_kernels_the_bytes_are_the_same_and_are_repaired():
    slow = {"HZ_KERNEL": "python"}
    intact = hz_ok("pack", "-0", *RECOVERY, "src/noise", "-", env=slow).data
    assert intact == packed("-0", *RECOVERY, source="src/noise")
    assert hz("repair", "-", "-", stdin=overwritten(intact, 0, 5000), env=slow).data == intact


def test_an_archive_without_layers_loads_none():
    script = (
        "import sys, archiver.cli as c;"
        "assert c.main(['pack', 'src']) == c.main(['test', 'src.hz']) == 0; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], env=environment(), text=True)
    layers = ("nacl", "formats.protection.", ".recovery", ".volumes", ".encryption", "getpass")
    assert [name for name in loaded.split() if any(layer in name for layer in layers)] == []


def test_a_cut_archive_is_not_repaired_into_one_inside_whose_start_is_not_found():
    inner = packed("--recovery", "50", source="src/noise")
    write_tree(".", {"outer/inner.hz": overwritten(inner, 0, 30)})
    outer = packed("-l", "0", source="outer")[:-2000]
    assert (read("repair", outer).code, Path("a.hz").read_bytes()) == (4, outer)


@pytest.mark.parametrize("offset", [10, 30, 62, 300])
def test_much_inserted_near_the_start_is_not_taken_for_an_outer_archive(offset):
    intact = packed(*RECOVERY)
    result = read("repair", intact[:offset] + noise(500, 3) + intact[offset:])
    assert (result.code, Path("a.hz").read_bytes()) == (0, intact)


def test_an_archive_without_start_and_end_is_known_by_a_record_between():
    inner = packed("--recovery", "50", source="src/noise")
    write_tree(".", {"outer/a": noise(9 << 20, 7), "outer/inner.hz": inner})
    outer = overwritten(packed("-l", "0", source="outer")[:-2000], 0, 30)
    assert (read("repair", outer).code, Path("a.hz").read_bytes() == outer) == (4, True)
