"""The report of `hz explain`: which sections it has, and those that build the code."""

import bisect
from collections.abc import Iterator

from rich.text import Text

from archiver.base.names import counted
from archiver.cli.explain import results
from archiver.cli.explain.page import FIRST_ROWS, WHOLE_LIST, Cell, Page, bar, word
from archiver.cli.explain.tree import draw_tree
from archiver.explain.code import Code, surprise
from archiver.explain.lesson import Lesson
from archiver.explain.source import Distribution
from archiver.explain.tree import Node, padding, walk

_BAR_WIDTH = 24


def report(page: Page, lesson: Lesson) -> None:
    source, code = lesson.source, lesson.code
    _title(page, lesson)
    if source and not lesson.verdict:
        _frequencies(page, source, code)
        _merges(page, source, lesson.merges, code.arity)
        _trees(page, lesson, source)
    else:
        code_tree(page, lesson)
    codebook(page, lesson)
    if source and source.is_short and code.covers(source):
        results.encoded(page, source, code)
    if lesson.verdict:
        results.verdict(page, lesson, lesson.verdict)
    elif source:
        results.measures(page, lesson, source)
    if source and lesson.shannon_fano:
        results.shannon_fano(page, lesson, source, lesson.shannon_fano)
    if lesson.groupings:
        results.groupings(page, lesson)
    if source and lesson.adaptive:
        results.adaptive(page, lesson, source, lesson.adaptive)
    if lesson.decoding:
        results.decoding(page, lesson, lesson.decoding)


def codebook(page: Page, lesson: Lesson) -> None:
    code, source = lesson.code, lesson.source
    rivals = [other for other in (lesson.huffman, lesson.shannon_fano) if other and other != code]
    lead = "Canonical: count up, by length and then by symbol. So lengths define it."
    page.section("Codebook", "" if lesson.verdict else lead)
    if lesson.verdict:
        symbols = list({**code.words, **(source.counts if source else {})})
    else:
        symbols = sorted(code.words, key=code.words.__getitem__)
    columns = ["<symbol", *[">weight"] * bool(source), ">length", "<code"]
    columns += [">weight × length"] * bool(source) + [f"<{rival.name}" for rival in rivals]  # noqa: RUF001
    shown = page.first(symbols)
    page.table(columns, (_codebook_row(page, symbol, code, source, rivals) for symbol in shown))
    page.more(len(shown), len(symbols), "symbol")


def _codebook_row(
    page: Page, symbol: str, code: Code, source: Distribution | None, rivals: list[Code]
) -> list[Cell]:
    digits = code.words.get(symbol, "")
    cells: list[Cell] = [str(len(digits)), word(digits)] if digits else ["", Text("none", "red")]
    if source:
        count = source.counts.get(symbol, 0)
        cells = [source.show(count), *cells, source.show(count * len(digits)) if digits else ""]
    return [page.symbol(symbol), *cells, *(word(rival.words.get(symbol, "")) for rival in rivals)]


def _title(page: Page, lesson: Lesson) -> None:
    source, code = lesson.source, lesson.code
    if not source:
        page.title("Your code", counted(len(code.words), "symbol"))
        return
    facts = [] if source.unit == "symbol" else [counted(source.length, source.unit)]
    if source.group == 1:
        facts.append(counted(len(source.counts), "symbol"))
    else:
        facts.append(f"{counted(len(source.counts), 'different group')} of {source.group}")
    if code.arity > 2:
        facts.append(f"a code of {code.arity} digits")
    page.title(f"{code.name} code for {source.heading}", ", ".join(facts))
    for note in source.notes:
        page.prose(Text(note, "yellow"))


def _frequencies(page: Page, source: Distribution, code: Code) -> None:
    lead = f"A symbol with share p carries -log{code.arity} p {code.digit}s: its ideal length."
    if source.group > 1 and source.unit == "symbol":
        lead = f"Symbols are taken as independent, so a group's share is their product. {lead}"
    page.section("Frequencies", lead)
    ranked = sorted(source.counts.items(), key=lambda item: -item[1])
    total, shown = source.total, page.first(ranked)
    bar_width = max(min(_BAR_WIDTH, page.width - 50), 4)
    rows: Iterator[list[Cell]] = (
        [
            page.symbol(symbol),
            source.show(count),
            f"{count / total:.1%}",
            f"{surprise(count, total, code.arity):.2f}",
            bar(count / ranked[0][1], bar_width),
        ]
        for symbol, count in shown
    )
    page.table(["<symbol", ">weight", ">share", ">ideal length", "<"], rows)
    page.more(len(shown), len(ranked), "symbol")


def _merges(page: Page, source: Distribution, merges: list[Node], arity: int) -> None:
    lead = f"Join the {'two' if arity == 2 else arity} lightest trees until one is left"
    lead += "; on a tie, the shallower first."
    if len(source.counts) == 1:
        lead = "There is nothing to join. A lone symbol still needs a code of one digit."
    elif added := padding(len(source.counts), arity):
        lead += f" Padding with {counted(added, 'symbol')} of weight 0 (∅) fills the last merge."
    page.section("Merges", lead)
    if len(source.counts) == 1:
        return
    steps = {node: number for number, node in enumerate(merges, 1)}
    shown = merges
    if len(merges) > WHOLE_LIST and not page.everything:
        shown = merges[: FIRST_ROWS // 2] + merges[-FIRST_ROWS // 2 :]
    rows: list[list[Cell]] = [
        [
            Text(f"#{steps[node]}", "magenta"),
            _taken(page, source, node, steps),
            source.show(node.count),
        ]
        for node in shown
    ]
    if len(merges) > WHOLE_LIST:
        if shown is not merges:
            left_out = f"{len(merges) - len(shown):,} more (-v shows all)"
            rows.insert(len(rows) // 2, ["…", Text(left_out, "dim"), ""])
        page.table([">tree", "<joins", ">weight"], rows)
        return
    room = page.width - 6 - sum(max(6, *(len(row[n]) for row in rows)) for n in range(3))
    for row, queue in zip(rows, _queues(source, merges, max(room, 12)), strict=True):
        row.append(queue)
    page.table([">tree", "<joins", ">weight", "<then waiting"], rows)


def _taken(page: Page, source: Distribution, node: Node, steps: dict[Node, int]) -> Text:
    def name(child: Node) -> Text:
        if child.symbols:
            return page.symbol(child.symbols[0])
        return Text(f"#{steps[child]}", "magenta") if child.children else Text("∅", "dim")

    children = node.children.values()
    return Text(" + ").join(
        Text.assemble(name(child), f" ({source.show(child.count)})") for child in children
    )


def _queues(source: Distribution, merges: list[Node], width: int) -> Iterator[Text]:
    """The weights of the trees that are left after each merge, with the new one marked."""
    waiting = sorted(node.count for _, node in walk(merges[-1]) if not node.children)
    for node in merges:
        del waiting[: len(node.children)]
        place = bisect.bisect_right(waiting, node.count)
        waiting.insert(place, node.count)
        queue = Text()
        for index, count in enumerate(waiting):
            weight = source.show(count)
            if len(queue) + len(weight) + 2 * (index + 1 < len(waiting)) > width:
                queue.append("…", "dim")
                break
            queue.append(weight + " ", "magenta" if index == place else "dim")
        queue.rstrip()
        yield queue


def code_tree(page: Page, lesson: Lesson, lead: str = "") -> None:
    page.section("Tree of the code", lead + "A symbol's code is the path from the root to it.")
    draw_tree(page, lesson.code.tree(lesson.source), lesson.source)


def _trees(page: Page, lesson: Lesson, source: Distribution) -> None:
    """The canonical code's tree, after that of the merges where the two differ."""
    merged = lesson.merges[-1]
    if len(source.counts) <= WHOLE_LIST:
        if _branches(merged) == _branches(lesson.code.tree(source)):
            code_tree(page, lesson)
            return
        page.section("Tree of the merges", "A symbol's depth is the length of its code.")
        draw_tree(page, merged, source, with_digits=False)
    code_tree(page, lesson, "Each symbol keeps its depth, and the leaves are put in order. ")


def _branches(root: Node) -> set[frozenset[str]]:
    """The sets of symbols that hang together: equal for trees that differ only by mirroring."""
    return {
        frozenset(symbol for _, leaf in walk(node) for symbol in leaf.symbols)
        for _, node in walk(root)
        if node.children
    }
