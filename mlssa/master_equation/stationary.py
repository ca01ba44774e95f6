"""The long run on one projection: where probability ends up, and how it is spread there.

Each closed class has a reference state. Paths are followed until they reach one, and a class's
distribution is that of the time between two visits. So all that is needed is one factorisation, of
a chain that ends at the references.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlssa.checkpoints import checkpoint
from mlssa.deterministic.rate_equations import Floats
from mlssa.master_equation.chain import totals
from mlssa.master_equation.projection import LONGEST_TIME, Projection, dot

RETURN_TIMES = 30  # far_states.py looks for the states that take longer.
_ROUND_OFF = (
    1e-14  # A probability's relative error grows about as this times the root of the states.
)


class Solvers(NamedTuple):
    """rough, fine: an `Elimination` twice, or two of `Iteration`.
    tolerance: that of the fine one.
    horizon: the longest time for which the rough one can follow paths that have no end.
    """

    rough: Any
    fine: Any
    tolerance: float = 0.0
    horizon: float = LONGEST_TIME


class Stationary:
    """start: the probabilities to begin with.
    far_places: states from which paths must be followed as well, since they may lie in other
        metastable states, however unlikely those seem from the start.

    last_time: every path is ended at about this time.
    transient: the time that a path spends in each state before it reaches a reference.
    shares: each state's share of the time, within its class.
    times: from each state, until a path reaches a reference or leaves the projection.
    lost: an estimate of the probability that is misplaced. Paths that leave the projection are
        taken to come back within `RETURN_TIMES` of the longest of the `times`.
    unsolved, too_slow: the parts of that which are the solver's own, and that of ending paths.
    occupancy: shows where the projection has to grow for that to shrink.
    """

    def __init__(
        self, projection: Projection, start: Floats, far_places: Sequence[int], solvers: Solvers
    ) -> None:
        self.projection, self.start, self._solvers = projection, start, solvers
        component, size = projection.component, projection.size
        self.last_time = LONGEST_TIME / max(projection.total.max(), 1.0)
        self._count = int(component.max()) + 1
        far = [np.bincount([place], minlength=size).astype(float) for place in far_places]
        self.references = references = self._find_references(start, far)
        self.killing = np.zeros(size)
        self.killing[references] = np.where(own := projection.total[references], own, 1.0)
        rate = np.where(self.killing[projection.source], 0.0, projection.rate)
        for solver in {solvers.rough, solvers.fine}:
            solver.factorise(rate, self.killing + 1 / self.last_time, checkpoint)
        self.solve, self.times = (
            solvers.fine.solve,
            solvers.rough.solve(1.0 * (self.killing == 0), True),
        )
        self.shares, escape = self._within_classes()
        self.transient, self.weights = self.until_references(start)
        self.probabilities = self.weights[component] * self.shares

        passing, weights = self.transient, self.weights
        if far:
            passing, weights = self.until_references(start + np.sum(far, axis=0))
        longest = np.zeros(self._count)
        np.maximum.at(longest, component, self.times)
        longest[component[references]] += (own > 0) / self.killing[references]
        # A rare detour may hold most of a mean time.
        usual = self.transient.sum() + dot(self.weights, longest)
        detour = max(1.0, self.times[passing > 0].max(initial=0.0) / (usual or np.inf))
        self.round_off = _ROUND_OFF * size**0.5
        self.too_slow = float(passing.sum() / self.last_time)
        # A residual is a flow that has gone astray, once on the way and once in each cycle.
        cycles = np.bincount(component, self.shares * self.killing)
        self.unsolved = solvers.tolerance * (
            detour * (1 + len(far)) + dot(weights, cycles * longest)
        )
        self.lost = float(
            min(1.0, detour * dot(projection.leak, passing) + self.too_slow + self.unsolved)
            + dot(weights, np.minimum(RETURN_TIMES * escape * longest, 1.0))
        )
        self.occupancy = (
            detour * passing + RETURN_TIMES * (weights * longest)[component] * self.shares
        )

    def _find_references(self, start: Floats, far: list[Floats]) -> NDArray[np.intp]:
        """A projection cuts an endless class into one large component and a fringe of small ones.
        So a component counts as a class unless it leads to one in which more time is spent, or in
        which the paths from some far state spend most of theirs.
        """
        projection, component = self.projection, self.projection.component
        solver, killing = (
            self._solvers.rough,
            np.full(projection.size, 1 / min(self._solvers.horizon, self.last_time)),
        )
        solver.factorise(projection.rate, killing, checkpoint)
        spent = [solver.solve(each) for each in (start, *far)]
        own = np.bincount(component, total := np.sum(spent, axis=0))
        is_left = np.bincount(component[projection.source[projection.crosses]], None, self._count)
        claims = np.where(is_left, own, np.inf)
        claims[[component[each.argmax()] for each in spent[1:]]] = np.inf
        edges = projection.start, projection.target, component
        is_class = projection.engine.most_downstream(*edges, claims) <= own
        # The most often visited state gives the shortest cycles.
        visits, most = total * projection.total, np.zeros(self._count)
        np.maximum.at(most, component, visits)
        places = np.flatnonzero((visits == most[component]) & is_class[component])
        return places[np.unique(component[places], return_index=True)[1]]

    def _within_classes(self) -> tuple[Floats, Floats]:
        """The shares, and the rate at which each class is left."""
        projection, component = self.projection, self.projection.component
        source, target, rate = projection.source, projection.target, projection.rate
        leaves = projection.crosses
        first = np.flatnonzero((self.killing[source] > 0) & ~leaves)
        chances = rate[first] / self.killing[source[first]]
        cycle = self.solve(np.bincount(target[first], chances, projection.size), False, False)
        cycle[self.references] = 1 / self.killing[self.references]
        shares = cycle / np.maximum(np.bincount(component, cycle), 1 / LONGEST_TIME)[component]
        flows = (shares[source] * rate)[leaves]
        escape = np.bincount(component[source[leaves]], flows, self._count)
        return shares, escape + np.bincount(
            component, shares * (self.killing == 0)
        ) / self.last_time

    def until_references(self, start: Floats) -> tuple[Floats, Floats]:
        """The time in each state, and the chance of each class."""
        spent = self.solve(start)
        chances = totals(self.projection.component, spent * self.killing)
        spent[self.references] = 0.0
        return spent, chances

    def safety(self) -> Floats:
        """From each state, the chance of reaching a reference of a class that has probability."""
        arriving = self.killing * (self.weights[self.projection.component] > self.lost)
        return self._solvers.rough.solve(arriving, True)
