"""Searches files that come piece by piece, from any kind of archive, and words the results."""

from __future__ import annotations

import os

from archiver.base.names import shown
from archiver.grepping.pattern import as_text
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from archiver.grepping.pattern import Pattern

# A longer line is searched in overlapping windows of this size, and is not printed.
LONGEST_LINE = 16 << 20
# How far a match can see in such a line, in characters to either side of its start.
REACH = 64 << 10
# A file is binary from its first zero on, and altogether if that comes this early.
_BINARY_SAMPLE = 32 << 10
# Small enough for the CPU's cache, and for the text and the lines that are made of it.
_BLOCK_SIZE = 256 << 10
_MOST_BYTES_A_CHARACTER = 4


class Grep(NamedTuple):
    """What to look for, and how to report it."""

    pattern: Pattern
    write: Callable[[bytes], object]
    names_only: bool = False
    counts_only: bool = False
    line_numbers: bool = False
    prefix: bytes = b""  # before each path

    @property
    def shows_lines(self) -> bool:
        return not (self.names_only or self.counts_only)

    def search(
        self, path: bytes, chunks: Iterable[tuple[int, bytes | memoryview]], size: int
    ) -> int:
        """Searches and reports a whole file. Each chunk has its offset; the gaps are holes."""
        search = FileSearch(self, path)
        for offset, data in chunks:
            search.feed(offset, memoryview(data))
            if search.is_done:
                break
        return search.finish(size)

    def conclude(self, path: bytes, count: int) -> None:
        """Reports a file's name or count, if that is what is asked for."""
        if self.names_only and count:
            self.write(self.name(path) + b"\n")
        elif self.counts_only and not self.names_only:
            self.write(b"%b:%d\n" % (self.name(path), count))

    def name(self, path: bytes) -> bytes:
        return self.prefix + os.fsencode(shown(path))


class FileSearch:
    """The search of one file. How its bytes are cut into pieces makes no difference."""

    def __init__(self, grep: Grep, path: bytes) -> None:
        self.is_done = False  # the rest of the file cannot change the result
        self._grep = grep
        self._path = path
        self._count = 0
        self._position = 0
        self._is_binary = False
        self._unwritten: list[bytes] = []
        # The line that has begun and not ended. Of a long one, only the latest window.
        self._line = bytearray()
        self._number = 1
        self._is_long = self._line_matches = False

    def feed(self, offset: int, data: memoryview, may_match: bool = True) -> None:
        """Without `may_match`, only the lines that reach beyond this piece are searched."""
        self._pass_hole(offset)
        if not (may_match or self._grep.shows_lines):
            head, tail = bytes(data[:_BLOCK_SIZE]), bytes(data[-_BLOCK_SIZE:])
            if b"\n" in head and b"\n" in tail:
                self._take_block(head[: head.find(b"\n")] + tail[tail.rfind(b"\n") :], may_match)
                self._position = offset + len(data)
                return
        for start in range(0, len(data), _BLOCK_SIZE):
            if not self.is_done:
                self._take_block(bytes(data[start : start + _BLOCK_SIZE]), may_match)
        self._position = offset + len(data)

    def finish(self, size: int) -> int:
        """Reports what is left. Returns the number of matching lines, as far as it was needed."""
        self._pass_hole(size)
        if self._line and not self.is_done:
            self._end_line()
        self._write()
        self._grep.conclude(self._path, self._count)
        return self._count

    def _pass_hole(self, end: int) -> None:
        """A hole can be terabytes long, and no match sees further into it than its reach."""
        if end > self._position and not self.is_done:
            self._take_block(bytes(min(end - self._position, 2 * REACH)), True)
        self._position = end

    def _take_block(self, block: bytes, may_match: bool) -> None:
        zero = block.find(0) if self._grep.shows_lines and not self._is_binary else -1
        if zero >= 0:
            self._take_lines(block[:zero], may_match)
            self._is_binary = True
            if self._position + zero < _BINARY_SAMPLE and self._count:
                self._unwritten.clear()
                self._report(0, b"")
        self._take_lines(block[max(zero, 0) :], may_match)
        self._position += len(block)
        if self._position >= _BINARY_SAMPLE:
            self._write()

    def _take_lines(self, block: bytes, may_match: bool) -> None:
        start, end = 0, block.rfind(b"\n") + 1
        if end and self._line and not self.is_done:
            start = block.find(b"\n") + 1
            self._extend_line(block[: start - 1])
            self._end_line()
        if may_match and start < end and not self.is_done:
            for number, line in self._grep.pattern.matching_lines(block[start : end - 1]):
                self._report(self._number + number, line)
                if self.is_done:
                    return
        if self._grep.line_numbers:
            self._number += block.count(b"\n", start)
        self._extend_line(block[end:])

    def _extend_line(self, more: bytes) -> None:
        self._line += more
        while len(self._line) > LONGEST_LINE:
            self._search_window(bytes(self._line[:LONGEST_LINE]), is_last=False)
            del self._line[: LONGEST_LINE - 2 * (REACH + 2) * _MOST_BYTES_A_CHARACTER]
            self._is_long = True

    def _end_line(self) -> None:
        line = bytes(self._line)
        self._search_window(line, is_last=True)
        if self._line_matches:
            self._report(self._number, None if self._is_long else line)
        self._line.clear()
        self._number += 1
        self._is_long = self._line_matches = False

    def _search_window(self, window: bytes, *, is_last: bool) -> None:
        """A match near a cut is left to the neighbouring window, so `^` and `$` see no cut."""
        pattern = self._grep.pattern
        if not self._line_matches and pattern.has_literal(window):
            text = as_text(window)
            if match := pattern.regex.search(text, REACH if self._is_long else 0):
                self._line_matches = is_last or match.start() < len(text) - REACH

    def _report(self, number: int, line: bytes | None) -> None:
        grep = self._grep
        self._count += 1
        self.is_done = grep.names_only or self._is_binary
        if not grep.shows_lines:
            return
        if self._is_binary:
            shown_line = b" binary file matches"
        else:
            shown_line = b" a line that is too long to show matches" if line is None else line
            shown_line = b"%d:%b" % (number, shown_line) if grep.line_numbers else shown_line
        self._unwritten.append(shown_line)

    def _write(self) -> None:
        if self._unwritten:
            name = self._grep.name(self._path)
            for line in self._unwritten:
                self._grep.write(b"%b:%b\n" % (name, line))
            self._unwritten.clear()
