"""Packs the new entries by themselves, into an archive without a name.

So it is known which of them could be read whole before any old version is given up.
"""

from __future__ import annotations

import os
from contextlib import closing, contextmanager

from archiver.changing.merge_inputs import MergeInput
from archiver.packing.pack import pack_into
from archiver.reading.reader import Reader
from archiver.storage.archive_files import ArchiveFiles
from archiver.storage.output import Output
from archiver.storage.spool import Spool
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator, Set

    from archiver.base.options import PackOptions
    from archiver.base.reporting import Report
    from archiver.sources.disk.paths import SourcePath


@contextmanager
def packed_additions(
    sources: list[SourcePath], paths: Set[bytes], old: Reader, options: PackOptions, report: Report
) -> Iterator[MergeInput]:
    """Packs these paths beside the archive, since TMPDIR may be small.

    The disk of an encrypted archive must see no plaintext, so then they do go to TMPDIR.
    """
    name, folder = old.input.name, os.path.dirname(os.path.realpath(old.input.name))
    if options.protection.encrypted:
        import tempfile

        folder = tempfile.gettempdirb()
        name = b"a temporary file in %s (set TMPDIR to choose where)" % folder
    problem_count = report.problem_count
    with closing(Spool(folder)) as spool:
        output = Output(spool.file, name, ArchiveFiles.at(old.input.name))
        output.can_read_back = True
        pack_into(sources, output, options, report, only=paths)
        spool.file.seek(0)
        with Reader(spool.file, cache=old.store.frames.cache) as reader:  # one budget for both
            new = MergeInput(reader)
            if report.problem_count == problem_count:  # or else the walk has named the cause
                for path in sorted(paths - new.entries.keys()):
                    report.problem(path, "not packed: it has vanished")
            yield new
