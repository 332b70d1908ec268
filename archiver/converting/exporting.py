"""Exports the entries of an hz archive into a tar or a zip."""

from __future__ import annotations

import os
from contextlib import closing

from archiver.base.names import is_safe, shown
from archiver.base.pipeline import DECODING_MEMORY, thread_count
from archiver.converting.tar_writing import tar_stream
from archiver.converting.zip_writing import why_not_in_zip, write_zip
from archiver.reading.entries import WholeEntry, whole_entries
from archiver.sources.foreign.compression import BZIP2, GZIP, XZ, ZSTD, compressed
from archiver.sources.foreign.recognising import HZ, TAR, ZIP, Format
from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterable, Iterator

    from archiver.base.options import ConvertOptions
    from archiver.base.reporting import Report
    from archiver.reading.reader import Reader
    from archiver.sources.entries import Chunk
    from archiver.sources.foreign.losses import Losses
    from archiver.storage.output import Output
    from archiver.storage.streams import Writable
    from formats.container.catalog import Row

_SUFFIXES = {
    HZ: (b".hz", b".hz.age"),
    TAR: (b".tar",),
    ZIP: (b".zip",),
    Format("tar", GZIP): (b".gz", b".tgz"),
    Format("tar", BZIP2): (b".bz2", b".tbz2", b".tbz"),
    Format("tar", XZ): (b".xz", b".txz"),
    Format("tar", ZSTD): (b".zst", b".tzst"),
}


def format_of_output(target: bytes | Writable, report: Report) -> Format | None:
    """Tells the format by the name. Returns None for a stream or a device."""
    if not isinstance(target, bytes):
        return None
    stem, dot, ending = target.lower().rpartition(b".")
    for found, suffixes in _SUFFIXES.items():
        if target.lower().endswith(suffixes):
            if found.compression and dot + ending == suffixes[0] and not stem.endswith(b".tar"):
                report.warn(
                    f"{shown(target)} will be a compressed tar, though its name does not say so. "
                    f"For one file alone, pipe `hz cat` into {found.compression}"
                )
            return found
    is_special = os.path.exists(target) and not (os.path.isfile(target) or os.path.isdir(target))
    if is_special or target.startswith((b"/dev/stdout", b"/dev/fd/", b"/proc/self/fd/")):
        return None
    raise UsageError(
        f"the name {shown(target) or repr('')} does not say which format to write",
        "End it in .hz, .zip, .tar, .tar.gz, .tar.bz2, .tar.xz or .tar.zst.",
    )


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
    def with_progress(entry: WholeEntry) -> Iterator[Chunk]:
        for offset, data in entry.chunks:
            report.show(offset, entry.row.path)
            yield offset, data

    last = None
    for last in entries:
        yield last._replace(chunks=with_progress(last))
        report.count(last.row.path, last.row.size)
    if last:
        report.show(0, last.row.path)
