"""Choose among ladders: the step τ₀, and whether to have an exact level."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

from mlssa.budgets import ROUND_OFF
from mlssa.estimation.methods.leaps.hierarchy import Hierarchy, NoLadder
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.method import Method, Plan
from mlssa.estimation.planning.pilots import Budget, OverBudget, Pilots

MOST_LEAP_COST = 2  # exact paths. Beneath an exact level, costlier leaps are of no use.
# A step's two neighbours can both look worse than it while a third is better (Table 11).
_LOOK_AHEAD = 2


@dataclass(frozen=True)
class LadderChoice:
    method: Method
    pilots: Pilots
    budget: Budget
    names: tuple[str, ...]  # of the kinds of ladder that may be chosen
    longest: float  # τ₀ lies between these two
    shortest: float
    cost_to_beat: float = math.inf

    def best(self, guess: float) -> Plan:
        ladder = self.pilots.simulator.problem.request.ladder
        refinement = ladder.refinement or tuning.REFINEMENT
        tau0 = ladder.tau0 or self.search_tau0(self._start_near(guess, refinement), refinement)
        hierarchy = self._hierarchy(tau0, refinement)
        plan = self._cheapest_of(hierarchy)
        # The search sees only a step's neighbours. Where corrections grow further up, the levels
        # beneath them may be of no use.
        if ladder.tau0 is None and ladder.corrections is None:
            with contextlib.suppress(NoLadder, OverBudget):
                tau = tau0 / refinement ** hierarchy.last_growth(plan)
                if self.shortest <= tau < tau0:
                    shorter = self._cheapest_of(self._hierarchy(tau, refinement))
                    plan = min(plan, shorter, key=lambda each: each.weighted_work)
        return plan

    def _cheapest_of(self, hierarchy: Hierarchy) -> Plan:
        simulator, request = self.pilots.simulator, self.pilots.simulator.problem.request
        height = request.ladder.corrections
        biased = (name for name in self.names if name != "unbiased")
        plans = [hierarchy.biased(name, height, request.bias_share) for name in biased]
        # An exact level takes a pilot and then its own fewest paths.
        exact_level = 2 * tuning.FEWEST_PATHS * simulator.exact_work()
        if "unbiased" in self.names and all(plan.work > exact_level for plan in plans):
            plans.append(hierarchy.unbiased(height, self.cost_to_beat))
        return min(plans, key=lambda plan: plan.weighted_work)

    def search_tau0(self, guess: float, refinement: int) -> float:
        """The search of §4.1: move τ₀ by factors of K while Proposition 1 favours the move."""

        def root_cost(tau: float, height: int) -> float:
            with contextlib.suppress(NoLadder):
                return self._hierarchy(tau, refinement).trial(height).root_cost
            return math.inf

        def finer_is_better(coarse: float, levels: int) -> bool:
            """Eq. 25, across one or more levels."""
            climb = root_cost(coarse, 0)
            for level in range(levels):
                if climb < math.inf:
                    climb += root_cost(coarse / refinement**level, 1)
            return climb == math.inf or root_cost(coarse / refinement**levels, 0) < climb

        tau, far = guess, refinement**_LOOK_AHEAD
        while tau / refinement >= self.shortest and not self._finer_gains_nothing(tau, refinement):
            if finer_is_better(tau, 1):
                tau /= refinement
                continue
            if tau / far < self.shortest or not finer_is_better(tau, _LOOK_AHEAD):
                break
            tau /= far
        while tau >= guess and tau * refinement <= self.longest * (1 + ROUND_OFF):
            if finer_is_better(tau * refinement, 1):
                break
            tau *= refinement
        if root_cost(tau, 0) == math.inf:
            raise NoLadder
        return tau

    def _finer_gains_nothing(self, tau: float, refinement: int) -> bool:
        """Where hardly any variance is left, eq. 25 would go on for ever, so ask the whole cost."""

        def work(tau0: float) -> float:
            hierarchy = self._hierarchy(tau0, refinement)
            if self.names == ("unbiased",):
                return hierarchy.cheapest_height()[0]
            return hierarchy.biased("adaptive", None, None).work

        with contextlib.suppress(NoLadder):
            demands = [self._hierarchy(tau, refinement).trial(height).demand for height in (0, 1)]
            # Pilots of such expensive leaps are too small to show the variance that is left.
            if demands[0].cost > MOST_LEAP_COST * self.pilots.simulator.exact_work():
                return True
            if all(d.variance <= max(d.least, math.sqrt(d.unseen)) for d in demands):
                return work(tau / refinement) >= work(tau)
        return False

    def _hierarchy(self, tau0: float, refinement: int) -> Hierarchy:
        return Hierarchy(self.method, self.pilots, self.budget, tau0, refinement)

    def _start_near(self, guess: float, refinement: int) -> float:
        """A step that divides the longest piece of the grid by a power of K."""
        whole = self.pilots.simulator.problem.timeline.longest_piece
        start = whole / refinement ** max(0, round(math.log(whole / guess, refinement)))
        return start / refinement if start > self.longest else start
