"""Protected archives stay readable, and their recovery data stays what repair makes anew."""

import io
import struct

import pytest
from xxhash import xxh3_64_intdigest

import archiver
from scripts.bench.damage import overwritten
from tests.golden.protected.recipe import ARCHIVES, HERE, IDENTITY, PASSPHRASE
from tests.in_process import regular_files


def joined(name):
    return b"".join(path.read_bytes() for path in sorted(HERE.glob(f"{name}*")))


@pytest.mark.parametrize("name", ARCHIVES)
def test_the_content_comes_back(here, name):
    archiver.unpack(HERE / name, "out", identities=IDENTITY, passphrase=PASSPHRASE)
    assert regular_files("out") == ARCHIVES[name][0]


@pytest.mark.parametrize("name", ["recovery.hz", "all.hz"])
def test_a_repair_gives_the_same_bytes(name):
    intact, copy = joined(name), io.BytesIO()
    archiver.repair(io.BytesIO(overwritten(intact, 10, 1000)), copy)
    assert copy.getvalue() == intact


def test_the_packets_are_as_the_format_page_says():
    stored = joined("all.hz")
    percent, _, span_size, size, checksum = struct.unpack("<BHQQQ", stored[-35:-8])
    assert (percent, size // span_size, checksum) == (10, 2, xxh3_64_intdigest(stored[:size]))
    payloads, at = [], size
    while at < len(stored):
        end = at + 52 + int.from_bytes(stored[at + 18 : at + 20], "little")
        seal = b"\xa7hzMEND\x1a" + struct.pack("<Q", xxh3_64_intdigest(stored[at + 16 : end]))
        assert (stored[at : at + 16], stored[at + 44 : at + 52]) == (seal, struct.pack("<Q", at))
        payloads.append(stored[at + 52 : end])
        at = end
    # Each span is one group of cells of 512 bytes, with 23 rows.
    tables = [
        b"".join(
            struct.pack("<Q", xxh3_64_intdigest(span[start : start + 512]))[:4]
            for start in range(0, len(span), 512)
        )
        for span in (stored[:span_size], stored[span_size:size])
    ]
    expected = [part for t in tables for part in (t, *[512] * 11, t, *[512] * 12, t)]
    assert [512 if len(p) == 512 and p not in tables else p for p in payloads] == [
        b"",
        *expected,
        b"",
    ]
