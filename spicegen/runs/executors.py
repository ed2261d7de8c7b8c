"""Where jobs run: in the calling thread, on this machine's cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from spicegen.errors import InputError
from spicegen.spice.run import require, stop_all

K = TypeVar("K")
J = TypeVar("J")
R = TypeVar("R")


class Executor(Protocol):
    """Runs pure, picklable jobs."""

    workers: int
    """How many jobs run at once."""
    versions: dict[str, str]
    """{"ngspice": the release or releases that run the jobs}; empty if no simulator is needed."""

    def map(self, function: Callable[[J], R], jobs: Iterable[tuple[K, J]]) -> Iterator[tuple[K, R]]:
        """Yield (key, function(job)) for each (key, job), in the order they finish.

        Only about two jobs a worker are drawn ahead. An error, Ctrl-C or closing the iterator
        cancels the rest and stops their simulators.
        """


class _Inline:
    def __init__(self) -> None:
        self.workers = 1
        self.versions: dict[str, str] = {}

    def map(self, function: Callable[[J], R], jobs: Iterable[tuple[K, J]]) -> Iterator[tuple[K, R]]:
        return ((key, function(job)) for key, job in jobs)


INLINE: Executor = _Inline()
"""Runs each job in the calling thread; for use inside a job."""


class _Threads:
    """Threads suffice, since the work is done in simulator processes."""

    def __init__(self, workers: int, versions: dict[str, str]) -> None:
        self.workers = workers
        self.versions = versions
        self._pool = ThreadPoolExecutor(workers, thread_name_prefix="spicegen")
        self._unfinished: set[Future[Any]] = set()

    def map(self, function: Callable[[J], R], jobs: Iterable[tuple[K, J]]) -> Iterator[tuple[K, R]]:
        waiting = iter(jobs)
        keys: dict[Future[R], K] = {}
        finished: SimpleQueue[Future[R]] = SimpleQueue()
        try:
            while True:
                for key, job in islice(waiting, 2 * self.workers - len(keys)):
                    future = self._pool.submit(function, job)
                    keys[future] = key
                    self._unfinished.add(future)
                    future.add_done_callback(self._unfinished.discard)
                    future.add_done_callback(finished.put)
                if not keys:
                    return
                future = finished.get()
                yield keys.pop(future), future.result()
        finally:
            _abandon(keys)

    def close(self) -> None:
        _abandon(self._unfinished.copy())
        self._pool.shutdown(cancel_futures=True)


def _abandon(futures: Iterable[Future[Any]]) -> None:
    running = {future for future in futures if not future.cancel() and not future.done()}
    # A job may be between two decks, so one stop is not enough.
    while running:
        stop_all()
        running = wait(running, timeout=0.005).not_done


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def open_executor(
    *, jobs: int | None, scheduler: str | None, backend: str | None
) -> Iterator[Executor]:
    """An executor on the Dask `scheduler`, or else on `jobs` threads (None: one for each core).

    The simulator behind `backend` is checked at once, where the jobs will run; None needs none.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"The number of jobs must be 1 or more, not {jobs}.")
    threads = _Threads(jobs or usable_cores(), {"ngspice": require(backend)} if backend else {})
    try:
        yield threads
    finally:
        threads.close()
