"""The layer by itself: any bytes, their recovery data, and what comes back after damage."""

import errno
import io
import os
import random
from contextlib import closing
from functools import cache

import pytest

from archiver.storage.raw import RawInput
from archiver.storage.recovery.mending import mend
from archiver.storage.recovery.passing import read_packets
from archiver.storage.recovery.writing import AddingRecovery, span_size_for
from formats.errors import DamagedArchive, NeedsNewerHz
from formats.protection import PACKET_HEAD_SIZE, recovery
from formats.protection.recovery import RecoveryLayout, encode_packet
from scripts.bench.damage import DAMAGE, overwritten
from tests.helpers import noise


def protect(data, percent=5, span_size=1 << 28, step=300_000):
    stored = io.BytesIO()
    with closing(AddingRecovery(stored.write, percent, span_size)) as layer:
        for start in range(0, len(data), step):
            layer.write(data[start : start + step])
        layer.finish()
    return stored.getvalue()


@cache
def sample(size, percent=5, span_size=1 << 28):
    data = noise(size)
    return data, protect(data, percent, span_size)


def mended(stored):
    """The data, or None where it does not verify."""
    found = mend(RawInput(io.BytesIO(stored), damaged=True))
    if found is None:
        return None
    with closing(found):
        return found.read(0, 1 << 40) if found.verify() else None


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("size", [30_000, 983_041, 3_000_000])
def test_five_percent_mend_the_usual_kinds_of_damage(size, damage):
    data, stored = sample(size)
    assert mended(DAMAGE[damage](stored)) == data


@pytest.mark.parametrize("size", [2_000_000, 2_949_121, 30_474_241, 10**8, 2**29 - 1, 10**12])
def test_five_percent_cost_at_most_five_point_six(size):
    assert 1.05 * size <= RecoveryLayout(5, 1 << 28, size, 0).end <= 1.056 * size


def test_full_cells_are_mended_too(monkeypatch):
    monkeypatch.setattr(recovery, "_GROUPS_FOR_FULL_CELLS", 2)
    data = noise(9_000_000)
    assert (
        mended(DAMAGE["0.5% of the sectors"](DAMAGE["1,000 bytes dropped"](protect(data)))) == data
    )


def test_a_burst_of_four_percent_is_mended_wherever_data_and_packets_meet():
    data, stored = sample(983_041)
    burst = len(stored) // 25
    for start in range(len(data) - burst, len(stored) - burst, 3001):
        assert mended(overwritten(stored, start, burst)) == data, start


def test_a_kilobyte_survives_any_one_changed_byte():
    data, stored = sample(1000)
    for at in range(len(stored)):
        assert mended(stored[:at] + bytes([stored[at] ^ 1]) + stored[at + 1 :]) == data, at


@pytest.mark.parametrize("percent", [1, 2, 10, 33, 100])
def test_a_burst_of_nearly_the_percentage_is_mended_and_a_longer_one_is_not(percent):
    data, stored = sample(700_000, percent)
    assert mended(overwritten(stored, 0, len(data) * percent // 100 - 4096)) == data
    assert mended(overwritten(stored, 0, len(data) * percent // 90 + 40_000)) is None


def test_many_insertions_and_drops_at_once():
    data, stored = sample(3_000_000)
    changed, rng = bytearray(stored), random.Random(1)
    for _ in range(10):
        at = rng.randrange(len(changed))
        changed[at : at + rng.randrange(3000)] = rng.randbytes(rng.randrange(3000))
    assert mended(bytes(changed)) == data


@pytest.mark.parametrize("at", [0, 1_000_000, 2_990_000, 3_050_000])
def test_a_long_insertion_costs_nothing(at):
    data, stored = sample(3_000_000)
    assert mended(stored[:at] + noise(700_000, 9) + stored[at:]) == data


def test_stretches_that_changed_places_are_found():
    data, stored = sample(3_000_000)
    one, two, three = 500_000, 1_000_000, 1_500_000
    assert mended(stored[:one] + stored[two:three] + stored[one:two] + stored[three:]) == data


def test_data_that_repeats_itself_is_mended():
    data = bytes(400_000) + noise(4096) * 100 + noise(200_000, 1)
    assert mended(DAMAGE["1,000 bytes dropped"](protect(data))) == data


def test_each_span_mends_its_own_burst_and_follows_the_shift_before_it():
    data, stored = sample(1_100_000, 5, 200_000)
    assert stored == protect(data, 5, 200_000, step=70_001)
    for start in range(0, 1_000_000, 200_000):
        stored = overwritten(stored, start + 50_000, 6000)
    assert mended(stored[:100_000] + stored[100_100:]) == data


def test_intact_data_verifies_with_any_one_packet():
    data, stored = sample(1_100_000, 5, 200_000)
    assert mended(stored[: len(data) + PACKET_HEAD_SIZE]) == data
    assert mended(overwritten(stored, 7, 1)[: len(data) + PACKET_HEAD_SIZE]) is None


def test_what_is_beyond_repair_comes_as_it_stands():
    data, stored = sample(983_041)
    damaged = overwritten(stored, 100_000, 200_000)
    with closing(mend(RawInput(io.BytesIO(damaged), damaged=True))) as found:
        assert found.lost_bytes >= 200_000
        assert found.read(0, len(stored)) == damaged[: len(data)]


def test_sectors_that_cannot_be_read_are_mended():
    data, stored = sample(983_041)

    class Failing(io.BytesIO):
        def read(self, size):
            if self.tell() < 20_000 and self.tell() + size > 10_000:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return super().read(size)

    with closing(mend(RawInput(Failing(stored), damaged=True))) as found:
        assert (found.verify(), found.was_intact, found.read(0, len(data))) == (True, False, data)


def test_recovery_data_that_is_stored_inside_is_not_taken_for_the_outer_one():
    data = noise(500) + sample(30_000, 100)[1] + noise(500, 1)
    assert mended(DAMAGE["4% in the middle"](protect(data))) == data
    assert mended(data) is None


@pytest.mark.parametrize("percent", [1, 10, 100])
@pytest.mark.parametrize("volume_size", [1000, 10**8, 4 << 30])
def test_however_large_the_volumes_a_span_has_parity_for_one(percent, volume_size):
    size = span_size_for(percent, volume_size)
    span = recovery.Span.of(0, size, percent)
    assert (span.parity_cells - 1) * span.cell_size >= volume_size


def test_going_through_the_packets_notices_any_change_or_cut():
    data, stored = sample(1000)
    changed = [overwritten(stored, at, 1) for at in range(len(data), len(stored))]
    cut = [stored[:at] for at in range(len(data), len(stored))]
    assert read_packets(RawInput(io.BytesIO(stored)), len(data)).percent == 5
    for damaged in [*changed, *cut, stored + b"x"]:
        with pytest.raises(DamagedArchive):
            read_packets(RawInput(io.BytesIO(damaged)), len(data))


@pytest.mark.parametrize(
    "layout",
    [
        RecoveryLayout(0, 1 << 28, 9, 0),
        RecoveryLayout(101, 1 << 28, 9, 0),
        RecoveryLayout(5, 1, 9, 0),
        RecoveryLayout(5, 1 << 28, 0, 0),
        RecoveryLayout(5, 1 << 16, 1 << 62, 0),
    ],
)  # fmt: skip
def test_an_impossible_plan_is_no_recovery_data(layout):
    assert mend(RawInput(io.BytesIO(bytes(9) + encode_packet(layout, 1 << 62)))) is None


def test_a_later_version_needs_a_newer_hz(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(recovery, "VERSION", 2)
        stored = protect(b"data")
    with pytest.raises(NeedsNewerHz):
        mended(stored)


@pytest.mark.parametrize(("period", "size", "percent"), [(1024, 983_040, 1), (4096, 2_457_600, 2)])
def test_two_insertions_are_mended_where_many_cells_are_alike(period, size, percent):
    data = noise(100, 1) + noise(period) * (size // period - 1) + noise(period - 100, 2)
    stored = protect(data, percent)
    for at in 300_001, 700_003:
        assert mended(b"abc" + stored[:at] + b"abcde" + stored[at:]) == data
