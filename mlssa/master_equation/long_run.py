"""Grow a projection until it holds the long run."""

from __future__ import annotations

import contextlib
import math
from functools import cached_property

import numpy as np

from mlssa.budgets import NEGLIGIBLE_WORK
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import Chain, totals
from mlssa.master_equation.far_states import FarStates
from mlssa.master_equation.iteration import Iteration, NoConvergence, solving_work
from mlssa.master_equation.limits import Steps, Unsolvable, Work, too_large
from mlssa.master_equation.projection import (
    FIRST_STATES,
    LEAST_FLOW,
    LONGEST_TIME,
    Projection,
    Reach,
    build_work,
    deepest_states,
    extent_of,
    mean_rates,
    search,
)
from mlssa.master_equation.size import check_long_run_size
from mlssa.master_equation.stationary import Solvers, Stationary

_MOST_GROWTH = 4  # of the states, from one projection to the next
_LEAST_GROWTH = 1.3  # A search that adds less was too timid.
_FIRST_MARGIN = 0.03  # as in expansion.py
_AMPLE = 1e-3  # of the largest occupancy: from such states even the rarest jump is followed
_SOLVES = 8  # in one `Stationary`, with its work on whole vectors
_ITERATED_SOLVES = 4  # the same, in units of a full solve by iteration
_ROUGH_TOLERANCE = 1e-3
_TOLERANCE_SHARE = 1e-2  # of the loss, for the residual of an iteration
_FINEST_TOLERANCE = 1e-13  # Round-off leaves about this much of a residual.
_ITERATED_TIMES = (
    100  # An iteration follows endless paths for this many of the longest time so far.
)
_MOST_ITERATED_SOLVES = 30  # usual solves, for one that is the only hope
_TRUSTED = 1e-2  # With less lost, a solution is a better guide than any guess.
# With no horizon, a guess may run down a line for ever, where other reactions would soon end it. So
# it fades after some jumps, plus a multiple of those across the states that have proved likely.
_LEAST_DEPTH, _GUESSED_DEPTH, _TRUSTED_DEPTH = 64, 2.0, 0.2
_DEEPEST_STATES = 512  # are first found whatever their chances, in a fraction of a millisecond
_LARGE = 16 * FIRST_STATES  # From this many states on, a hopeless case is worth a forecast.
_MOST_LOOKS = 3  # for far states. Each further one has only found more of the same.


class LongRunSolver:
    """It begins from these `states` and their `chances`, and no switch is still to come."""

    def __init__(self, chain: Chain, context: Floats, states: Floats, chances: Floats) -> None:
        self.chain, self._context = chain, context
        self._states, self._start, self._far = states, chances, list[int]()
        self.places = np.arange(len(states))  # where those states now stand
        rates = mean_rates(chain, context, states, chances)
        # Until there is a solution, the median reaction gives the scale of time.
        self._longest_time = 1 / np.median(rates[rates > 0]) if rates.any() else 1.0
        self._occupancy = chances * self._longest_time
        self._looks, self._margin, self._is_forecast = 0, _FIRST_MARGIN, False
        if len(states) < _DEEPEST_STATES:
            self._states = deepest_states(chain, context, states, _DEEPEST_STATES)[0]
            self._start, self._occupancy = (
                np.pad(each, (0, len(self._states) - len(states)))
                for each in (chances, self._occupancy)
            )
        self._is_trusted, self._may_iterate, self._depth = False, True, float(_LEAST_DEPTH)
        self.found: Stationary | None = None

    def solved(self, lost: float) -> Steps[Stationary]:
        """With at most about this much probability misplaced. It goes on from the last call."""
        while True:
            if not (self.found and self.found.lost <= lost):
                yield from self._grow(lost)
                continue
            if self._looks >= _MOST_LOOKS or not self.found.projection.leak.any():
                return self.found
            paths = yield from self._far_states.paths(self.found)
            self._looks += 1 if paths else _MOST_LOOKS
            if paths:
                self._include(paths)

    @cached_property
    def _far_states(self) -> FarStates:
        return FarStates(self.chain, self._context)

    def _check_size(self, state: Floats) -> None:
        start = self.chain.whole_state(state, self._context)
        if equations := self._far_states.equations:
            check_long_run_size(self.chain, equations, start, self._longest_time)

    def _include(self, paths: list[Floats]) -> None:
        for path in paths:
            self._check_size(path[-1])
        count, every = len(self._states), np.concatenate([self._states, *paths])
        self._states, places = self.chain.distinct(every)
        ends = places[count + np.cumsum([len(path) for path in paths]) - 1]
        self._far = [*places[self._far].tolist(), *ends.tolist()]
        self.places = places[self.places]
        self._start, occupancy = (
            totals(places[:count], each, len(self._states))
            for each in (self._start, self._occupancy)
        )
        occupancy[ends] = np.maximum(occupancy[ends], occupancy.max())
        self._occupancy, self.found, self._is_trusted = occupancy, None, False

    def _grow(self, lost: float) -> Steps[None]:
        chain, seeds, self.found = self.chain, self._states, None
        flow = max(lost * self._margin / math.sqrt(len(seeds) + FIRST_STATES), LEAST_FLOW)
        most, ample = _MOST_GROWTH * (len(seeds) + FIRST_STATES), _AMPLE * self._occupancy.max()
        reach = Reach(LONGEST_TIME, flow, most, ample, self._is_trusted, self._depth)
        yield Work(build_work(chain, len(seeds)))
        states = search(chain, self._context, seeds, self._occupancy, reach)[0]
        if len(states) > _LARGE and not (self._is_trusted or self._is_forecast):
            self._is_forecast = True
            self._check_size(seeds[self._start.argmax()])
        work, chain.cascades.work = chain.cascades.work, 0.0
        yield Work(2 * work + build_work(chain, len(states) - len(seeds)))
        projection = Projection(chain, self._context, states, len(seeds))
        self._states, self._start = projection.states, projection.placed(self._start)
        self._far = projection.places[self._far].tolist()
        self.places = projection.places[self.places]
        self.found = found = yield from self._stationary(projection, lost, len(seeds))
        self._occupancy, self._is_trusted = found.occupancy, found.lost < _TRUSTED
        used = projection.states[found.occupancy * projection.total >= flow]
        share = _TRUSTED_DEPTH if self._is_trusted else _GUESSED_DEPTH
        self._depth = _LEAST_DEPTH + share * extent_of(chain, used) if len(used) else self._depth
        self._longest_time = max(self._longest_time, found.times.max())
        if found.lost <= lost:
            return
        if found.too_slow > lost or (flow == LEAST_FLOW and len(states) == len(seeds)):
            raise Unsolvable(
                f"the model takes over {found.last_time:.0e} units of time to settle",
                "Give a finite time.",
            )
        if len(states) < _LEAST_GROWTH * len(seeds):
            self._margin *= min(self._margin, 0.01) ** 0.5

    def _stationary(self, projection: Projection, lost: float, too_few: int) -> Steps[Stationary]:
        """By elimination, unless iteration is cheaper, as with three or more free species."""
        yield Work(projection.ordering_work)
        exact = 2 * projection.factoring_work + _SOLVES * projection.solving_work
        exact, usual = exact if projection.can_factorise else math.inf, solving_work(projection)
        tolerance = _TOLERANCE_SHARE * lost
        if (
            self._may_iterate
            and _ITERATED_SOLVES * usual + NEGLIGIBLE_WORK < exact
            and tolerance > _FINEST_TOLERANCE
        ):
            yield Work(_ITERATED_SOLVES * usual)
            most = min(max(exact / 2, _ITERATED_SOLVES * usual), _MOST_ITERATED_SOLVES * usual)
            rough, fine = (
                Iteration(projection, each, most) for each in (_ROUGH_TOLERANCE, tolerance)
            )
            with contextlib.suppress(NoConvergence):
                solvers = Solvers(rough, fine, tolerance, _ITERATED_TIMES * self._longest_time)
                found = Stationary(projection, self._start, self._far, solvers)
                if found.unsolved <= max(lost, found.lost - found.unsolved) / 2:
                    rough.may_eliminate = fine.may_eliminate = True  # for those who read it
                    return found
            self._may_iterate = False
        if exact == math.inf:
            raise too_large(too_few + 1, self.chain.most_bytes)
        yield Work(exact)
        solvers = Solvers(projection.elimination, projection.elimination)
        return Stationary(projection, self._start, self._far, solvers)
