"""Writes the data of a scan from the blocks, for the plain Python decoder."""

from collections.abc import Sequence

from formats.codec.bits import to_bits, to_bytes
from formats.recompression.jpeg_lists import Cursor, require
from formats.recompression.jpeg_markers import Codes, Image

_ZERO_RUN = 0xF0  # the symbol for sixteen zeros
_MAX_RUN = 32767  # blocks in an end-of-band run
_FIRST_RESTART = 0xD0


class ScanWriter:
    """Writes the latest scan of an image. `records` is at the scan's breaks, if it has any."""

    def __init__(self, image: Image, padding: int, records: Cursor) -> None:
        self._scan = image.scan
        self._is_progressive = image.is_progressive
        self._interval = image.restart_interval
        self._padding = str(padding)
        self._records = records
        self._bits: list[str] = []
        self._mcu = 0
        self._predictions = [0] * 4
        self._run: list[str] = []  # the correction bits of each block in the end-of-band run
        self._run_codes: Codes = {}
        self._next_break = self._take_break() if self._scan.first > 0 else None

    def write_row(self, row: int) -> bytes:
        """Return the bytes that the next row of MCUs completes."""
        out = []
        for column in range(self._scan.columns):
            if self._interval and self._mcu and self._mcu % self._interval == 0:
                out.append(self._restart())
            if self._mcu == self._next_break:
                self._end_run()
                self._next_break = self._take_break()
            for index, member in enumerate(self._scan.members):
                for y in range(row * member.down, (row + 1) * member.down):
                    for x in range(column * member.across, (column + 1) * member.across):
                        self._write_block(index, member.component.blocks[y][x])
            self._mcu += 1
        return b"".join(out) + self._take_bytes()

    def finish(self) -> bytes:
        """Return the last bytes. Bits that do not fill a byte are dropped."""
        require(self._next_break is None)
        self._end_run()
        return self._take_bytes()

    def _take_break(self) -> int | None:
        distance = self._records.varint()
        return self._mcu + distance if distance else None

    def _take_bytes(self) -> bytes:
        bits = "".join(self._bits)
        whole = len(bits) - len(bits) % 8
        self._bits = [bits[whole:]]
        return to_bytes(bits[:whole]).replace(b"\xff", b"\xff\0")

    def _restart(self) -> bytes:
        self._end_run()
        self._bits.append(self._padding * (-sum(map(len, self._bits)) % 8))
        self._predictions = [0] * 4
        number = (self._mcu // self._interval - 1) % 8
        return self._take_bytes() + bytes([0xFF, _FIRST_RESTART + number])

    def _put(self, codes: Codes, symbol: int, bits: str = "") -> None:
        require(symbol in codes)
        self._bits.append(codes[symbol] + bits)

    def _put_value(self, codes: Codes, zeros: int, value: int) -> None:
        size = abs(value).bit_length()
        bits = to_bits((value - (value < 0)) % (1 << size), size) if size else ""
        self._put(codes, zeros << 4 | size, bits)

    def _join_run(self, corrections: str) -> None:
        self._run.append(corrections)
        if len(self._run) == (_MAX_RUN if self._is_progressive else 1):
            self._end_run()

    def _end_run(self) -> None:
        if self._run:
            low_bits = f"{len(self._run):b}"[1:]
            self._put(self._run_codes, len(low_bits) << 4, low_bits + "".join(self._run))
            self._run = []

    def _write_block(self, index: int, block: Sequence[int]) -> None:
        scan, member = self._scan, self._scan.members[index]
        if scan.first == 0:
            value = block[0] >> scan.shift
            if scan.is_refinement:
                self._bits.append(str(value & 1))
            else:
                self._put_value(member.dc_codes, 0, value - self._predictions[index])
                self._predictions[index] = value
        if scan.last > 0:
            self._run_codes = member.ac_codes
            self._write_band(member.ac_codes, block[max(scan.first, 1) : scan.last + 1])

    def _write_band(self, codes: Codes, values: Sequence[int]) -> None:
        magnitudes = [abs(value) >> self._scan.shift for value in values]
        # A coefficient is new if this scan is the first to show that it is not zero.
        is_new = [m == 1 if self._scan.is_refinement else m > 0 for m in magnitudes]
        last_new = max((k for k, new in enumerate(is_new) if new), default=-1)
        if last_new >= 0:
            self._end_run()
        zeros, corrections = 0, ""
        for k, magnitude in enumerate(magnitudes):
            if magnitude == 0:
                zeros += 1
                continue
            while zeros > 15 and k <= last_new:
                self._put(codes, _ZERO_RUN, corrections)
                zeros, corrections = zeros - 16, ""
            if is_new[k]:
                self._put_value(codes, zeros, magnitude if values[k] > 0 else -magnitude)
                self._bits.append(corrections)
                zeros, corrections = 0, ""
            else:
                corrections += str(magnitude & 1)
        if not is_new[-1]:
            self._join_run(corrections)
