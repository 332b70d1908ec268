"""A second walk beside the real one, only so that progress can show the time that is left."""

from __future__ import annotations

import threading
from contextlib import closing, contextmanager, suppress

from archiver.base.reporting import Report
from archiver.sources.disk.walk import Walk
from formats.errors import HzError
from formats.lean_typing import TYPE_CHECKING

if TYPE_CHECKING:
    from collections.abc import Iterator

    from archiver.base.options import PackOptions
    from archiver.sources.disk.paths import SourcePath

# Work that is over by then is spared the cost.
_DELAY_SECONDS = 0.4


@contextmanager
def estimating_total(
    sources: list[SourcePath], options: PackOptions, report: Report
) -> Iterator[None]:
    """Sets `report.total_bytes` as soon as it is known, if anyone watches the progress."""
    is_over = threading.Event()

    def estimate() -> None:
        if is_over.wait(_DELAY_SECONDS):
            return
        total = 0
        with suppress(OSError, HzError), closing(Walk(sources, options, Report()).look()) as walk:
            for batch in walk:
                if is_over.is_set():
                    return
                total += sum(batch.rows.sizes)
            report.total_bytes = total

    if report.on_progress and not any(source.stream for source in sources):
        with suppress(RuntimeError):  # the system allows no more threads
            threading.Thread(target=estimate, name="hz-estimate", daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
