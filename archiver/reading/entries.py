"""Gives an archive's entries with all their content, as another archive or format takes them."""

from __future__ import annotations

from contextlib import closing

from archiver.reading.jobs import Job
from archiver.reading.links import LinkResolver
from formats.container.catalog import SUPERSEDES, Piece
from formats.lean_typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator

    from archiver.reading.reader import Reader
    from formats.container.catalog import Place, Row


class WholeEntry(NamedTuple):
    """An entry with all its content, even if an archive would only refer to an earlier copy.

    `chunks` has the bytes of `pieces`, each run with its offset, and is good until the next entry
    is taken. It ends early if a file on disk shrinks or fails. A hard link is one piece.
    """

    row: Row
    pieces: list[Piece]
    chunks: Iterable[tuple[int, bytes | memoryview]]


def whole_entries(
    reader: Reader, keep: Callable[[Row], bool] = lambda _: True, threads: int = 0
) -> Generator[WholeEntry, None, None]:
    """Yields each entry once, in the order of the archive. `reader` must be able to seek.

    A row's `link_path` names an entry that came before. Where the first name of a file is not
    kept, the next takes its part. With no `threads`, nothing is decoded between two calls.
    """
    with closing(placed_entries(reader, keep, threads)) as placed:
        yield from (entry for _, entry in placed)


def placed_entries(
    reader: Reader, keep: Callable[[Row], bool], threads: int
) -> Generator[tuple[Place, WholeEntry], None, None]:
    """As `whole_entries`, each with the place of its bytes, which is the same for all copies."""
    store, copies, resolver = reader.store, reader.copies, LinkResolver()
    jobs = (Job(store.segment(number)) for number in range(store.segment_count()))
    job: Job | None = None

    def own_chunks(place: Place, size: int) -> Iterator[tuple[int, memoryview]]:
        """Takes the bytes from whole segments, which workers put together ahead of their use."""
        nonlocal job
        for segment, number in store.rows(place, size) if size else ():
            while not job or job.segment.number < segment.number:
                job = next(decoded)
            assert job.segment.number == segment.number, "it cannot go back"
            yield from segment.chunks(number, job.content)

    with closing(store.decode(jobs, threads)) as decoded:
        for segment in reader.segments():
            for number in segment.catalog.entries():
                old, place = segment.catalog.row(number), segment.place(number)
                assert place, "going through in order tells where each file began"
                if not keep(old):
                    continue
                row = resolver.resolve(old._replace(flags=old.flags & ~SUPERSEDES))
                resolver.add(old, place, place)
                if original := old.details.content:
                    whole = [Piece(0, row.size)]
                    pieces = whole if row.details.link else copies.pieces(original, row.size)
                    yield original, WholeEntry(row, pieces, copies.chunks(original, row.size))
                    continue
                is_split = place.segment != segment.number
                pieces = (
                    copies.pieces(place, row.size) if is_split else segment.catalog.pieces(number)
                )
                yield place, WholeEntry(row, pieces, own_chunks(place, row.size))


def is_in_any_order(reader: Reader) -> bool:
    """Whether the entries may come in any order, and not by path. `reader` must be able to seek."""
    store = reader.store
    count = store.segment_count()
    # Any segment tells. The middle one is where a search for a path begins anyway.
    return bool(count) and store.segment(count // 2).catalog.any_order
