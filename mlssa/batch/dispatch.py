"""Run jobs on the workers: one on each while there are many, and all workers on the last few.

A job gives the same numbers however it is spread, so the choice only affects the time.
"""

from __future__ import annotations

import contextlib
import queue
import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from mlssa.batch.jobs import FAILED, Entry, Job, Outcome
from mlssa.batch.journal import Journal
from mlssa.batch.progress import Progress
from mlssa.batch.solving import failure, pack, solve, solve_packed
from mlssa.budgets import LONG_WORK, POLL_SECONDS, UNITS_PER_SECOND
from mlssa.errors import MlssaWarning
from mlssa.sampling.execution.pool import WorkerPool, was_dropped

# Jobs that are given to the same workers at one time. A few fill the gaps that planning and a
# scheduler's latency leave, and memory does not grow with the table.
_JOBS_AT_ONCE = 4


@dataclass(eq=False)
class Attempt:
    job: Job
    spread: bool
    future: Future[Outcome]
    cancelled: threading.Event
    started: float = field(default_factory=time.monotonic)

    def cancel(self) -> None:
        self.cancelled.set()
        self.future.cancel()


class JobRunner:
    """Starts jobs on the `workers` of `estimate`. Close it after use."""

    def __init__(self, workers: Any) -> None:
        self.pool = WorkerPool(workers)
        # Whether cancelling a running job frees its thread.
        self.can_cancel = self.pool.in_process or self.pool.on_dask
        self._drivers = WorkerPool(_JOBS_AT_ONCE)
        self._packed: dict[int, bytes] = {}

    def start(self, job: Job, spread: bool) -> Attempt:
        """Run `job` on one worker, or `spread` its blocks over all of them."""
        cancelled = threading.Event()
        try:
            if spread:
                future = self._drivers.submit(solve, job, self.pool.workers, cancelled.is_set)
            elif self.pool.in_process:
                future = self.pool.submit(solve, job, 1, cancelled.is_set)
            else:
                future = self._send(job)
        except Exception as error:  # a broken pool or a closed client
            future = Future()
            future.set_exception(error)
        return Attempt(job, spread, future, cancelled)

    def _send(self, job: Job) -> Future[Outcome]:
        if id(job.model) not in self._packed:
            self._packed[id(job.model)] = pack(job.model)
        packed, fields = self._packed[id(job.model)], (job.values, job.arguments, job.seed, job.key)
        return self.pool.submit(solve_packed, packed, fields, self.pool.on_dask)

    def close(self) -> None:
        for pool in (self._drivers, self.pool):
            pool.close(wait=False)


def run_entries(
    entries: Sequence[Entry],
    outcomes: dict[str, Outcome],
    runner: JobRunner,
    journal: Journal | None,
    progress: Progress,
    watch: Callable[[Job | None], None] = lambda ended: None,
) -> None:
    """Fill in `outcomes`. `watch` is called with each job that ends, and with None meanwhile."""
    jobs = [entry.job for entry in entries if entry.job and entry.job.key not in outcomes]
    rows_of = Counter(job.key for job in jobs)
    progress.start(len(entries), len(entries) - len(jobs))
    with (
        contextlib.closing(progress),
        # Each row's warnings come back as notices, and so reach its message.
        warnings.catch_warnings(action="ignore", category=MlssaWarning),
        contextlib.closing(dispatch({job.key: job for job in jobs}.values(), runner)) as events,
    ):
        for event in events:
            job = None
            if event:
                job, outcome = event
                if journal:
                    journal.record(job, outcome)
                outcomes[job.key] = outcome
            progress.advance(rows_of[job.key] if job else 0)
            watch(job)


def dispatch(
    jobs: Iterable[Job], runner: JobRunner
) -> Generator[tuple[Job, Outcome] | None, None, None]:
    """Each job with its outcome as it ends, and None whenever a short wait passes without one.

    Closing the generator cancels whatever still runs.
    """
    pool, waiting = runner.pool, deque(jobs)
    running: set[Attempt] = set()
    ended: queue.SimpleQueue[Attempt] = queue.SimpleQueue()

    def start(job: Job, spread: bool) -> None:
        attempt = runner.start(job, spread)
        running.add(attempt)
        attempt.future.add_done_callback(lambda _: ended.put(attempt))

    few = len(waiting) <= min(_JOBS_AT_ONCE, max(1, pool.capacity() // 2))
    last_busy = time.monotonic()
    try:
        while waiting or running:
            while waiting and len(running) < _JOBS_AT_ONCE * pool.capacity():
                start(waiting.popleft(), spread=few)
            if 2 * len(running) > pool.capacity():
                last_busy = time.monotonic()
            elif runner.can_cancel:
                for straggler in [each for each in running if _is_straggler(each, last_busy)]:
                    straggler.cancel()
                    running.remove(straggler)
                    start(straggler.job, spread=True)
            try:
                attempt = ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                if not (pool.is_disconnected and running):
                    yield None
                    continue
                attempt = next(iter(running))
            if attempt in running:
                running.remove(attempt)
                yield attempt.job, _outcome(attempt)
    finally:
        for attempt in running:
            attempt.cancel()


def _is_straggler(attempt: Attempt, last_busy: float) -> bool:
    """Whether to start a job afresh on all workers, most of which have idled since `last_busy`.

    A job that is about to end should be left alone, but nobody knows when it will end. It is
    restarted once the workers have idled for half of its run, which bounds the time lost.
    """
    if attempt.spread or attempt.job.time_limit is not None:
        return False
    idle = time.monotonic() - last_busy
    # A short job gains too little to make up for planning again.
    return idle > max(LONG_WORK / UNITS_PER_SECOND, last_busy - attempt.started)


def _outcome(attempt: Attempt) -> Outcome:
    if was_dropped(attempt.future):
        message = "the workers dropped this job. Check that the cluster is up, and run it again."
        return Outcome(FAILED, message, seed_used=attempt.job.seed)
    try:
        return attempt.future.result()
    except Exception as error:  # a worker died, or could not import mlssa
        return failure(attempt.job, error)
