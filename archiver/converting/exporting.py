"""An archive's entries on their way into a tar or a zip."""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING

from archiver.base.names import is_safe
from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.converting.tar_writing import tar_stream
from archiver.converting.zip_writing import why_not_in_zip, write_zip
from archiver.reading.entries import WholeEntry, whole_entries
from archiver.sources.foreign.compression import compressed
from archiver.sources.foreign.recognising import ZIP, Format

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.base.options import ConvertOptions
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from archiver.sources.entries import Chunk
    from archiver.sources.foreign.losses import Losses
    from archiver.storage.output import Output
    from formats.container.catalog import Row


def export(
    reader: Reader,
    output: Output,
    wanted: Format,
    options: ConvertOptions,
    report: Report,
    losses: Losses,
) -> None:
    def keep(row: Row) -> bool:
        reason = why_not_in_zip(row) if wanted == ZIP else None
        if not is_safe(row.path):  # hz would refuse to unpack it, and another program might not
            reason = "its name leads out of the folder that it is unpacked in"
        if reason:
            losses.entry(row.path, reason)
        return not reason

    threads = thread_count(options.threads, DECODING_MEMORY)
    with closing(whole_entries(reader, keep, threads)) as entries:
        if wanted == ZIP:
            write_zip(_reported(entries, report), output, options.level, losses)
            return
        chunks = tar_stream(_reported(entries, report), with_pax=True)
        with closing(compressed(chunks, wanted.compression, options.level, threads)) as blocks:
            for block in blocks:
                output.write(block)


def _reported(entries: Iterable[WholeEntry], report: Report) -> Iterator[WholeEntry]:
    def shown_on_the_way(entry: WholeEntry) -> Iterator[Chunk]:
        for offset, data in entry.chunks:
            report.show(offset, entry.row.path)
            yield offset, data

    last = None
    for last in entries:
        yield last._replace(chunks=shown_on_the_way(last))
        report.count(last.row.path, last.row.size)
    if last:
        report.show(0, last.row.path)
