"""The sections of `hz explain` that use a finished code: its bits, its measures, its rivals."""

from collections.abc import Iterator, Sequence

from rich.text import Text

from archiver.base.names import counted
from archiver.cli.explain.page import SYMBOL_STYLE, Cell, Page, bar, word
from archiver.explain.checking import Verdict
from archiver.explain.code import Code, entropy, fixed_length, information, table_bits
from archiver.explain.lesson import AdaptiveRun, Decoding, Lesson
from archiver.explain.numerals import format_number
from archiver.explain.source import Distribution
from archiver.explain.symbols import quoted, readable

_MOST_TERMS = 12
_MOST_CLASHES = 5


def encoded(page: Page, source: Distribution, code: Code) -> None:
    page.section("Encoded")
    _stacked(page, [(symbol, word(code.words[symbol])) for symbol in source.sequence()])


def measures(page: Page, lesson: Lesson, source: Distribution) -> None:
    code = lesson.code
    each = f"{code.digit}s a {source.unit}"
    mean, least = code.mean_length(source), entropy(source, code.arity)
    bound = f"H ≤ L < H + {source.overhead_bound}"
    if len(source.counts) == 1:
        bound = f"{bound} holds only from two symbols up"
    full = "every branch is used" if code.kraft_sum == 1 else "some branches are unused"
    rows: list[Sequence[Cell]] = [
        ("Entropy H", f"{least:.3f}", f"{each}: the bound for any such code"),
        ("Mean length L", f"{mean:.3f}", f"{each}; {bound}"),
        ("Redundancy", f"{code.redundancy(source):.3f}", f"L - H; {least / mean:.1%} efficient"),
        ("Kraft sum", format_number(code.kraft_sum), f"of {code.arity}^-length; {full}"),
        *_totals(lesson, source),
        *_table_cost(lesson, source),
    ]
    page.section("How good it is")
    _facts(page, rows)


def _totals(lesson: Lesson, source: Distribution) -> list[Sequence[Cell]]:
    code = lesson.code
    cost, fixed = code.cost(source), fixed_length(source, code.arity)
    inner = "the sum of the inner nodes"
    if 1 < len(lesson.merges) <= _MOST_TERMS:
        inner += ":\n" + " + ".join(source.show(node.count) for node in lesson.merges)
    saving = (
        f"{counted(fixed, code.digit)} each; Huffman saves {1 - cost / (fixed * source.total):.1%}"
    )
    rows: list[Sequence[Cell]] = [
        ("Cost", _amount(source, cost, code), inner),
        ("Fixed length", _amount(source, fixed * source.total, code), saving),
    ]
    if source.is_counted:
        whole = f"{information(source, code.arity):,.2f} {code.digit}s"
        rows.insert(0, ("Information", whole, f"H for all {counted(source.length, source.unit)}"))
    return rows


def _table_cost(lesson: Lesson, source: Distribution) -> list[Sequence[Cell]]:
    shape, names = table_bits(source, lesson.merges)
    parts = f"the tree: {shape:,} for its shape, {names:,} for its symbols"
    rows: list[Sequence[Cell]] = [("Table", counted(shape + names, "bit"), parts)]
    if source.unit != "symbol" and lesson.code.arity == 2:
        both = lesson.code.cost(source) + shape + names
        plain = f"against {counted(8 * source.size, 'bit')} uncoded"
        rows.append(("Cost and table", counted(both, "bit"), plain))
    return rows


def verdict(page: Page, lesson: Lesson, judged: Verdict) -> None:
    code, source, best = judged.code, lesson.source, lesson.huffman
    clashes = [judged.describe(pair) for pair in judged.clashes[:_MOST_CLASHES]]
    if len(judged.clashes) > _MOST_CLASHES:
        clashes.append(f"and {len(judged.clashes) - _MOST_CLASHES:,} more")
    kraft = f"Kraft sum {format_number(code.kraft_sum)}"
    if code.kraft_sum > 1:
        kraft += ", above 1: no prefix code has these lengths"
    elif judged.clashes:
        kraft += ": other words of these lengths would be prefix-free"
    elif judged.unused:
        kraft += f": no word begins with `{judged.unused}`"
    rows = [
        _answer(judged.prefix_free, "prefix-free", "\n".join(clashes) or "no word begins another"),
        _answer(judged.complete, "complete", kraft),
    ]
    if not source or not best:
        rows.append((Text("? optimal", "dim"), "that depends on the weights: add --weights"))
    elif judged.missing:
        missing = ", ".join(map(quoted, judged.missing[:_MOST_CLASHES]))
        more = " and others" if len(judged.missing) > _MOST_CLASHES else ""
        rows.append(_answer(False, "usable", f"it has no word for {missing}{more}"))
    else:
        costs = f"{_amount(source, code.cost(source), code)}; Huffman's code needs "
        means = f"mean length {code.mean_length(source):.3f} against {best.mean_length(source):.3f}"
        detail = f"{costs}{_amount(source, best.cost(source), code)}\n{means}"
        detail += f"; entropy {entropy(source, code.arity):.3f}"
        if judged.clashes:
            detail = f"only a prefix code can be\n{detail}"
        rows.append(_answer(bool(judged.optimal), "optimal", detail))
    page.section("Verdict")
    page.table(["<", "<"], rows)


def shannon_fano(page: Page, lesson: Lesson, source: Distribution, fano: Code) -> None:
    assert lesson.huffman
    lead = "Sort by weight, cut where the two halves are most alike, and repeat on each half."
    page.section("Shannon-Fano", lead)
    codes = (lesson.huffman, fano)
    _facts(
        page,
        [
            (
                code.name,
                _amount(source, code.cost(source), code),
                f"mean length {code.mean_length(source):.3f}",
            )
            for code in codes
        ],
    )
    if fano.cost(source) == lesson.huffman.cost(source):
        page.prose("For these weights, Shannon-Fano is optimal too.")
    else:
        page.prose(f"Shannon-Fano needs {fano.cost(source) / codes[0].cost(source) - 1:.1%} more.")


def groupings(page: Page, lesson: Lesson) -> None:
    assert lesson.source
    lead = f"Rounding to whole {lesson.code.digit}s costs less than one a group, and N symbols"
    lead += " share that loss. The table grows."
    if lesson.source.unit != "symbol":
        lead += " H falls too, since groups capture what follows what."
    page.section("Groups", lead)
    longest = max(row.mean_length for row in lesson.groupings)
    rows: Iterator[list[Cell]] = (
        [
            str(row.group),
            f"{row.symbols:,}",
            f"{row.entropy:.3f}",
            f"{row.mean_length:.3f}",
            bar(row.mean_length / longest, 20),
        ]
        for row in lesson.groupings
    )
    each = f">{lesson.code.digit}s a {lesson.source.unit}"
    page.table([">N", ">groups", ">entropy H", each, "<"], rows)


def adaptive(page: Page, lesson: Lesson, source: Distribution, run: AdaptiveRun) -> None:
    assert lesson.huffman
    page.section(
        "Adaptive (FGK)",
        "One pass and no table: coder and decoder update the same tree after each symbol. "
        "A new symbol is sent as the escape code, and then spelled out in [brackets].",
    )
    steps = run.steps if source.is_short else page.first(run.steps)
    cells = [
        (step.symbol, word(step.word) + Text(step.spelling and f"[{step.spelling}]", "dim"))
        for step in steps
    ]
    _stacked(page, cells)
    page.more(len(steps), len(run.steps), "symbol")
    page.line()
    cost, table = lesson.huffman.cost(source), sum(table_bits(source, lesson.merges))
    spelled = f"{len(run.bits) - run.spelled_bits:,} in codes, {run.spelled_bits:,} spelled out"
    rows = [
        ("Adaptive", counted(len(run.bits), "bit"), spelled),
        ("Static", counted(cost + table, "bit"), f"{cost:,} in codes, {table:,} for the table"),
    ]
    _facts(page, rows)
    page.prose("The adaptive decoder restored the input from these bits alone.")


def decoding(page: Page, lesson: Lesson, decoded: Decoding) -> None:
    if lesson.adaptive:
        page.section("Decoded")
    else:
        _walks(page, lesson.code, decoded.symbols)
    page.line(Text(readable(decoded.text), SYMBOL_STYLE))


def _walks(page: Page, code: Code, symbols: list[str]) -> None:
    lead = f"Each {code.digit} takes one branch. A leaf gives a symbol, and the walk restarts."
    page.section("Decoded", lead)
    rows: list[list[Cell]] = []
    position = 1
    for symbol in page.first(symbols):
        digits = code.words[symbol]
        steps = (Text.assemble("●─", word(digit), "─") for digit in digits)
        rows.append([str(position), word(digits), Text.assemble(*steps, " ", page.symbol(symbol))])
        position += len(digits)
    page.table([f">at {code.digit}", "<reads", "<walk from the root"], rows)
    page.more(len(rows), len(symbols), "symbol")
    page.line()


def _stacked(page: Page, cells: list[tuple[str, Text]]) -> None:
    """Symbols with their digits below them, in as many pairs of lines as it takes."""
    above, below = Text(), Text()
    for symbol, digits in cells:
        name = page.symbol(symbol)
        width = max(name.cell_len, digits.cell_len)
        if below and below.cell_len + 1 + width > page.width:
            page.line(above)
            page.line(below)
            above, below = Text(), Text()
        column = max(above.cell_len, below.cell_len) + bool(below)
        above += Text(" " * (column - above.cell_len)) + name
        below += Text(" " * (column - below.cell_len)) + digits
    page.line(above)
    page.line(below)


def _facts(page: Page, rows: Sequence[Sequence[Cell]]) -> None:
    cells = (
        [name, Text(str(value), "bold"), Text(str(remark), "dim")] for name, value, remark in rows
    )
    page.table(["<", "<", "<"], cells)


def _amount(source: Distribution, count: int, code: Code) -> str:
    if source.is_counted:
        return counted(count, code.digit)
    return f"{source.show(count)} {code.digit}{'' if count * source.scale == 1 else 's'}"


def _answer(holds: bool, quality: str, detail: str) -> tuple[Text, str]:
    if holds:
        return Text(f"✓ {quality}", "bold green"), detail
    return Text(f"✗ not {quality}", "bold red"), detail
