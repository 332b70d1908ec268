"""The streaming inflater, for deflate and Deflate64."""

import random
import shutil
import subprocess
import zipfile
import zlib

import pytest

from formats.errors import DamagedArchive
from formats.recompression.deflate import Inflater
from tests.formats.recompression.deflate_samples import (
    Bits,
    deflated,
    deflated_at_random,
    mixture,
    text,
)


def inflated(inflater, stream, at_once=1 << 30, max_length=1 << 20):
    content = bytearray()
    for start in range(0, len(stream), at_once):
        data = stream[start : start + at_once]
        while block := inflater.decompress(data, max_length):
            assert len(block) <= max_length
            content += block
            data = b""
    return bytes(content)


@pytest.mark.parametrize("seed", range(20))
def test_deflate_inflates_in_pieces_of_any_size(seed):
    rng = random.Random(seed)
    size, at_once = rng.choice([(0, 1), (3000, 1), (3000, 7), (400_000, 999), (400_000, 1 << 20)])
    content = mixture(size, rng)
    inflater = Inflater(is_deflate64=False)
    stream = deflated_at_random(content, rng) + b"after"
    assert inflated(inflater, stream, at_once, rng.choice([100, 70_000, 1 << 20])) == content
    assert inflater.eof
    assert inflater.unused_data == b"after"


def test_deflate64_has_longer_matches_from_further_back():
    start = random.Random(1).randbytes(65_535)
    bits, expected = Bits(), bytearray(start + b"!")
    bits.stored_block(start)
    bits.begin_fixed_block(True)
    bits.literals(b"!")
    for length, distance in [(65_538, 65_536), (3, 32_769), (259, 49_153), (65_538, 1)] * 4:
        bits.symbol(285)
        bits.number(length - 3, 16)
        bits.distance(distance)
        for _ in range(length):
            expected.append(expected[-distance])
    bits.symbol(256)
    inflater = Inflater()
    assert inflated(inflater, bits.finish(), 5000) == expected
    assert inflater.eof
    with pytest.raises(DamagedArchive):
        inflated(Inflater(is_deflate64=False), bits.finish())


@pytest.mark.skipif(not shutil.which("7z"), reason="there is no 7z")
def test_deflate64_from_7zip_inflates(tmp_path):
    content = (text(45_000) + bytes(2000)) * 8
    (tmp_path / "a").write_bytes(content)
    command = ["7z", "a", "-mm=Deflate64", "-mx=1", "a.zip", "a"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        (member,) = archive.infolist()
    assert member.compress_type == 9
    file = (tmp_path / "a.zip").read_bytes()
    start = 30 + file[26] + file[28]
    assert inflated(Inflater(), file[start : start + member.compress_size]) == content


def test_a_stream_that_is_cut_short_gives_its_start_and_no_end():
    stream = deflated(text(2000))
    for size in range(len(stream)):
        inflater = Inflater(is_deflate64=False)
        assert inflated(inflater, stream[:size]) == zlib.decompressobj(-15).decompress(
            stream[:size]
        )
        assert not inflater.eof


def _match_before_the_start():
    bits = Bits()
    bits.begin_fixed_block(True)
    bits.literals(b"ab")
    bits.match(3, 3)
    return bits.finish()


@pytest.mark.parametrize(
    "stream",
    [b"\x07", b"\x01\x05\x00\x05\x00", _match_before_the_start(), b"\x05\xe0\x93\x24\x49\x92"],
    ids=["reserved type", "stored size", "distance", "precode claimed twice"],
)
def test_a_malformed_stream_is_damage(stream):
    with pytest.raises(zlib.error):
        zlib.decompressobj(-15).decompress(stream + bytes(20))
    with pytest.raises(DamagedArchive):
        inflated(Inflater(), stream + bytes(20))
