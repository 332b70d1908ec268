"""Writes records in their order, and gives their frames back to deduplication."""

from __future__ import annotations

from array import array

from archiver.storage.frame_spool import FrameSpool
from formats.container import limits, records
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Callable

    from archiver.storage.output import Output

# Small records go to the disk together, or each would cost a request of its own.
_WRITEBACK_STEP = 1 << 20


class RecordWriter:
    def __init__(self, output: Output, header: records.Header) -> None:
        self._output = output
        self._layout = records.Layout()
        self._written_back = 0
        self._may_repeat = header.level > 0
        self._spool = FrameSpool()
        self._bodies = array("q")  # the offset and the size of each segment's, in turn
        self._copied: dict[int, Callable[[], bytes]] = {}
        self.on_segment: Callable[[records.Head, bytes], None] | None = None  # gets its front too
        output.write(records.encode_header(header))
        if output.recipients_note:
            self.write(records.Record.of(records.RECIPIENTS, output.recipients_note))
        for record in records.leading_records(header):
            self.write(record)

    @property
    def size(self) -> int:
        return self._layout.size

    def close(self) -> None:
        self._spool.close()
        self.on_segment = None  # a cycle through it would keep the packer's buffers

    def write(self, record: records.Record, read_again: Callable[[], bytes] | None = None) -> None:
        """Appends a record. A copied frame needs no spool if its old archive can `read_again`."""
        number, start, body = self._layout.segments, self.size, record.body
        if number >= limits.MAX_SEGMENTS:
            hint = "Choose a larger --frame-size, or pack it in parts."
            raise HzError("there is more than one archive can hold", hint)
        self._output.write(head_and_front := self._layout.place(record))
        self._output.write(body)
        if self.size - self._written_back >= _WRITEBACK_STEP:
            self._output.start_writeback(self._written_back, self.size - self._written_back)
            self._written_back = self.size
        if record.type != records.SEGMENT:
            return
        if self._output.can_read_back:
            self._bodies.extend((self.size - len(body), len(body)))
        elif read_again:
            self._copied[number] = read_again
        elif self._may_repeat:
            self._spool.offer(number, body)
        if self.on_segment:
            head = records.parse_head(head_and_front[: records.HEAD_SIZE], start)
            self.on_segment(head, record.front)

    def finish(self) -> None:
        self._output.write(self._layout.finish())

    def read_back(self, number: int) -> bytes | None:
        """Returns a written segment's frame, or None if the spool had no room. For any thread."""
        if self._output.can_read_back:
            return self._output.read_back(*self._bodies[2 * number : 2 * number + 2])
        return self._copied[number]() if number in self._copied else self._spool.get(number)
