"""Times one level of hz, with the packer of `hz pack` and the reader of `hz unpack`."""

from __future__ import annotations

import io
import time
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from archiver.base.reporting import Report
from archiver.reading.jobs import Job
from archiver.reading.reader import Reader
from archiver.stats.results import Method
from archiver.storage.output import Output
from archiver.storage.spool import Spool
from formats.errors import HzError

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import BinaryIO

    from archiver.base.reporting import Progress
    from archiver.stats.subjects import Subject


def try_hz(
    subject: Subject,
    level: int,
    threads: int,
    on_progress: Callable[[Progress], None],
    inspect: Callable[[Reader, Report], None] | None,
) -> Method:
    """`inspect` gets the archive and the report of packing it, after the timing."""

    def run(file: BinaryIO, *, is_on_disk: bool) -> Method:
        report, output = Report(on_progress), Output(file, b"a temporary file")
        output.can_read_back = is_on_disk
        output.own = None  # so that the file is not pushed out to the disk
        start = time.perf_counter()
        subject.pack(output, level, threads, report)
        packed = time.perf_counter()
        file.seek(0)
        with Reader(file) as reader:
            for _ in reader.store.decode(map(Job, reader.segments()), threads):
                pass
            unpacked = time.perf_counter()
            if inspect:
                inspect(reader, report)
        return Method("hz", level, output.size, packed - start, unpacked - packed)

    with suppress(HzError), closing(Spool()) as spool:
        return run(spool.file, is_on_disk=True)
    # TMPDIR is full or missing. Any other error comes up again.
    return run(io.BytesIO(), is_on_disk=False)
