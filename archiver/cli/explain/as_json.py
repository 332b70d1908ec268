"""The results of `hz explain --json`."""

from dataclasses import asdict
from fractions import Fraction

from archiver.explain.block import Block
from archiver.explain.checking import Verdict
from archiver.explain.code import Code, entropy, fixed_length, information, table_bits
from archiver.explain.lesson import Lesson
from archiver.explain.source import Distribution
from archiver.explain.symbols import label
from archiver.explain.tree import Node, padding

Json = dict[str, object]


def describe(lesson: Lesson) -> Json:
    source = lesson.source
    result = _code(lesson.code, source) | {"arity": lesson.code.arity}
    if source and lesson.huffman:
        result |= _method(lesson, source, lesson.huffman)
    if source and lesson.shannon_fano:
        result["shannon_fano"] = _code(lesson.shannon_fano, source)
    if lesson.groupings:
        result["groups"] = [asdict(grouping) for grouping in lesson.groupings]
    if run := lesson.adaptive:
        result["adaptive"] = {
            "total_bits": len(run.bits),
            "spelled_bits": run.spelled_bits,
            "encoded": run.bits,
        }
    if lesson.verdict:
        result["check"] = _verdict(lesson.verdict)
    if lesson.decoding:
        result["decoded"] = _text(lesson.decoding.text)
        result["decoded_symbols"] = [_text(symbol) for symbol in lesson.decoding.symbols]
    return result


def describe_block(block: Block, lesson: Lesson) -> Json:
    """Describes a block, with the lesson on one of its streams."""
    streams = [
        {
            "name": stream.name,
            "kind": stream.info.kind,
            "count": stream.info.count,
            "bytes": stream.info.total_bytes,
            "table_bytes": stream.info.table_bytes,
            "unlimited_bits": stream.unlimited.cost(stream.source),
            "limit_cost_bits": stream.limit_cost,
            **_code(stream.code, stream.source),
        }
        for stream in block.streams
    ]
    facts = {
        "number": block.number,
        "segment": block.segment,
        "kind": block.info.kind,
        "content_bytes": block.info.content_size,
        "bytes": block.info.frame_bytes,
        "raw_bytes": block.info.raw_bytes,
        "streams": streams,
    }
    return describe(lesson) | {"block": facts}


def _code(code: Code, source: Distribution | None) -> Json:
    """Describes a code. A figure is null if it needs weights or code words that are missing."""
    symbols = [
        {
            "symbol": _text(symbol),
            "weight": _weight(source.counts.get(symbol, 0), source) if source else None,
            "length": len(word),
            "code": word,
        }
        for symbol, word in code.words.items()
    ]
    result: Json = {
        "symbols": symbols,
        "entropy": entropy(source, code.arity) if source else None,
        "mean_length": None,
        "total_bits": None,
        "kraft_sum": float(code.kraft_sum),
    }
    if source and code.covers(source):
        result["mean_length"] = code.mean_length(source)
        result["total_bits"] = _weight(code.cost(source), source)
        result["redundancy"] = code.redundancy(source)
    return result


def _method(lesson: Lesson, source: Distribution, best: Code) -> Json:
    result: Json = {
        "group": source.group,
        "information_bits": information(source, best.arity),
        "fixed_length_bits": _weight(fixed_length(source, best.arity) * source.total, source),
        "notes": list(source.notes),
    }
    if lesson.merges:
        result["padding"] = padding(len(source.counts), best.arity)
        result["table_bits"] = sum(table_bits(source, lesson.merges))
        result["merges"] = [_merge(node, source) for node in lesson.merges]
    if source.is_short and lesson.code.covers(source):
        result["encoded"] = lesson.code.encode(source)
    if lesson.verdict:
        result["huffman"] = _code(best, source)
    return result


def _merge(node: Node, source: Distribution) -> Json:
    taken = [_weight(child.count, source) for child in node.children.values()]
    return {"weights": taken, "sum": _weight(node.count, source)}


def _verdict(verdict: Verdict) -> Json:
    return {
        "prefix_free": verdict.prefix_free,
        "clashes": [[_text(symbol) for symbol in pair] for pair in verdict.clashes],
        "complete": verdict.complete,
        "optimal": verdict.optimal,
        "missing": [_text(symbol) for symbol in verdict.missing],
    }


def _weight(count: int, source: Distribution) -> int | float:
    weight: Fraction = count * source.scale
    return int(weight) if weight.denominator == 1 else float(weight)


def _text(symbol: str) -> str:
    """A symbol as text for JSON. A byte that is no character is written as `\\xe9`."""
    return "".join(
        label(character) if "\ud800" <= character <= "\udfff" else character for character in symbol
    )
