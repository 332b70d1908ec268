"""Rebuilds a JPEG part in plain Python: docs/format-jpeg.md as a program.

    jpeg_lists (tokens) -> jpeg_model (blocks) -> jpeg_scans (bytes), as jpeg_markers directs

The kernels in native/jpeg/ give the same bytes, and refuse the same parts.
"""

from formats.errors import NeedsNewerHz
from formats.recompression.jpeg_lists import Cursor, Lists, require
from formats.recompression.jpeg_markers import Image
from formats.recompression.jpeg_model import Model
from formats.recompression.jpeg_scans import ScanWriter

_VERSION = 0
_MAX_COARSENESS = 2
_COPY = 0  # a kind of record

# The limits on images of several scans, which are held whole.
_MAX_BLOCKS = 3 << 19
_BLOCK_COST = 8
_BUDGET_PER_BYTE = 32


def rebuild_part(recoded: bytes, size: int) -> bytearray:
    """Return the `size` original bytes."""
    part = Cursor(recoded)
    if part.byte() != _VERSION:
        raise NeedsNewerHz(
            "a JPEG is recompressed in a way that this hz does not know", "Install a newer hz."
        )
    return _Rebuilder(part, size).run()


class _Rebuilder:
    def __init__(self, part: Cursor, size: int) -> None:
        coarseness = part.byte()
        require(coarseness <= _MAX_COARSENESS)
        self._plain = part.section()
        self._records = part.section()
        self._lists = Lists(part)
        require(not part.left())
        self._model = Model(self._lists, coarseness)
        self._size = size
        self._budget = _BUDGET_PER_BYTE * size
        self._out = bytearray()

    def run(self) -> bytearray:
        while self._records.left():
            self._follow_record()
        self._write(self._plain.take(self._plain.left()))
        require(len(self._out) == self._size and self._lists.are_spent())
        return self._out

    def _write(self, data: bytes) -> None:
        self._out += data
        require(len(self._out) <= self._size)

    def _copy_markers(self, image: Image) -> None:
        start = self._plain.position
        image.read_to_scan(self._plain)
        self._write(self._plain.data[start : self._plain.position])

    def _follow_record(self) -> None:
        self._write(self._plain.take(self._records.varint()))
        kind = self._records.varint()
        if kind == _COPY:
            start, size = len(self._out) - self._records.varint(), self._records.varint()
            require(start >= 0 and start + size <= len(self._out))
            self._write(bytes(self._out[start : start + size]))
            return
        count, padding = divmod(kind, 2)
        require(count > 0)
        image = Image()
        self._copy_markers(image)
        if image.is_single_scan():
            self._rebuild_rows(image, count, padding)
        else:
            self._rebuild_whole(image, count, padding)

    def _rebuild_rows(self, image: Image, row_count: int, padding: int) -> None:
        require(row_count <= image.rows)
        self._model.start(image)
        writer = ScanWriter(image, padding, self._records)
        for row in range(row_count):
            self._model.decode_row(row)
            self._write(writer.write_row(row))
            for component in image.components:
                component.blocks.clear()
        self._write(writer.finish())

    def _rebuild_whole(self, image: Image, scan_count: int, padding: int) -> None:
        blocks = image.columns * image.rows * sum(c.across * c.down for c in image.components)
        self._budget -= blocks * (scan_count + _BLOCK_COST)
        require(blocks <= _MAX_BLOCKS and self._budget >= 0)
        self._model.start(image)
        for row in range(image.rows):
            self._model.decode_row(row)
        for scan in range(scan_count):
            if scan > 0:
                self._copy_markers(image)
            writer = ScanWriter(image, padding, self._records)
            for row in range(image.scan.rows):
                self._write(writer.write_row(row))
            self._write(writer.finish())
