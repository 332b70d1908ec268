"""The one worker pipeline: jobs go out to threads, and results come back in order."""

from __future__ import annotations

import os
import threading
from _queue import SimpleQueue  # `queue` would also load heapq
from collections import deque

from formats.errors import UsageError
from formats.lean_typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from collections.abc import Callable, Generator, Iterable, Iterator
    from typing import Self

Job = TypeVar("Job")
Result = TypeVar("Result")

MAX_THREADS = 256
# Jobs in flight beyond one for each worker: one ready to start, one being handed back.
SLACK = 2
# About what a thread takes with its share of the jobs in flight: for packing, by the level.
PACKING_MEMORY = tuple(size << 20 for size in (*[60] * 5, *[120] * 3, 300, 300, 450))
DECODING_MEMORY = 80 << 20
_TICK_SECONDS = 0.1


def thread_count(requested: int | None, memory_each: int) -> int:
    """None and 0 stand for the cores that this process may use, and has the memory for."""
    if requested is not None and (not isinstance(requested, int) or requested < 0):
        raise UsageError(f"cannot use {requested!r} threads", "Give 1 or more, or 0 for all cores.")
    if not requested:
        from archiver.base import cgroup

        has_affinity = hasattr(os, "sched_getaffinity")
        requested = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
        requested = min(requested, cgroup.core_limit() or requested)
        if memory := cgroup.memory_limit():
            requested = min(requested, max(memory // memory_each, 1))
    return min(requested, MAX_THREADS)


class _Task(Generic[Job, Result]):
    def __init__(self, job: Job) -> None:
        self.job = job
        self.result: Result
        self.error: BaseException | None = None
        self.busy = threading.Lock()
        self.busy.acquire()

    def wait(self, on_wait: Callable[[], None] | None) -> Result:
        while not self.busy.acquire(timeout=_TICK_SECONDS if on_wait else -1):
            assert on_wait
            on_wait()
        if self.error:
            raise self.error
        return self.result


class Pipeline(Generic[Job, Result]):
    """Runs `make_worker()` once in each thread, and what it returns on that thread's jobs.

    Leaving the `with` block stops the workers. It waits for those in the middle of a job unless
    `abandon` is set, which is for jobs that are slow and touch nothing but their own memory.
    If the system allows no thread at all, the calling one does the jobs.
    `on_wait` is called in the calling thread, ten times a second while it waits for a result.
    """

    def __init__(
        self,
        make_worker: Callable[[], Callable[[Job], Result]],
        threads: int,
        *,
        abandon: bool = False,
        on_wait: Callable[[], None] | None = None,
    ) -> None:
        self._make_worker = make_worker
        self._thread_limit = threads
        self._abandon = abandon
        self._on_wait = on_wait
        self._threads: list[threading.Thread] = []
        self._queue: SimpleQueue[_Task[Job, Result] | None] = SimpleQueue()
        self._waiting: deque[_Task[Job, Result]] = deque()
        self._own_work: Callable[[Job], Result] | None = None
        self.stopping = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping = True
        for _thread in self._threads:
            self._queue.put(None)
        if not self._abandon:
            for thread in self._threads:
                if thread.is_alive():
                    thread.join()

    def map(
        self, jobs: Iterable[Job], share: Callable[[Job], float] = lambda _: 0, slack: int = SLACK
    ) -> Generator[Result, None, None]:
        """Draws on `jobs` in the calling thread, and only while there is room in the queue.

        The queue is also full when the jobs' shares of the memory add up to 1.
        """
        supply = iter(jobs)
        failure = None
        while True:
            try:
                self.submit(next(supply))
            except StopIteration:
                break
            except Exception as error:
                # It takes its turn behind the earlier jobs, so the outcome is the same for any
                # number of threads.
                failure = error
                break
            yield from self.due(share, slack)
        yield from self.rest()
        if failure:
            raise failure

    def due(
        self, share: Callable[[Job], float] = lambda _: 0, slack: int = SLACK
    ) -> Iterator[Result]:
        """The results that are ready, and those to wait for until the queue has room again."""
        waiting = self._waiting
        while waiting and (
            len(waiting) >= self._thread_limit + slack
            or not waiting[0].busy.locked()
            or sum(share(task.job) for task in waiting) >= 1
        ):
            yield waiting.popleft().wait(self._on_wait)

    def rest(self) -> Iterator[Result]:
        while self._waiting:
            yield self._waiting.popleft().wait(self._on_wait)

    def submit(self, job: Job) -> None:
        if len(self._threads) < min(self._thread_limit, len(self._waiting) + 1):
            self._start_thread()
        task: _Task[Job, Result] = _Task(job)
        if self._threads:
            self._queue.put(task)
        else:
            self._own_work = self._own_work or self._make_worker()
            task.result = self._own_work(job)
            task.busy.release()
        self._waiting.append(task)

    def _start_thread(self) -> None:
        self._threads.append(threading.Thread(target=self._serve, name="hz-worker", daemon=True))
        try:
            self._threads[-1].start()
        except RuntimeError:
            # The system allows no more threads: go on with those that there are.
            self._threads.pop()
            self._thread_limit = len(self._threads)

    def _serve(self) -> None:
        work = None
        while (task := self._queue.get()) and not self.stopping:
            try:
                work = work or self._make_worker()
                task.result = work(task.job)
            except BaseException as error:
                task.error = error
            task.busy.release()
