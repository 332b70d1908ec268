"""Finds and verifies recovery data for an ordinary reader, which only passes over it."""

from __future__ import annotations

from formats.container.checksum import RunningChecksum
from formats.errors import CutShort, DamagedArchive
from formats.lean_typing import TYPE_CHECKING
from formats.protection import MAX_PACKET_SIZE, PACKET_HEAD_SIZE, PACKET_MARKER
from formats.protection.recovery import CELL_CHECKSUM, RecoveryLayout, cell_checksum, parse_packet

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from archiver.storage.raw import Layer, RawInput

_STEP = 1 << 20
# However small they are, they cover an age header with the most recipients.
_FIRST_CELLS = 256


def layout_that_ends_at(end: int, tail: bytes) -> RecoveryLayout | None:
    packet = parse_packet(tail)
    return (
        packet.layout
        if packet and packet.offset + packet.size == packet.layout.end == end
        else None
    )


class UpToRecovery:
    """Ends a stream where its recovery data begins, since ciphertext has no end mark."""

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


def read_packets(
    layer: Layer,
    start: int,
    may_go_on_after: Callable[[int], bool] = lambda _: False,
    already_read: bytes = b"",
) -> RecoveryLayout:
    """Goes through the recovery data that begins at `start`, in order, and verifies each packet."""
    layout, end = None, start + 1
    offset, data, at = start, already_read, 0
    while offset < end:
        if len(data) - at < MAX_PACKET_SIZE:
            data, at = data[at:] + layer.read(offset + len(data) - at, _STEP), 0
        packet = parse_packet(data, at)
        if packet and not layout:
            layout, end = packet.layout, packet.layout.end
        if not (packet and packet.layout == layout and packet.offset == offset):
            raise CutShort(f"the packet at byte {offset:,} is changed or cut short")
        offset, at = offset + packet.size, at + packet.size
    if not layout or (layout.data_size, end) != (start, offset):
        raise DamagedArchive("it is not laid out as it says")
    if not may_go_on_after(end) and (at < len(data) or layer.read(end, 1)):
        raise DamagedArchive(f"it should end at byte {end:,}, but goes on")
    return layout


def is_start_intact(layout: RecoveryLayout, data: Layer, raw: RawInput) -> bool:
    """Checks the first cells, which tells a damaged age header from a wrong key."""
    span, first_packet = next(layout.spans())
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


def is_data_of(layout: RecoveryLayout, layer: Layer) -> bool:
    """Whether these are the bytes that the recovery data was made for."""
    checksum = RunningChecksum()
    for part in parts_of(layer, layout.data_size):
        checksum.update(part)
    return checksum.intdigest() == layout.data_checksum
