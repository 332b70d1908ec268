import json
import re
from collections import Counter

import pytest

from formats.codec.frame import NATIVE, frame_size
from tests.formats.codec.contents import weights
from tests.helpers import hz, hz_ok, noise, prose

# Huffman's code for these counts is 15 bits deep.
FIBONACCI = [1, 1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233, 377, 610, 987]
SKEWED = b"".join(bytes([ord("a") + n]) * count for n, count in enumerate(FIBONACCI))


def packed(folder, content, level=0):
    (folder / "file").write_bytes(content)
    hz_ok("pack", "-l", level, "file", "file.hz", cwd=folder)
    return folder / "file.hz"


def block(archive, number, *args, **options):
    return json.loads(hz_ok("explain", archive, "--block", number, "--json", *args, **options).out)


def test_a_block_shows_its_real_code_and_what_the_limit_cost(tmp_path):
    archive = packed(tmp_path, SKEWED)
    result = block(archive, 0)
    assert {each["symbol"]: each["weight"] for each in result["symbols"]} == Counter(
        SKEWED.decode()
    )
    assert (max(each["length"] for each in result["symbols"]), result["kraft_sum"]) == (11, 1)
    depths = [15, *range(15, 0, -1)]
    unlimited = sum(count * depth for count, depth in zip(FIBONACCI, depths, strict=True))
    (stream,) = result["block"]["streams"]
    assert stream["unlimited_bits"] == unlimited
    assert stream["limit_cost_bits"] == result["total_bits"] - unlimited > 0
    assert "11 / 15" in hz_ok("explain", archive, "--block", 0).out


def test_a_stream_is_shown_in_full_drawn_and_decoded(tmp_path):
    archive = packed(tmp_path, SKEWED)
    word = block(archive, 0)["symbols"][0]["code"]
    flags = ["--stream", "literals", "--svg", tmp_path / "tree.svg", "--decode", word * 3]
    shown = hz_ok("explain", archive, "--block", 0, *flags).out
    assert "Codebook" in shown
    assert shown.endswith(" aaa\n")
    assert "the literals of block 0" in (tmp_path / "tree.svg").read_text()


def test_an_archive_can_come_through_a_pipe(tmp_path):
    archive = packed(tmp_path, SKEWED)
    assert block("-", 0, stdin=archive.read_bytes()) == block(archive, 0)


@pytest.mark.skipif(not NATIVE, reason="levels above 0 need the kernels")
def test_a_match_block_has_a_table_for_each_stream(tmp_path):
    archive = packed(tmp_path, prose(60_000), level=3)
    names = [stream["name"] for stream in block(archive, 0)["block"]["streams"]]
    assert names[:3] == ["literals", "commands", "offsets"]
    assert "Table of the commands" in hz_ok("explain", archive, "--block", 0).out


@pytest.mark.skipif(not NATIVE, reason="too slow without the kernels")
def test_blocks_are_numbered_on_through_the_segments(tmp_path):
    archive = packed(tmp_path, b"a" * frame_size(0) + b"b" * 100)
    beyond = hz("explain", archive, "--block", 1_000_000)
    assert beyond.code == 1
    last = block(archive, int(re.search(r"it has (\d+) blocks", beyond.err)[1]) - 1)
    assert last["block"]["segment"] == 1
    assert [(each["symbol"], each["weight"]) for each in last["symbols"]] == [("b", 100)]


@pytest.mark.parametrize(
    ("content", "kind"),
    [(noise(2000), "stored"), (b"x" * 2000, "repeat")],
    ids=["stored", "repeat"],
)
def test_a_block_without_a_table_says_so_and_has_no_picture(tmp_path, content, kind):
    archive = packed(tmp_path, content)
    assert block(archive, 0)["block"]["streams"][0]["kind"] == kind
    assert kind in hz_ok("explain", archive, "--block", 0).out
    assert "not Huffman-coded" in hz("explain", archive, "--block", 0, "--svg", "-").err


def test_a_damaged_block_is_not_explained(tmp_path):
    archive = packed(tmp_path, prose(20_000))
    data = bytearray(archive.read_bytes())
    data[len(data) // 2] ^= 1
    archive.write_bytes(data)
    done = hz("explain", archive, "--block", 0)
    assert (done.code, done.out) == (4, "")


@pytest.mark.skipif(not NATIVE, reason="needs the kernels")
def test_a_block_of_numbers_shows_the_table_of_each_plane(tmp_path):
    content = weights(20_000, dropped=2)
    archive = packed(tmp_path, content, level=3)
    result = block(archive, 0, "--stream", "plane-1")
    assert result["block"]["kind"] == "numbers"
    kinds = {stream["name"]: stream["kind"] for stream in result["block"]["streams"]}
    assert kinds == {"header": "stored", "plane 0": "stored", "plane 1": "huffman"}
    numbers = (int.from_bytes(content[at : at + 2], "little") for at in range(0, 20_000, 2))
    exponents = Counter(f"{number >> 7 & 255:02x}" for number in numbers)
    assert {each["symbol"]: each["weight"] for each in result["symbols"]} == exponents
    assert "The bytes of plane 1" in hz_ok("explain", archive, "--block", 0).out
    (coding,) = json.loads(hz_ok("stats", "--json", archive).out)["codings"]
    assert (coding["name"], coding["input_bytes"]) == ("numbers", 20_000)
    assert coding["saved_bytes"] == 20_000 - result["block"]["bytes"]
