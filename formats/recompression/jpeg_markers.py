"""What the markers of an image say, for the plain Python decoder."""

import re
from collections.abc import Sequence

from formats.lean_typing import NamedTuple
from formats.recompression.jpeg_lists import Cursor, require

# The place 8v + u of each coefficient of the zigzag order.
PLACES = sorted(range(64), key=lambda p: (p // 8 + p % 8, p if (p // 8 + p % 8) % 2 else -p))

_BASELINE, _EXTENDED, _PROGRESSIVE = 0xC0, 0xC1, 0xC2
_DHT, _SOI, _EOI, _SOS, _DQT, _DRI = 0xC4, 0xD8, 0xD9, 0xDA, 0xDB, 0xDD
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd7\xff]")

Codes = dict[int, str]  # the bits of each symbol


class Component:
    """One colour channel, with its blocks."""

    def __init__(self, identifier: int, across: int, down: int, quantiser: int) -> None:
        self.identifier = identifier
        self.across, self.down = across, down  # blocks in an MCU
        self.quantiser = quantiser
        self.lowest_bits: list[int | None] = [None] * 64  # that the scans so far gave
        self.blocks: dict[int, list[Sequence[int]]] = {}  # by row; each in zigzag order


class Member(NamedTuple):
    """A component as one scan has it."""

    component: Component
    across: int
    down: int
    dc_codes: Codes
    ac_codes: Codes


class Scan(NamedTuple):
    """A scan's header. It gives coefficients `first` to `last`, down to bit `shift`."""

    members: list[Member]
    first: int
    last: int
    shift: int
    is_refinement: bool
    columns: int  # of MCUs
    rows: int


class Image:
    """The frame, the tables in force, and the latest scan."""

    scan: Scan

    def __init__(self) -> None:
        self.components: list[Component] = []
        self.is_progressive = False
        self.columns = self.rows = 0  # of MCUs
        self.restart_interval = 0
        self.quantisers = [[1] * 64 for _ in range(4)]  # by place
        self._codes: dict[int, Codes] = {}  # by class << 4 | slot
        self._width = self._height = 0
        self._most_across = self._most_down = 1

    def is_single_scan(self) -> bool:
        """Say whether the latest scan holds the whole image."""
        return not self.is_progressive and len(self.scan.members) == len(self.components)

    def read_to_scan(self, plain: Cursor) -> None:
        """Read markers up to the data of the next scan."""
        while True:
            found = _MARKER.search(plain.data, plain.position)
            plain.position = found.end() - 1 if found else len(plain.data)
            code = plain.byte()
            require(code not in (_SOI, _EOI))
            body = Cursor(plain.take(int.from_bytes(plain.take(2)) - 2))
            if code == _SOS:
                self._read_scan(body)
                return
            if code in (_BASELINE, _EXTENDED, _PROGRESSIVE):
                self.is_progressive = code == _PROGRESSIVE
                self._read_frame(body)
            elif code == _DRI:
                require(body.left() == 2)
                self.restart_interval = int.from_bytes(body.data)
            while code == _DQT and body.left():
                self._read_quantiser(body)
            while code == _DHT and body.left():
                self._read_codes(body)

    def _read_frame(self, body: Cursor) -> None:
        require(not self.components and body.byte() == 8)
        self._height, self._width = int.from_bytes(body.take(2)), int.from_bytes(body.take(2))
        count = body.byte()
        require(self._height > 0 and self._width > 0 and 1 <= count <= 4)
        require(body.left() == 3 * count)
        for _ in range(count):
            identifier, sampling, quantiser = body.take(3)
            across, down = divmod(sampling, 16)
            require(1 <= across <= 4 and 1 <= down <= 4 and quantiser < 4)
            if count == 1:
                across = down = 1
            self.components.append(Component(identifier, across, down, quantiser))
        self._most_across = max(component.across for component in self.components)
        self._most_down = max(component.down for component in self.components)
        self.columns, self.rows = self._count_blocks(1, 1)

    def _count_blocks(self, across: int, down: int) -> tuple[int, int]:
        """Return the columns and rows of blocks that cover the image at this sampling."""
        return (
            -(-self._width * across // (8 * self._most_across)),
            -(-self._height * down // (8 * self._most_down)),
        )

    def _read_quantiser(self, body: Cursor) -> None:
        precision, slot = divmod(body.byte(), 16)
        require(precision < 2 and slot < 4)
        for place in PLACES:
            self.quantisers[slot][place] = max(
                1, min(int.from_bytes(body.take(precision + 1)), 255)
            )

    def _read_codes(self, body: Cursor) -> None:
        key, counts = body.byte(), body.take(16)
        require(key >> 4 < 2 and key & 15 < 4 and sum(counts) <= 256)
        codes = self._codes[key] = {}
        code = 0
        for length, count in enumerate(counts, 1):
            for symbol in body.take(count):
                require(code < 1 << length)
                codes.setdefault(symbol, f"{code:0{length}b}")
                code += 1
            code *= 2

    def _read_scan(self, body: Cursor) -> None:
        count = body.byte()
        require(1 <= count <= len(self.components) and body.left() == 2 * count + 3)
        first, last, above, shift = 0, 63, 0, 0
        if self.is_progressive:
            first, last, bits = body.data[-3:]
            above, shift = divmod(bits, 16)
            require(last == 0 if first == 0 else first <= last <= 63 and count == 1)
            require(shift <= 10 and above in (0, shift + 1))
        members, remaining = [], self.components
        columns, rows = self.columns, self.rows
        for _ in range(count):
            identifier, slots = body.take(2)
            identifiers = [component.identifier for component in remaining]
            require(identifier in identifiers and slots >> 4 < 4 and slots & 15 < 4)
            component, *remaining = remaining[identifiers.index(identifier) :]
            for k in range(first, last + 1):
                require(component.lowest_bits[k] == (above or None))
                component.lowest_bits[k] = shift
            across, down = component.across, component.down
            if count == 1:
                columns, rows = self._count_blocks(across, down)
                across = down = 1
            codes = self._codes.get(slots >> 4, {}), self._codes.get(16 + (slots & 15), {})
            members.append(Member(component, across, down, *codes))
        self.scan = Scan(members, first, last, shift, above > 0, columns, rows)
