"""Grow a projection until it holds the long run."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.deterministic.jacobian import TooDense
from mlssa.deterministic.rate_equations import Floats, RateEquations
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.course import FIRST_STATES
from mlssa.master_equation.events import Outcomes
from mlssa.master_equation.far_states import far_paths
from mlssa.master_equation.limits import Steps, Unsolvable, Work, too_large
from mlssa.master_equation.projection import Projection, Reach, build_work, search, typical_rates
from mlssa.master_equation.size import check_long_run_size
from mlssa.master_equation.stationary import LONGEST_TIME, Stationary

_MOST_GROWTH = 4  # of the states, from one projection to the next
_LEAST_GROWTH = 1.3  # A search that adds less was too timid.
_FIRST_MARGIN = 0.03  # as in course.py
_HORIZON = 1e30  # in units of the slowest reaction: long enough to stand for ever
_AMPLE = 1e-3  # of the largest occupancy: from such states even the rarest jump is followed
_LEAST_FLOW = 1e-270  # is above what the kernels take for 0
_SOLVES = 8  # in one `Stationary`, with its work on whole vectors
_LARGE = 16 * FIRST_STATES  # From this many states on, a hopeless case is worth a forecast.
_MOST_LOOKS = 3  # for far states. Each further one has only found more of the same.


class LongRun:
    """It begins from these `states` and their `chances`, and no switch is still to come."""

    def __init__(self, chain: Chain, context: Floats, states: Floats, chances: Floats) -> None:
        self.chain, self._context = chain, context
        self._states, self._start, self._far = states, chances, list[int]()
        self.places = np.arange(len(states))  # where those states now stand
        self._occupancy: Floats | None = None
        self._looks, self._margin, self._is_forecast = 0, _FIRST_MARGIN, False
        self.found: Stationary | None = None

    def solved(self, lost: float) -> Steps[Stationary]:
        """With at most about this much probability misplaced. It goes on from the last call."""
        while True:
            if not (self.found and self.found.lost <= lost):
                yield from self._grow(lost)
                continue
            if self._looks >= _MOST_LOOKS or not self.found.projection.leak.any():
                return self.found
            paths = yield from far_paths(self.found, self._equations)
            self._looks += 1 if paths else _MOST_LOOKS
            if paths:
                self._include(paths)

    @cached_property
    def _equations(self) -> RateEquations | None:
        with contextlib.suppress(TooDense):
            return RateEquations(self.chain.runnable, NEGLIGIBLE_WORK)
        return None

    def _include(self, paths: list[Floats]) -> None:
        assert self._occupancy is not None
        count, every = len(self._states), np.concatenate([self._states, *paths])
        nothing = np.zeros(len(every))
        self._states, _, places = self.chain.merged([Outcomes(nothing.astype(int), every, nothing)])
        ends = places[count + np.cumsum([len(path) for path in paths]) - 1]
        self._far = [*places[self._far].tolist(), *ends.tolist()]
        self.places = places[self.places]
        self._start, occupancy = (
            totals(places[:count], each, len(self._states))
            for each in (self._start, self._occupancy)
        )
        occupancy[ends] = np.maximum(occupancy[ends], occupancy.max())
        self._occupancy, self.found = occupancy, None

    def _grow(self, lost: float) -> Steps[None]:
        chain, seeds, self.found = self.chain, self._states, None
        weights = self._start if self._occupancy is None else self._occupancy
        rates = typical_rates(chain, self._context, seeds, weights)
        slowest = 1 / rates[rates > 0].min() if (rates > 0).any() else 1.0
        occupancy = weights * slowest if self._occupancy is None else weights
        flow = max(lost * self._margin / math.sqrt(len(seeds) + FIRST_STATES), _LEAST_FLOW)
        most = _MOST_GROWTH * (len(seeds) + FIRST_STATES)
        reach = Reach(_HORIZON * slowest, flow, most, _AMPLE * occupancy.max())
        yield Work(build_work(chain, len(seeds)))
        states, is_whole = search(chain, self._context, seeds, occupancy, reach)
        work, chain.cascades.work = chain.cascades.work, 0.0
        yield Work(2 * work + build_work(chain, len(states) - len(seeds)))
        projection = Projection(chain, self._context, states, len(seeds))
        yield Work(projection.ordering_work)
        if not projection.can_factorise:
            raise too_large(len(seeds) + 1, chain.most_bytes)
        work = 2 * projection.factoring_work + _SOLVES * projection.solving_work
        yield Work(work, work * (1 if is_whole else _MOST_GROWTH))
        self._states, self._start = projection.states, projection.placed(self._start)
        self._far = projection.places[self._far].tolist()
        self.places = projection.places[self.places]
        self.found = found = Stationary(projection, self._start, self._far)
        self._occupancy = found.occupancy
        if found.lost <= lost:
            return
        if found.too_slow > lost or (flow == _LEAST_FLOW and len(states) == len(seeds)):
            raise Unsolvable(
                f"the model takes over {LONGEST_TIME:g} units of time to settle",
                "Give a finite time.",
            )
        if len(states) < _LEAST_GROWTH * len(seeds):
            self._margin *= min(self._margin, 0.01) ** 0.5
        if not is_whole and len(states) > _LARGE and not self._is_forecast and self._equations:
            self._is_forecast = True
            start = self._context.copy()
            start[chain.rows] = self._states[self._start.argmax()]
            check_long_run_size(chain, self._equations, start, slowest)
