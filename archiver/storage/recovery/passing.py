"""What an ordinary reader needs of recovery data: where it begins, and whether it is whole."""

from __future__ import annotations

from typing import TYPE_CHECKING

from formats.container.checksum import RunningChecksum
from formats.errors import DamagedArchive
from formats.protection import MAX_PACKET_SIZE, PACKET_HEAD_SIZE, PACKET_MARKER
from formats.protection.recovery import CELL_CHECKSUM, Plan, cell_checksum, parse_packet

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.storage.raw import Layer, RawInput

_STEP = 1 << 20
# However small they are, they cover an age header with the most recipients.
_FIRST_CELLS = 256


def plan_that_ends_at(end: int, tail: bytes) -> Plan | None:
    packet = parse_packet(tail)
    return packet.plan if packet and packet.offset + packet.size == packet.plan.end == end else None


class UpToRecovery:
    """A stream that ends where its opening packet begins, for ciphertext, which has no end mark."""

    def __init__(self, raw: RawInput) -> None:
        self._raw = raw
        self.end: int | None = None

    def read(self, offset: int, size: int) -> bytes:
        if self.end is None:
            ahead = self._raw.peek(offset, size + PACKET_HEAD_SIZE)
            at = -1
            while self.end is None and 0 <= (at := ahead.find(PACKET_MARKER, at + 1)) < size:
                if parse_packet(ahead, at):
                    self.end = offset + at
        return self._raw.read(offset, size if self.end is None else min(size, self.end - offset))


def read_packets(raw: RawInput, start: int) -> Plan:
    """Goes through the recovery data that begins at `start`, in order, and verifies each packet."""
    plan, end = None, start + 1
    offset, data, at = start, b"", 0
    while offset < end:
        if len(data) - at < MAX_PACKET_SIZE:
            data, at = data[at:] + raw.read(offset + len(data) - at, _STEP), 0
        packet = parse_packet(data, at)
        if packet and not plan:
            plan, end = packet.plan, packet.plan.end
        if not (packet and packet.plan == plan and packet.offset == offset):
            raise DamagedArchive(f"the packet at byte {offset:,} is changed or cut short")
        offset, at = offset + packet.size, at + packet.size
    if not plan or (plan.data_size, end) != (start, offset):
        raise DamagedArchive("it is not laid out as it says")
    may_go_on = raw.is_block_device or (raw.volumes and end in raw.volumes.ends)
    if not may_go_on and (at < len(data) or raw.read(end, 1)):
        raise DamagedArchive(f"it should end at byte {end:,}, but goes on")
    return plan


def is_start_intact(plan: Plan, data: Layer, raw: RawInput) -> bool:
    """By the checksums of the first cells, which tell a damaged age header from a wrong key."""
    span, first_packet = next(plan.spans())
    packet = raw.read(first_packet, MAX_PACKET_SIZE)
    size = min(span.cells, _FIRST_CELLS) * CELL_CHECKSUM.size
    table = packet[PACKET_HEAD_SIZE:][:size]
    if len(table) < size or not parse_packet(packet):
        return False
    return all(
        cell_checksum(data.read(span.cell_start(cell), span.size_of(cell))) == checksum
        for cell, (checksum,) in enumerate(CELL_CHECKSUM.iter_unpack(table))
    )


def parts_of(layer: Layer, size: int) -> Iterator[bytes]:
    for offset in range(0, size, _STEP):
        yield layer.read(offset, min(_STEP, size - offset))


def is_data_of(plan: Plan, layer: Layer) -> bool:
    checksum = RunningChecksum()
    for part in parts_of(layer, plan.data_size):
        checksum.update(part)
    return checksum.intdigest() == plan.data_checksum
