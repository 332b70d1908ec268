import zstandard

from archiver.stats import zstd_trial
from archiver.stats.zstd_trial import try_zstd
from tests.helpers import prose


def test_working_in_rounds_costs_zstd_no_bytes(monkeypatch):
    monkeypatch.setattr(zstd_trial, "_BYTES_A_THREAD", 0)
    chunks = [prose(700_001, seed) for seed in range(3)] * 5
    at_once = zstandard.ZstdCompressor(1, threads=1, write_checksum=True).compressobj()
    expected = len(at_once.compress(b"".join(chunks)) + at_once.flush())
    assert try_zstd(chunks, 1, 1).size == expected
