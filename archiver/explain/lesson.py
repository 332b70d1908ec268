"""Everything that `hz explain` has to say about one source, before any of it is shown."""

from dataclasses import dataclass, field

from archiver.explain import adaptive
from archiver.explain.checking import Verdict, decode, joined, judge
from archiver.explain.code import Code, entropy, huffman, shannon_fano
from archiver.explain.source import MAX_MESSAGE, MAX_SYMBOLS, Distribution, grouped
from archiver.explain.tree import Node
from formats.errors import HzError


@dataclass(frozen=True)
class Request:
    arity: int = 2
    group: int = 1
    adaptive: bool = False
    shannon_fano: bool = False
    given: Code | None = None
    digits: str | None = None  # to be decoded


@dataclass(frozen=True)
class Grouping:
    """What one size of group achieves, in digits for each symbol before grouping."""

    group: int
    symbols: int
    entropy: float
    mean_length: float


@dataclass(frozen=True)
class AdaptiveRun:
    steps: list[adaptive.Step]
    bits: str
    spelled_bits: int


@dataclass(frozen=True)
class Decoding:
    symbols: list[str]
    text: str


@dataclass(frozen=True)
class Lesson:
    """All the results to show. `code` is the user's if one was given, and else Huffman's."""

    code: Code
    source: Distribution | None = None
    huffman: Code | None = None
    merges: list[Node] = field(default_factory=list)
    groupings: list[Grouping] = field(default_factory=list)
    shannon_fano: Code | None = None
    adaptive: AdaptiveRun | None = None
    verdict: Verdict | None = None
    decoding: Decoding | None = None


def prepare(ungrouped: Distribution | None, request: Request) -> Lesson:
    """Work out what `request` asks for. Without a source it must hold a given code."""
    if ungrouped is None:
        assert request.given
        judged = judge(request.given, None, None)
        return Lesson(judged.code, verdict=judged, decoding=decoding(request, judged.code, judged))
    source = grouped(ungrouped, request.group)
    best, merges = huffman(source, request.arity)
    code = request.given or best
    verdict = judge(code, source, best) if request.given else None
    return Lesson(
        code,
        source,
        best,
        merges,
        _groupings(ungrouped, source, best),
        shannon_fano(source) if request.shannon_fano else None,
        _adaptive_run(source) if request.adaptive else None,
        verdict,
        decoding(request, code, verdict),
    )


def decoding(request: Request, code: Code, verdict: Verdict | None = None) -> Decoding | None:
    if request.digits is None or (verdict and not verdict.prefix_free):
        return None
    symbols = decode(request.digits, code)
    return Decoding(symbols, joined(symbols, code, request.group))


def _groupings(ungrouped: Distribution, source: Distribution, best: Code) -> list[Grouping]:
    """Measures each group size up to the one asked for, or for a long file only that one."""
    if source.group == 1:
        return []
    coded = []
    if source.unit == "symbol" or source.length <= MAX_SYMBOLS:
        smaller = (grouped(ungrouped, group) for group in range(1, source.group))
        coded = [(each, huffman(each, best.arity)[0]) for each in smaller]
    return [
        Grouping(each.group, len(each.counts), entropy(each, code.arity), code.mean_length(each))
        for each, code in [*coded, (source, best)]
    ]


def _adaptive_run(source: Distribution) -> AdaptiveRun:
    if source.message is None:
        raise HzError(
            f"{source.title} is too long for --adaptive, which takes up to {MAX_MESSAGE:,} bytes",
            "Try its beginning: head -c 100000 FILE | hz explain - --adaptive",
        )
    is_text = source.unit == "character"
    steps = list(adaptive.encode(source.message, is_text))
    bits = "".join(step.word + step.spelling for step in steps)
    if adaptive.decode(bits, is_text) != source.message:
        raise HzError("the adaptive decoder did not restore the input", "This is a fault in hz.")
    return AdaptiveRun(steps, bits, sum(len(step.spelling) for step in steps))
