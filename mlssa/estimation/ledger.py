"""The account of a run: the work that it has done, and the random streams that it has used."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

from mlssa.budgets import BRIEF_WORK, UNITS_PER_SECOND
from mlssa.sampling.execution.pool import WorkerPool
from mlssa.sampling.execution.progress import Monitor

SETUP_WORK = 1e6  # for the Python around a grid, a solution or a set of weights
ROUND_WORK = 4e5  # for the Python around a round of sampling
# Counted work may take twice as long on another machine, so a run counts on only this much
# work a second.
_SURE_PACE = UNITS_PER_SECOND / 2
_MOST_GUESSED = 0.9  # of the paths under way, so that a progress bar never claims they are done


class Ledger:
    """key: the seed, followed by the spawn key of this account.
    pool, monitor: where the work is done, and what reports on it or ends it.
    parent: the account of the whole run, if this is that of one part.
    """

    def __init__(
        self, key: tuple[int, ...], pool: WorkerPool, monitor: Monitor, parent: Ledger | None = None
    ) -> None:
        self.pool, self.monitor = pool, monitor
        self._key, self._children, self._parent = key, itertools.count(), parent
        # The work that the time limit is likely to allow, and the work that planning may count on.
        self.expected = (monitor.time_limit or math.inf) * UNITS_PER_SECOND
        self.limit = (monitor.time_limit or math.inf) * _SURE_PACE
        self._spent = 0.0
        self.scheduled = 0.0  # what will have been spent once the paths under way have ended
        self.forecast = 0.0  # what will have been spent at the end, where a plan says
        # It is called whenever more work is known of. It may raise, which ends the run.
        self.listener: Callable[[], None] | None = None
        self._began = self._updated = monitor.seconds

    @property
    def spent(self) -> float:
        return self._spent

    @property
    def left(self) -> float:
        """Within the time limit. A run that is far past what was expected has several workers."""
        return abs(self.expected - self._spent)

    def charge(self, work: float) -> None:
        self._spent, self._updated = self._spent + work, self.monitor.seconds
        if self._spent == work:  # The time before the first work went mostly on compiling.
            self._began = self._updated - work / _SURE_PACE
        if self._parent:
            self._parent.charge(work)
        elif self.listener and self._spent > self.scheduled:
            self.listener()

    def expect(self, work: float) -> None:
        """This much more is predicted."""
        self.forecast = self._spent + work
        if self._parent:
            self._parent.expect(work)

    def schedule(self, work: float) -> None:
        self.scheduled, self._updated = self._spent + work, self.monitor.seconds
        if self._parent:
            self._parent.schedule(work)
        elif self.listener:
            self.listener()

    def new_stream(self) -> tuple[int, ...]:
        """A key that no other part of the run has, nor any extension of it."""
        return *self._key, next(self._children)

    def spawn(self) -> Ledger:
        """An account for one part of the run. Its work counts in this one too."""
        return Ledger(self.new_stream(), self.pool, self.monitor, self)

    def pace(self) -> float:
        """Work done a second. It informs the user, and never a choice."""
        if self._spent < BRIEF_WORK:
            return _SURE_PACE
        return self._spent / (self._updated - self._began)

    def work_done(self) -> float:
        """With a guess, from the clock, of how far the paths under way have got."""
        guess = self.pace() * (self.monitor.seconds - self._updated)
        return self._spent + min(guess, _MOST_GUESSED * max(self.scheduled - self._spent, 0.0))
