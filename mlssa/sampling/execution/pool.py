"""Run tasks on threads, an executor or a Dask cluster, and hand back results in task order.

Tasks are cut and merged the same way whatever runs them, so the numbers never depend on it.
"""

from __future__ import annotations

import collections
import concurrent.futures as futures
import contextlib
import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, Self, TypeVar

from mlssa.budgets import BRIEF_WORK, POLL_SECONDS
from mlssa.checkpoints import checked_by, checkpoint
from mlssa.errors import SimulationError
from mlssa.runtime.faults import Stopped
from mlssa.runtime.launch import Stop, stop_flag
from mlssa.sampling.arguments import whole

T_co = TypeVar("T_co", covariant=True)
T = TypeVar("T")

# About 10 ms. A task is then long beside the Python around it, and still ends soon after a stop.
CHUNK_WORK = 1e7
MOST_CHUNK_PATHS = 4096  # that are kept whole, which bounds what another process sends back at once
_SECONDS_BETWEEN_COUNTS = 2.0  # counting a cluster's threads is a round trip to its scheduler
# Tasks for other processes travel in parcels of up to `BRIEF_WORK`. On a large cluster they grow by
# this much for each worker, so that the scheduler sees at most some tens of them a second.
_PARCEL_WORK_PER_WORKER = 3e7
_PARCELS_PER_WORKER = 3  # results are taken in order, so workers need some to go on with


class Task(Protocol[T_co]):
    @property
    def work(self) -> float: ...
    def __call__(self, stop: Stop) -> T_co: ...


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def is_dask_client(workers: Any) -> bool:
    return hasattr(workers, "get_executor") and hasattr(workers, "nthreads")


def _fetched(remote: Any) -> futures.Future[Any]:
    """A future that is done once the result of a Dask future has reached this process.

    Dask's own is done while the result is still on its worker, and is undone if that worker dies.
    Those of Dask's executor never end if the scheduler dies.
    """
    local: futures.Future[Any] = futures.Future()

    async def fetch() -> None:
        with contextlib.suppress(futures.InvalidStateError):  # It was cancelled meanwhile.
            try:
                result = await remote
            except futures.CancelledError:
                local.cancel()
            except Exception as error:
                local.set_exception(error)
            else:
                local.set_result(result)

    local.add_done_callback(lambda _: remote.release())  # which also cancels a task that runs
    remote.client.loop.add_callback(fetch)
    return local


def was_dropped(future: futures.Future[Any]) -> bool:
    """For a future that is no longer waited for: whether it has neither a result nor an error."""
    return future.cancelled() or not future.done()


def _run_parcel(tasks: list[Task[T]], stop: Stop) -> tuple[list[T], Exception | None]:
    """The results before a failure come back with it, as they would from tasks sent singly."""

    def check() -> None:
        if stop[0]:
            raise Stopped

    results: list[T] = []
    try:
        with checked_by(check):
            for task in tasks:
                results.append(task(stop))
    except Exception as error:
        return results, error
    return results, None


def _results(future: Any) -> Iterator[Any]:
    if was_dropped(future):
        raise SimulationError("the workers dropped a task. Check that they are up, and run again.")
    results, error = future.result()
    yield from results
    if error:
        raise error


class WorkerPool:
    """The `workers` argument of the public functions, which `workers` keeps as it was given."""

    def __init__(self, workers: Any) -> None:
        self.workers, self.on_dask = workers, is_dask_client(workers)
        self._executor, self._own = workers, False
        if not (self.on_dask or isinstance(workers, futures.Executor)):
            if not (workers is None or hasattr(workers, "__index__")):
                raise TypeError(
                    "workers must be a number of threads, a concurrent.futures.Executor or a Dask "
                    f"Client, not {workers!r:.80}."
                )
            threads = usable_cores() if workers is None else whole("workers", workers, 1)
            self._executor, self._own = futures.ThreadPoolExecutor(threads, "mlssa"), True
        self.in_process = isinstance(self._executor, futures.ThreadPoolExecutor)
        self._cluster_threads, self._next_count = 1, -math.inf

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close(wait=True)

    def close(self, *, wait: bool) -> None:
        """End the threads that this pool started. A caller's executor stays open."""
        if self._own:
            self._executor.shutdown(wait, cancel_futures=True)

    @property
    def is_disconnected(self) -> bool:
        """Whether a Dask client was closed, after which its futures never end."""
        return self.on_dask and self.workers.status == "closed"

    def capacity(self) -> int:
        """How many tasks can run at once. A cluster grows and shrinks as it goes."""
        if not self.on_dask:
            return int(getattr(self._executor, "_max_workers", 0) or usable_cores())
        if time.monotonic() >= self._next_count:
            try:
                self._cluster_threads = max(1, sum(self.workers.nthreads().values()))
                self._next_count = time.monotonic() + _SECONDS_BETWEEN_COUNTS
            except Exception:  # the scheduler is gone, which its tasks will report
                self._next_count = math.inf
        return self._cluster_threads

    def submit(self, function: Callable[..., T], *args: Any) -> futures.Future[T]:
        if self.on_dask:
            return _fetched(self._executor.submit(function, *args, pure=False))
        return self._executor.submit(function, *args)

    def run(
        self, tasks: Iterable[Task[T]], take: Callable[[T], None], tick: Callable[[], None]
    ) -> None:
        """Give each result to `take`. `tick` is called often, and may raise to stop the run."""
        checkpoint()
        capacity, stop, tasks = self.capacity(), stop_flag(), iter(tasks)
        first = list(itertools.islice(tasks, 2))
        tasks = itertools.chain(first, tasks)
        if self._own and (capacity == 1 or len(first) < 2):
            stop.tick = tick
            for task in tasks:
                take(task(stop))
                tick()
            return
        parcels = self._parcels(tasks, capacity)
        running: collections.deque[futures.Future[Any]] = collections.deque()
        try:
            while True:
                room = _PARCELS_PER_WORKER * capacity - len(running)
                for parcel in itertools.islice(parcels, room):
                    running.append(self.submit(_run_parcel, parcel, stop))
                if not running:
                    return
                with contextlib.suppress(TimeoutError, futures.CancelledError):
                    running[0].exception(POLL_SECONDS)  # waits, but does not raise a task's error
                if running[0].done() or self.is_disconnected:
                    for result in _results(running.popleft()):
                        take(result)
                tick()
        finally:
            stop[0] = 1
            for future in running:
                future.cancel()

    def _parcels(self, tasks: Iterable[Task[T]], capacity: int) -> Iterator[list[Task[T]]]:
        """Parcels start small, so that a short round still reaches every worker."""
        parcel: list[Task[T]] = []
        work = sent = 0.0
        largest = max(BRIEF_WORK, _PARCEL_WORK_PER_WORKER * capacity)
        for task in tasks:
            parcel.append(task)
            work += task.work
            wanted = min(largest, max(CHUNK_WORK, sent / (2 * capacity)))
            if self.in_process or work >= wanted:
                yield parcel
                parcel, work, sent = [], 0.0, sent + work
        if parcel:
            yield parcel
