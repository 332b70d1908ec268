"""The real codes of one block of an archive, beside Huffman's for the same symbols."""

from dataclasses import dataclass

from archiver.base.names import counted
from archiver.base.reporting import Report
from archiver.explain.code import Code, huffman
from archiver.explain.lesson import Lesson
from archiver.explain.source import BYTE_SYMBOLS, Distribution
from archiver.reading.reader import Reader
from formats.codec.huffman import SYMBOLS, code_lengths, code_words
from formats.codec.inspection import BlockInfo, BlockStream, blocks, count_bytes, symbols_of
from formats.codec.stream import StreamInfo
from formats.container.records import verify
from formats.errors import HzError, UsageError

_HEX_SYMBOLS = [f"{byte:02x}" for byte in range(SYMBOLS)]


@dataclass(frozen=True)
class CodedStream:
    """One stream of a block, with its code: 8 bits a byte if stored, none if one byte repeats."""

    name: str
    stream: BlockStream
    in_hex: bool
    source: Distribution
    code: Code
    unlimited: Code
    limit_cost: int  # the bits that the best code within the limit needs beyond `unlimited`

    @property
    def info(self) -> StreamInfo:
        return self.stream.info

    @property
    def has_table(self) -> bool:
        return self.info.kind == "huffman"

    @property
    def lesson(self) -> Lesson:
        return Lesson(self.code, self.source, self.unlimited)


@dataclass(frozen=True)
class Block:
    title: str
    number: int
    segment: int
    info: BlockInfo
    streams: list[CodedStream]  # those that are not empty

    @property
    def header_bytes(self) -> int:
        in_streams = sum(stream.info.total_bytes for stream in self.streams)
        return self.info.frame_bytes - in_streams - self.info.raw_bytes

    def stream(self, name: str | None) -> CodedStream:
        """The stream of that name, or else the first one with a table."""
        if name is None and self.streams:
            return next((each for each in self.streams if each.has_table), self.streams[0])
        for each in self.streams:
            if name in (each.name, each.name.replace(" ", "-")):
                return each
        names = ", ".join(each.name.replace(" ", "-") for each in self.streams)
        raise UsageError(f"{self.title} has no such stream", f"Its streams are: {names}.")


def read_block(reader: Reader, number: int, report: Report) -> Block:
    """Finds a block by its number, counted from 0 through the content of all segments."""
    passed = 0
    for segment in reader.segments():
        frame = reader.store.frames.coded(segment)
        with reader.records.checking(segment.head):
            verify(frame, segment.head.body_checksum, "frame")
            for info in blocks(frame, segment.stored.size):
                if passed == number:
                    title = f"block {number} of {reader.name}"
                    return Block(title, number, segment.number, info, _streams(frame, info, title))
                passed += 1
                report.content_bytes += info.content_size
                report.show(0, reader.input.name)
    raise HzError(
        f"{reader.name} has no block {number}: it has {counted(passed, 'block')}",
        f"They count from 0, so the last is {passed - 1}."
        if passed
        else "Its entries have no content.",
    )


def _streams(frame: bytes, block: BlockInfo, title: str) -> list[CodedStream]:
    return [_coded(frame, stream, title) for stream in block.streams if stream.info.count]


def _coded(frame: bytes, stream: BlockStream, title: str) -> CodedStream:
    info = stream.info
    in_hex = stream.role != "literals" or stream.differences or bool(stream.part)
    names = _HEX_SYMBOLS if in_hex else BYTE_SYMBOLS
    counts = count_bytes(symbols_of(frame, stream))
    used = {name: count for name, count in zip(names, counts, strict=True) if count}
    source = Distribution(f"the {stream.name} of {title}", "byte", used, info.count)
    if info.kind == "repeat":
        words = dict.fromkeys(used, "")
    else:
        lengths = info.lengths or [8] * SYMBOLS
        words = {name: word for name, word in zip(names, code_words(lengths), strict=True) if word}
    unlimited = huffman(source, name="no limit")[0]
    limited = sum(map(int.__mul__, counts, code_lengths(counts)))
    limit_cost = limited - unlimited.cost(source) if info.kind == "huffman" else 0
    code = Code("Huffman", words)
    return CodedStream(stream.name, stream, in_hex, source, code, unlimited, limit_cost)
