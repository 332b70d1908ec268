"""An archive's entries with all their content, as another archive or format takes them."""

from __future__ import annotations

from contextlib import closing
from copy import copy
from typing import TYPE_CHECKING, NamedTuple

from archiver.reading.contents import Contents, ContentsInOrder
from formats.container.catalog import FOLDER, SHARED, SUPERSEDES, extend_pieces

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator

    from archiver.reading.reader import Reader
    from formats.container.catalog import Piece, Place, Row


class WholeEntry(NamedTuple):
    """An entry with all its content, even if an archive would only refer to an earlier copy.

    `chunks` has the bytes of `pieces`, each run with its offset, and is good until the next entry
    is taken. It ends early if a file on disk shrinks or fails.
    """

    row: Row
    pieces: list[Piece]
    chunks: Iterable[tuple[int, bytes | memoryview]]


def whole_entries(
    reader: Reader, keep: Callable[[Row], bool] = lambda _: True, threads: int = 0
) -> Generator[WholeEntry, None, None]:
    """Each entry once, in the order of the archive. `reader` must be able to seek.

    A row's `link_path` names an entry that came before. Where the first name of a file is not
    kept, the next takes its part. With no `threads`, nothing is decoded between two calls.
    """
    with closing(placed_entries(reader, keep, threads)) as placed:
        yield from (entry for _, entry in placed)


def placed_entries(
    reader: Reader, keep: Callable[[Row], bool], threads: int
) -> Generator[tuple[Place, WholeEntry], None, None]:
    """As `whole_entries`, each with the place of its bytes, which is the same for all copies."""
    with closing(ContentsInOrder(reader, threads)) as contents:
        yield from _placed_entries(reader, keep, contents)


def _placed_entries(
    reader: Reader, keep: Callable[[Row], bool], contents: Contents
) -> Iterator[tuple[Place, WholeEntry]]:
    # Going back to an earlier copy must not cost the frame that is being gone through.
    earlier_contents = Contents(reader)
    first_names: dict[Place, bytes] = {}
    for segment in reader.segments():
        for number in segment.catalog.entries():
            row, place = segment.catalog.row(number), segment.place(number)
            assert place, "going through in order tells where each file began"
            if not keep(row):
                continue
            row = _relinked(row._replace(flags=row.flags & ~SUPERSEDES), place, first_names)
            source = earlier_contents if row.details.content else contents
            place = row.details.content or place
            yield place, _whole(row, place, source)


def is_in_any_order(reader: Reader) -> bool:
    """`reader` must be able to seek."""
    return bool(reader.segment_count()) and reader.segment(0).catalog.any_order


def _relinked(row: Row, place: Place, first_names: dict[Place, bytes]) -> Row:
    if first := row.details.link:
        row = row._replace(details=copy(row.details))
        row.details.link_path = first_names.get(first, b"")
        if row.details.link_path:
            return row
        row.details.link = None
        row, place = row._replace(flags=SHARED), first
    if row.flags & SHARED and row.kind != FOLDER:
        first_names[place] = row.path
    return row


def _whole(row: Row, place: Place, contents: Contents) -> WholeEntry:
    pieces: list[Piece] = []
    for segment, number in contents.rows(place, row.size) if row.size else ():
        for piece in segment.catalog.pieces(number):
            extend_pieces(pieces, *piece)
    return WholeEntry(row, pieces, contents.chunks(place, row.size))
