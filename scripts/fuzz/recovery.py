"""The atheris target for recovery data: damaged files, and forged packets with valid checksums.

Only an HzError may come out, and what verifies must be the data that was written.
"""

import io
import sys
from contextlib import closing, suppress

import atheris  # type: ignore[import-not-found, import-untyped, unused-ignore]
from xxhash import xxh3_64_intdigest

with atheris.instrument_imports(include=["archiver", "formats"]):
    from archiver.storage.raw import RawInput
    from archiver.storage.recovery.mending import mend
    from archiver.storage.recovery.passing import is_start_intact, read_packets
    from formats.errors import HzError
    from formats.protection import PACKET_HEAD_SIZE, PACKET_MARKER
    from scripts.fuzz import protection_seeds as seeds

_SAMPLES = [seeds.protected(*sample) for sample in seeds.SAMPLES]
_SEALED_FROM = 16
# Where each field lies in a packet's head, and its size.
_FIELDS = ((16, 1), (17, 1), (18, 2), (20, 8), (28, 8), (36, 8), (44, 8), (PACKET_HEAD_SIZE, 8))


def run_one(draft: bytes) -> None:
    data, intact = _SAMPLES[sum(draft[:1]) % len(_SAMPLES)]
    stored = bytearray(intact)
    for start in range(1, len(draft) - seeds.EDIT.size + 1, seeds.EDIT.size):
        _edit(stored, *seeds.EDIT.unpack_from(draft, start))
    raw = RawInput(io.BytesIO(stored), damaged=True)
    with suppress(HzError):
        is_start_intact(read_packets(raw, len(data)), raw, raw)
    with suppress(HzError):
        if mended := mend(raw):
            with closing(mended):
                found = mended.read(0, 1 << 62)
                assert len(found) == mended.layout.data_size
                assert not mended.verify() or found == data


def _edit(stored: bytearray, kind: int, place: int, size: int, value: int) -> None:
    at, kind = place % (len(stored) + 1), kind % len(seeds.KINDS)
    if kind == seeds.FORGE:
        _forge(stored, at, *_FIELDS[size % len(_FIELDS)], value, count=size // len(_FIELDS) + 1)
    elif kind == seeds.CUT:
        del stored[at:]
    elif kind == seeds.REPEAT:
        stored[at:at] = stored[value % (at + 1) :][:size]
    else:
        removed = 0 if kind == seeds.INSERT else size
        stored[at : at + removed] = b"" if kind == seeds.DROP else bytes([value & 255]) * size


def _forge(stored: bytearray, at: int, field: int, width: int, value: int, count: int) -> None:
    """Sets a field in the next `count` packets, and seals them again."""
    for _ in range(count):
        if not 0 <= (at := stored.find(PACKET_MARKER, at)) <= len(stored) - field - width:
            return
        stored[at + field : at + field + width] = value.to_bytes(8, "little")[:width]
        end = at + PACKET_HEAD_SIZE + int.from_bytes(stored[at + 18 : at + 20], "little")
        checksum = xxh3_64_intdigest(bytes(stored[at + _SEALED_FROM : end]))
        stored[at + len(PACKET_MARKER) : at + _SEALED_FROM] = checksum.to_bytes(8, "little")
        at += 1


if __name__ == "__main__":
    atheris.Setup(sys.argv, run_one)
    atheris.Fuzz()
