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
    """A job's means of learning that it should end, and of showing what it found."""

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

    def cancellable(self, seconds: float = math.inf) -> AbstractContextManager[None]:
        """Within this, a checkpoint raises `CancelledError` once the job should end, or is late."""
        deadline = time.monotonic() + seconds

        def check() -> None:
            if self.should_end or time.monotonic() > deadline:
                raise CancelledError

        return checked_by(check)


Job = Callable[[Ticket], None]


class Worker:
    """Runs one job at a time on a thread that lives only while there is work.

    Workers whose jobs hand work to each other share a `lock`, so that none can wait for another's.
    """

    def __init__(self, lock: threading.Condition) -> None:
        self.lock = lock
        self._ticket = Ticket(self.lock)
        self._waiting: Job | None = None
        self.busy = False

    def submit(self, job: Job) -> None:
        """Run `job` next, superseding the running job and any that waits."""
        with self.lock:
            self.cancel()
            self._ticket, self._waiting = Ticket(self.lock), job
            if not self.busy:
                self.busy = True
                threading.Thread(target=self._work, name="mlssa-explorer", daemon=True).start()

    def cancel(self) -> None:
        """Drop all work. Nothing of it is published once this returns."""
        with self.lock:
            self._ticket.superseded = True
            self._waiting = None
            self.lock.notify_all()

    def stop(self) -> None:
        """Ask the newest job to finish early. It may still publish."""
        self._ticket.stopped = True

    def _work(self) -> None:
        while True:
            with self.lock:
                job, ticket, self._waiting = self._waiting, self._ticket, None
                if job is None:
                    self.busy = False
                    self.lock.notify_all()
                    return
            try:
                job(ticket)
            except Exception:
                # Jobs report their own errors. One that fails even at that must not take the
                # worker with it.
                traceback.print_exc()


class Workers:
    """The workers of one explorer."""

    def __init__(self) -> None:
        self.lock = threading.Condition()
        self._all = [Worker(self.lock) for _ in range(4)]
        self.loader, self.estimator, self.simulator, self.painter = self._all

    def wait(self, timeout: float | None = None, only: Worker | None = None) -> bool:
        awaited = [only] if only else self._all
        with self.lock:
            return self.lock.wait_for(lambda: not any(each.busy for each in awaited), timeout)

    def cancel_run(self) -> None:
        with self.lock:
            for worker in (self.estimator, self.simulator, self.painter):
                worker.cancel()
