"""On its way out: use `reader.store.decode`, and `Job` from `jobs`."""

from collections.abc import Generator, Iterable
from typing import TypeVar

from archiver.reading.jobs import Job as Job
from archiver.reading.reader import Reader

AnyJob = TypeVar("AnyJob", bound=Job)


def decode_jobs(
    reader: Reader, jobs: Iterable[AnyJob], threads: int, *, salvage: bool = False
) -> Generator[AnyJob, None, None]:
    return reader.store.decode(jobs, threads)
