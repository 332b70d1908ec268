"""How both trials are timed.

A trial works in rounds. It fills memory with input, packs that, and unpacks the result. Each step
ends before the next begins, and only the last two are timed. So reading files and making tar
headers costs neither side anything, and no thread works while its clock stands still.
"""

from __future__ import annotations

import time

# Cores fall idle as a round ends, so it should hold several jobs for each. It also sets the memory
# that a trial takes.
_BYTES_A_THREAD = 32 << 20
_FEWEST_JOBS_A_THREAD = 2


def jobs_in_round(job_size: int, threads: int) -> int:
    return threads * max(_BYTES_A_THREAD // job_size, _FEWEST_JOBS_A_THREAD)


class Clock:
    """Adds up the time that passes inside its `with` blocks."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def __enter__(self) -> None:
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._start
