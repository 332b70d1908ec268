"""Writes records in their order, and gives their frames back to the search for repeats."""

from __future__ import annotations

from array import array
from typing import TYPE_CHECKING

from archiver.storage.frame_spool import FrameSpool
from formats.container import limits, records
from formats.errors import HzError

if TYPE_CHECKING:
    from archiver.storage.output import Output


class RecordWriter:
    def __init__(self, output: Output, header: records.Header) -> None:
        self._output = output
        self._layout = records.Layout()
        self._may_repeat = header.level > 0
        self._spool = FrameSpool()
        self._bodies = array("q")  # the offset and the size of each segment's, in turn
        output.write(records.encode_header(header))
        if output.recipients_note:
            self.write(records.Record.of(records.RECIPIENTS, output.recipients_note))
        if size := header.chosen_frame_size:
            self.write(records.Record.of(records.FRAME_SIZE, size.to_bytes(4, "little")))

    @property
    def size(self) -> int:
        return self._layout.size

    def close(self) -> None:
        self._spool.close()

    def write(self, record: records.Record, *, is_copied: bool = False) -> None:
        """A frame that `is_copied` is still at hand in its old archive, and is never read back."""
        number, start, body = self._layout.segments, self.size, record.body
        if number >= limits.MAX_SEGMENTS:
            raise HzError("there is more than one archive can hold", "Pack it in parts.")
        self._output.write(self._layout.place(record))
        self._output.write(body)
        self._output.start_writeback(start, self.size - start)
        if record.type == records.SEGMENT and self._may_repeat:
            self._bodies.extend((self.size - len(body), len(body)))
            if not (self._output.can_read_back or is_copied):
                self._spool.offer(number, body)

    def finish(self) -> None:
        self._output.write(self._layout.finish())

    def read_back(self, number: int) -> bytes | None:
        """Any thread may ask for a segment that is written."""
        if self._output.can_read_back:
            return self._output.read_back(*self._bodies[2 * number : 2 * number + 2])
        return self._spool.get(number)
