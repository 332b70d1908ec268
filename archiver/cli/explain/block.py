"""The report of `hz explain --block`."""

import itertools

from rich.text import Text

from archiver.base.names import counted
from archiver.cli.explain import results
from archiver.cli.explain.page import Cell, Page, word
from archiver.cli.explain.report import code_tree, codebook
from archiver.explain.block import Block, CodedStream
from archiver.explain.code import entropy
from archiver.explain.lesson import Lesson
from formats.codec.huffman import MAX_CODE_LENGTH

_ROLES = {
    "literals": "The bytes that no match covers",
    "commands": "One for each match: how many literals, how long a match, which offset",
    "offsets": "How far back a match lies, without the raw bits",
    "literal lengths": "The numbers of literals that are too large for a command",
    "match lengths": "The lengths of matches that are too large for a command",
}


def report(page: Page, block: Block, lesson: Lesson, chosen: CodedStream | None) -> None:
    """Every table in short, or the chosen stream's in full."""
    info = block.info
    page.title(
        block.title[0].upper() + block.title[1:],
        f"A {info.kind} block in segment {block.segment}: {counted(info.content_size, 'byte')} "
        f"of content in {info.frame_bytes:,}, ratio {info.content_size / info.frame_bytes:.2f}",
    )
    _streams(page, block)
    if any(stream.has_table for stream in block.streams):
        _limit(page, block)
    for stream in [chosen] if chosen else block.streams:
        if stream.has_table:
            _table(page, stream)
    if chosen:
        code_tree(page, lesson)
        codebook(page, lesson)
    if lesson.decoding:
        results.decoding(page, lesson, lesson.decoding)


def _streams(page: Page, block: Block) -> None:
    page.section(
        "Streams", "Entropy and mean length are in bits a symbol. Bytes include the table."
    )
    rows = [
        [
            stream.name,
            stream.info.kind,
            f"{stream.info.count:,}",
            f"{entropy(stream.source):.3f}",
            f"{stream.code.mean_length(stream.source):.3f}",
            f"{stream.info.table_bytes:,}" if stream.has_table else "",
            f"{stream.info.total_bytes:,}",
        ]
        for stream in block.streams
    ]
    for name, size in (("raw bits", block.info.raw_bytes), ("header", block.header_bytes)):
        rows += [[name, *[""] * 5, f"{size:,}"]] if size else []
    columns = ["<stream", "<kind", ">symbols", ">entropy", ">mean length", ">table", ">bytes"]
    page.table(columns, rows)
    kinds = {stream.info.kind for stream in block.streams}
    if "stored" in kinds:
        page.prose("A stream is stored as it is where a code and its table would save too little.")
    if "repeat" in kinds:
        page.prose("A stream that repeats one byte needs no code.")


def _limit(page: Page, block: Block) -> None:
    page.section(
        "What the length limit costs",
        f"No code is longer than {MAX_CODE_LENGTH} bits, so that one look-up decodes a symbol.",
    )
    rows = (
        [
            stream.name,
            f"{stream.code.longest} / {stream.unlimited.longest}",
            f"{stream.code.cost(stream.source):,}",
            f"{stream.unlimited.cost(stream.source):,}",
            counted(stream.limit_cost, "bit"),
            f"{stream.limit_cost / stream.unlimited.cost(stream.source):.3%}",
        ]
        for stream in block.streams
        if stream.has_table
    )
    page.table(["<stream", ">longest / unlimited", ">bits", ">unlimited", ">cost", ">"], rows)


def _table(page: Page, stream: CodedStream) -> None:
    role = _ROLES[stream.stream.role]
    if stream.stream.plain:
        role = f"The bytes of {stream.stream.part}" if stream.stream.part else "The block's bytes"
    elif stream.stream.differences:
        role += ", as differences from earlier bytes"
    page.section(f"Table of the {stream.name}", role + (" (in hex)." if stream.in_hex else "."))
    words = stream.code.words
    rows: list[list[Cell]] = []
    in_order = sorted(words, key=words.__getitem__)
    for length, group in itertools.groupby(in_order, key=lambda symbol: len(words[symbol])):
        symbols = list(group)
        rows.append(
            [str(length), word(words[symbols[0]]), Text(" ").join(map(page.symbol, symbols))]
        )
    page.table([">length", "<first code", "<symbols, each with the next code"], rows)
