"""Where one solution's probability went, which tells the next, closer one the states it needs."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.projection import build_work

_MOST_HELD = 6  # times the states of the largest. They then take less memory than its projection.


class Visit(NamedTuple):
    """A projection's time in use.

    occupancy: the time that a path spends in each state.
    flows: the number of times that a path is there.
    work: of the steps, for each state and unit of time.
    """

    start: float
    end: float
    states: Floats
    occupancy: Floats
    flows: Floats
    work: float

    def above(self, flow: float) -> Visit:
        kept = self.flows >= min(flow, self.flows.max())
        states = self.states.compress(kept, axis=0)
        return self._replace(states=states, occupancy=self.occupancy[kept], flows=self.flows[kept])


class Visits:
    """The earliest are forgotten if all would take much memory."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._visits, self._held, self._largest = chain, deque[Visit](), 0, 0

    def add(self, visit: Visit) -> None:
        self._visits.append(visit)
        self._held += len(visit.states)
        self._largest = max(self._largest, len(visit.states))
        while self._held > min(_MOST_HELD * self._largest, self._chain.most_states / 2):
            self._held -= len(self._visits.popleft().states)

    def take(
        self, time: float, until: float, least_flow: Callable[[float, int], float]
    ) -> Visit | None:
        """The one that begins at the `time`, if there is one, with only the states that matter. The
        next ones join it while a projection for them all takes less work than one for each.
        """
        visits, taken = self._visits, None
        while visits and visits[0].end <= time:
            visits.popleft()
        while visits and visits[0].start <= (taken.end if taken else time) < until:
            own = visits[0].above(least_flow(visits[0].end - time, len(visits[0].states)))
            joined = self._joined(taken, own) if taken else own
            if taken and self._work(joined) > self._work(taken) + self._work(own):
                break
            taken = joined
            visits.popleft()
        return taken

    def _joined(self, first: Visit, second: Visit) -> Visit:
        states, places = self._chain.distinct(np.concatenate([first.states, second.states]))
        occupancy = totals(places, np.append(first.occupancy, second.occupancy))
        flows = totals(places, np.append(first.flows, second.flows))
        return Visit(first.start, second.end, states, occupancy, flows, second.work)

    def _work(self, visit: Visit) -> float:
        size = len(visit.states)
        return build_work(self._chain, size) + size * visit.work * (visit.end - visit.start)
