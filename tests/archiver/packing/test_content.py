"""Whatever a file holds comes back exactly."""

import json
import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

from formats.codec.frame import frame_size
from tests.helpers import (
    HZ,
    environment,
    hz_ok,
    noise,
    peak_memory,
    prose,
    round_trip,
    snapshot,
    write_tree,
)

pytestmark = pytest.mark.usefixtures("here")

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30


def fibonacci_bytes():
    counts = [1, 1]
    while len(counts) < 24:
        counts.append(counts[-1] + counts[-2])
    return b"".join(bytes([value]) * count for value, count in enumerate(counts))


def small_cases():
    return {
        "empty": b"",
        "folder/": b"",
        "one": b"x",
        "repeated": b"\xee" * 100_000,
        "every value": bytes(range(256)),
        "fibonacci": fibonacci_bytes(),
        "text": prose(200_000),
    }


@pytest.mark.parametrize("level", range(11))
def test_degenerate_contents_come_back_at_every_level(level):
    write_tree("src", small_cases())
    round_trip("-l", level)


@pytest.mark.parametrize("name", small_cases())
def test_each_degenerate_content_comes_back_alone(name):
    write_tree("src", {name: small_cases()[name]})
    round_trip("-0")


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("difference", [-1, 0, 1])
def test_sizes_around_block_and_frame_boundaries_come_back(level, difference):
    frame = frame_size(level)
    text = prose(MIB) * (2 * frame // MIB + 1)
    sizes = [frame, 64 * KIB, 128 * KIB, 256 * KIB, MIB, 2 * frame]
    write_tree("src", {f"{n}": text[n : n + size + difference] for n, size in enumerate(sizes)})
    round_trip(f"-{level}")


@pytest.mark.parametrize("level", [0, 1, 3, 6, 9])
def test_random_bytes_grow_by_at_most_a_ten_thousandth_and_a_kibibyte(level):
    size = 9 * MIB if level < 6 else MIB
    write_tree("src", {"noise": noise(size)})
    round_trip(f"-{level}")
    assert os.path.getsize("a.hz") <= size * 1.0001 + KIB


@pytest.mark.parametrize("level", [1, 3, 6])
def test_random_text_of_four_letters_takes_two_bits_a_letter(level):
    write_tree("src", {"dna": noise(MIB).translate(b"ACGT" * 64)})
    round_trip(f"-{level}")
    assert os.path.getsize("a.hz") < 1.04 * MIB / 4


@pytest.mark.slow
def test_noise_tables_and_far_repeats_together_pack_in_300_mb():
    rng = random.Random(1)
    first = rng.randbytes(8 * MIB)
    with open("mixed", "wb") as file:
        for number in range(24):
            file.write(rng.randbytes(7 * MIB) if number else first)
            file.write(b"".join(b"%d,%d,UA\n" % (n, rng.randrange(999)) for n in range(5000)))
            file.write(first[: number % 4 * MIB] if number > 12 else b"")
    assert peak_memory("pack", "-T2", "mixed", "a.hz") < 300e6


@pytest.mark.slow
def test_a_file_of_zeros_over_4_gib_takes_the_usual_memory_both_ways():
    size = 4 * GIB + 12345
    with open("zeros", "wb") as file:
        file.write(b"start")
        file.seek(size - 3)
        file.write(b"end")
    # --reproducible reads the hole as ordinary zeros, which spares the disk.
    assert peak_memory("pack", "-T2", "--reproducible", "zeros", "a.hz") < 200e6
    assert peak_memory("test", "-T2", "a.hz") < 200e6
    with subprocess.Popen([*HZ, "cat", "a.hz", "zeros"], stdout=-1, env=environment()) as cat:
        assert subprocess.run(["cmp", "-", "zeros"], stdin=cat.stdout).returncode == 0
    assert cat.returncode == 0


def test_a_sparse_file_of_100_gib_is_sparse_again():
    data = noise(MIB // 2)
    with open("sparse", "wb") as file:
        for offset in (5 * GIB, 70 * GIB):
            file.seek(offset)
            file.write(data)
        file.truncate(100 * GIB)
    hz_ok("pack", "sparse", "a.hz", timeout=30)
    hz_ok("unpack", "a.hz", "out", timeout=30)
    status = os.stat("out/sparse")
    assert status.st_size == 100 * GIB
    assert status.st_blocks * 512 < 8 * MIB
    with open("out/sparse", "rb") as file:
        for offset in (5 * GIB, 70 * GIB):
            file.seek(offset - 1)
            assert file.read(len(data) + 2) == b"\0" + data + b"\0"
    hz_ok("test", "a.hz", "--against", ".", timeout=30)


@pytest.mark.slow
def test_files_with_many_holes_or_nothing_but_a_hole_come_back():
    write_tree("src", {"hole": b""})
    os.truncate("src/hole", 3 * MIB)
    with open("src/comb", "wb") as file:
        for tooth in range(17_000):  # more pieces than one segment takes
            file.seek(tooth * 8192)
            file.write(b"%d" % tooth)
    round_trip("-7")
    assert hz_ok("cat", "a.hz", "src/hole").data == bytes(3 * MIB)


@pytest.mark.parametrize(
    "path", ["/proc/version", "/proc/filesystems", "/sys/kernel/mm/transparent_hugepage/enabled"]
)
def test_a_file_that_lies_about_its_size_is_stored_as_it_reads(path):
    if not os.path.exists(path):
        pytest.skip(f"this system has no {path}")
    content = Path(path).read_bytes()
    assert os.path.getsize(path) != len(content)
    hz_ok("pack", path, "a.hz")
    assert hz_ok("cat", "a.hz", os.path.basename(path)).data == content


def test_identical_files_are_stored_once_and_restored_apart():
    big = noise(frame_size(3) + MIB)
    nearly = big[:3_000_000] + b"!" + big[3_000_001:]
    write_tree("src", {"a": big, "b": nearly, "c/a": big, "d": nearly})
    round_trip()
    assert os.path.getsize("a.hz") < 2.01 * len(big)
    assert os.stat("out/src/a").st_ino != os.stat("out/src/c/a").st_ino
    assert hz_ok("cat", "a.hz", "src/d").data == nearly


def mixed_tree():
    files = {f"d{n % 7}/f{n}": prose(n * 37 % 9000, n % 3) for n in range(0, 900, 3)}
    files |= {"big": prose(MIB) * 9 + noise(MIB), "d3/copy": prose(70_000), "e": prose(70_000)}
    write_tree("src", files)
    os.symlink("big", "src/link")
    os.link("src/d0/f21", "src/hard")


@pytest.mark.parametrize("level", [0, 1, 3, 5])
@pytest.mark.slow
def test_the_archive_is_the_same_for_any_number_of_threads_and_through_a_pipe(level):
    mixed_tree()
    hz_ok("pack", f"-{level}", "-T1", "src", "a.hz")
    for threads in (2, 7):
        piped = hz_ok("pack", f"-{level}", f"-T{threads}", "src", "-").data
        assert piped == Path("a.hz").read_bytes()
    hz_ok("unpack", "-T7", "-", "out", stdin=piped)
    assert snapshot("out/src") == snapshot("src")


def test_without_the_kernels_hz_says_so_packs_at_level_0_and_unpacks_any_level():
    write_tree("src", small_cases())
    plain = {"HZ_KERNEL": "python"}
    packed = hz_ok("pack", "-9", "src", "slow.hz", env=plain)
    assert "slow" in packed.err
    assert "level 0" in packed.err
    assert Path("slow.hz").read_bytes() == hz_ok("pack", "-0", "src", "-").data
    for level in (0, 3, 9):
        hz_ok("pack", "-f", f"-{level}", "src", "a.hz")
        hz_ok("unpack", "a.hz", "out", env=plain)
        assert snapshot("out/src") == snapshot("src")
        shutil.rmtree("out")


def test_the_json_result_counts_what_was_packed():
    write_tree("src", {"a": b"12345", "d/b": b"678"})
    result = json.loads(hz_ok("pack", "--json", "src", "a.hz").out)
    assert (result["entries"], result["content_bytes"]) == (4, 8)
    assert result["archive_bytes"] == os.path.getsize("a.hz")
    assert json.loads(hz_ok("unpack", "--json", "a.hz", "out").out)["entries"] == 4
    piped = hz_ok("pack", "--json", "src", "-")
    assert json.loads(piped.err)["archive_bytes"] == len(piped.data)
