"""Background work in which only the newest request counts."""

from __future__ import annotations

import math
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager
from dataclasses import dataclass

from mlssa.checkpoints import checked_by


@dataclass(eq=False)
class Ticket:
    """Tells a job when it should end, and lets it show what it found."""

    _lock: threading.Condition
    superseded: bool = False
    stopped: bool = False

    @property
    def should_end(self) -> bool:
        return self.superseded or self.stopped

    def is_superseded_within(self, seconds: float) -> bool:
        with self._lock:
            return self._lock.wait_for(lambda: self.superseded, seconds)

    def publish(self, show: Callable[..., object], *arguments: object) -> None:
        """Call `show` unless a newer request has come. None can come while it runs."""
        with self._lock:
            if not self.superseded:
                show(*arguments)

    def ending_after(self, seconds: float) -> Callable[[], bool]:
        """A test of whether the job should end, or has had these seconds."""
        deadline = time.monotonic() + seconds
        return lambda: self.should_end or time.monotonic() > deadline

    def cancellable(self, seconds: float = math.inf) -> AbstractContextManager[None]:
        """Within this, a checkpoint raises `CancelledError` once the job should end, or is late."""
        is_over = self.ending_after(seconds)

        def check() -> None:
            if is_over():
                raise CancelledError

        return checked_by(check)


Job = Callable[[Ticket], None]


class Worker:
    """Runs one job at a time, each on a thread of its own. `jobs` counts those not yet over.

    Workers that hand jobs to each other share one `lock`, since separate locks could deadlock.
    """

    def __init__(self, lock: threading.Condition) -> None:
        self.lock = lock
        self._ticket = Ticket(self.lock)
        self._turn = threading.Lock()
        self.jobs = 0

    def submit(self, job: Job) -> None:
        """Run `job` next, superseding the running job and any that waits."""
        with self.lock:
            self.cancel()
            self._ticket, self.jobs = Ticket(self.lock), self.jobs + 1
            threading.Thread(target=self._work, args=(job, self._ticket), daemon=True).start()

    def cancel(self) -> None:
        """Drop all work. Nothing of it is published once this returns."""
        with self.lock:
            self._ticket.superseded = True
            self.lock.notify_all()

    def stop(self) -> None:
        """Ask the newest job to finish early. It may still publish."""
        self._ticket.stopped = True

    def _work(self, job: Job, ticket: Ticket) -> None:
        try:
            with self._turn:
                if not ticket.superseded:
                    job(ticket)
        except Exception:
            traceback.print_exc()  # Jobs report their own errors, so even that has failed.
        with self.lock:
            self.jobs -= 1
            self.lock.notify_all()


class Workers:
    """The workers of one explorer."""

    def __init__(self) -> None:
        self.lock = threading.Condition()
        self._all = [Worker(self.lock) for _ in range(5)]
        self.loader, self.follower, self.estimator, self.simulator, self.painter = self._all

    def wait(self, timeout: float | None = None, only: Worker | None = None) -> bool:
        awaited = [only] if only else self._all
        with self.lock:
            return self.lock.wait_for(lambda: not any(each.jobs for each in awaited), timeout)

    def cancel_run(self) -> None:
        with self.lock:
            for worker in (self.follower, self.estimator, self.simulator, self.painter):
                worker.cancel()
