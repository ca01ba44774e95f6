"""Choose a ladder of leaps: its step τ₀, its height, and whether it has an exact level."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from mlssa.budgets import BRIEF_WORK, LONG_WORK, NEGLIGIBLE_WORK, ROUND_OFF
from mlssa.estimation.level import LevelDesign
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.method import Method, Plan
from mlssa.estimation.planning.pilots import Budget, OverBudget, Pilots, Trial, weights_work
from mlssa.estimation.problem import Problem
from mlssa.estimation.statistics.allocation import VarianceAndCost, predicted_cost
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.schemes.exact import EXACT, path_work
from mlssa.sampling.schemes.leap import LEAP

MOST_LEAP_COST = 2  # exact paths. Beneath an exact level, costlier leaps are of no use.
# A step's two neighbours can both look worse than it while a third is better (Table 11).
_LOOK_AHEAD = 2
# λ suits the predicted bias. Under this, the noise of the last correction would fail the bias test.
_LEAST_BIAS_SHARE = 0.15
_MOST_BIAS_SHARE = 0.8  # Beyond this, too little is left for the noise (Table 13).


@dataclass(frozen=True)
class Hierarchy:
    """The ladders that start at one τ₀. Its functions raise `LeapFailure` if a pilot blows up.

    names: of the kinds of ladder that may be chosen, such as "unbiased".
    """

    method: Method
    pilots: Pilots
    budget: Budget
    tau0: float
    refinement: int
    names: tuple[str, ...]

    @property
    def _problem(self) -> Problem:
        return self.pilots.simulator.problem

    def at(self, tau0: float) -> Hierarchy:
        return dataclasses.replace(self, tau0=tau0)

    def trial(self, height: int, exact: bool = False) -> Trial:
        """The leap level at this height, or the exact level that is coupled to it."""
        scheme, refinement = (EXACT, 1) if exact else (LEAP, self.refinement if height else 1)
        partner, split = LEAP if exact or height else None, self.refinement**height
        key = scheme, partner, self._problem.timeline.signature(self.tau0, split), refinement
        design = partial(self._problem.design, scheme, self.tau0, split, partner, refinement)
        return self.pilots.trial(key, design, self.budget)

    def design(self, height: int) -> LevelDesign:
        # Pilots are shared between steps that give the same grid.
        tau = self.tau0 / self.refinement**height
        return dataclasses.replace(self.trial(height).design, tau=tau)

    def fits(self, height: int) -> bool:
        return self._problem.timeline.fits(self.tau0, self.refinement**height)

    def cheapest(self, cost_to_beat: float) -> Plan:
        biased = (name for name in self.names if name != "unbiased")
        request = self._problem.request
        height = request.ladder.corrections
        plans = [self.biased(name, height, request.bias_share) for name in biased]
        exact_level = self.method.job.least_exact_work()
        if "unbiased" in self.names and all(plan.work > exact_level for plan in plans):
            plans.append(self._unbiased(height, cost_to_beat))
        return min(plans, key=lambda plan: plan.weighted_work)

    def _unbiased(self, height: int | None, cost_to_beat: float) -> Plan:
        """With an exact level on top, at the height that is cheapest unless one is given."""
        if height is not None:
            pilot = tuning.FEWEST_PATHS * self._exact_work(height)
            work = predicted_cost(self._demands(height)) + pilot
            return self._unpiloted(height, work) or self._with_exact_level(height)
        work, height = self.cheapest_height()
        if work > tuning.CLEAR_GAIN * cost_to_beat:  # not worth a pilot
            return Plan(self.method, "unbiased", (), work, self.tau0)
        if plan := self._unpiloted(height, work):
            return plan
        smaller = dataclasses.replace(self, budget=self.budget.within(work))
        best = smaller._with_exact_level(height)
        # With a control, the exact level's variance is mostly the error of weights that are
        # constant over each step. That falls as τ², so a higher ladder may do better.
        with contextlib.suppress(OverBudget, LeapFailure):
            while True:
                exact = self.trial(height, exact=True)
                work, height = smaller.cheapest_height(height, exact)
                if best.work - work <= tuning.CLEAR_GAIN * tuning.FEWEST_PATHS * exact.demand.cost:
                    break
                if (higher := smaller._with_exact_level(height)).work >= best.work:
                    break
                best = higher
        return best

    def cheapest_height(self, lowest: int = 0, measured: Trial | None = None) -> tuple[float, int]:
        """The predicted work and height of an unbiased ladder. `measured` is the exact level at
        `lowest`, if known. Otherwise its variance is that of all further corrections together.
        """
        demands, factor = self._demands(lowest), self.refinement**LEAP.order
        correction, best = self.trial(max(lowest, 1)).demand, (math.inf, lowest)
        stable_tau = self._problem.solving.by_euler().stable_tau or math.inf
        for height in itertools.count(lowest):
            rest = (1 if height else factor) / (factor - 1)
            variance, unseen = correction.variance * rest, correction.unseen * rest
            if measured:
                fall = factor ** (lowest - height)
                order = 2 if measured.design.loop.controls else 1
                variance = measured.demand.variance * fall**order
                unseen = measured.demand.unseen * fall
            exact = VarianceAndCost(variance, unseen, self._exact_work(height), tuning.FEWEST_PATHS)
            # An unstable partner costs more than can be foreseen, since it fires one at a time.
            tau = min(self.tau0, self._problem.timeline.span) / self.refinement**height
            if tau <= stable_tau or not self.fits(height + 1):
                if (work := predicted_cost([*demands, exact])) >= best[0]:
                    break
                best = work, height
            if not self.fits(height + 1):
                break
            correction = self._finer(correction) if height else correction
            demands.append(correction)
        return best

    def biased(self, name: str, height: int | None, bias_share: float | None) -> Plan:
        """Without an exact level. λ suits the height at which the run is predicted cheapest."""
        target, factor = self._problem.request.target, self.refinement**LEAP.order
        top = tuning.FEWEST_CORRECTIONS if height is None else height
        above = range(top + 1, tuning.FEWEST_CORRECTIONS + 1)
        means = [self.trial(each).mean for each in range(1, max([top, *above]) + 1)]
        bias = max(means[-1], means[-2] / factor) / (factor - 1) + sum(means[top:])
        demands, choices = self._demands(top), []
        while self.fits(len(demands) - 1):
            share = min(bias**2, _MOST_BIAS_SHARE)
            share = bias_share or max(share, _LEAST_BIAS_SHARE)
            if bias**2 <= share:
                left = target.share_left(math.sqrt(share)) / target.share_left(0.0)
                choices.append((predicted_cost(demands, left**2), share))
            demands.append(self._finer(demands[-1]))
            bias /= factor
        work, share = min(choices, default=(math.inf, bias_share or _MOST_BIAS_SHARE))
        plan = self._plan(name, top, work)
        further, check = tuple(self.design(each) for each in above), self.bias_check(top, work)
        return dataclasses.replace(plan, bias_share=share, bias_levels=further, bias_check=check)

    def bias_check(self, height: int, job: float) -> LevelDesign | None:
        """The leap at this height under an exact path, or else under a leap two levels finer."""
        simulator, split, finer = self.pilots.simulator, self.refinement**height, self.refinement**2
        most = max(tuning.BIAS_CHECK_SHARE * job, NEGLIGIBLE_WORK) / tuning.FEWEST_PATHS
        most = max(most, self.refinement * self.trial(height).demand.cost)
        if self._exact_work(height) <= most:
            return self._problem.design(EXACT, self.tau0, split, LEAP)
        if not self.fits(height + 2):
            return None
        leaps = self._problem.design(LEAP, self.tau0, split * finer, LEAP, finer)
        return leaps if leaps.loop.predicted_work(simulator.events) <= most else None

    def _demands(self, height: int) -> list[VarianceAndCost]:
        return [self.trial(each).demand for each in range(height + 1)]

    def _plan(self, name: str, height: int, work: float, top: Sequence[LevelDesign] = ()) -> Plan:
        leaps = (self.design(each) for each in range(height + 1))
        return Plan(self.method, name, (*leaps, *top), work, self.tau0, self.refinement)

    def _exact_work(self, height: int) -> float:
        events = self.pilots.simulator.events
        steps = self._problem.timeline.steps(self.tau0) * self.refinement**height
        return path_work(self._problem.compiled, events, steps, paired=True, controlled=True)

    def _with_exact_level(self, height: int) -> Plan:
        exact = self.trial(height, exact=True)
        work = predicted_cost([*self._demands(height), exact.demand])
        return self._plan("unbiased", height, work, [exact.design])

    def _unpiloted(self, height: int, work: float) -> Plan | None:
        """If an exact pilot would be much of the run, that level copies the top leap's control."""
        pilot = tuning.FEWEST_PATHS * self._exact_work(height)
        if pilot < max(BRIEF_WORK, tuning.IMPROVING_SHARE * work):
            return None
        simulator, below = self.pilots.simulator, self.trial(height).design
        loop = self._problem.design(EXACT, self.tau0, self.refinement**height, LEAP).loop
        most = max(LONG_WORK, weights_work(min(work, simulator.ledger.limit)))
        loop = simulator.controlled(loop, below.loop.control_order, most)
        beta = None if below.beta is None else below.beta[..., : loop.control_order]
        return self._plan("unbiased", height, work, [LevelDesign(loop, None, beta)])

    def _finer(self, correction: VarianceAndCost) -> VarianceAndCost:
        factor, cost = self.refinement**LEAP.order, self.refinement * correction.cost
        variance, unseen = correction.variance / factor, correction.unseen / factor
        return VarianceAndCost(variance, unseen, cost, tuning.FEWEST_PATHS)


def best_ladder(guess: Hierarchy, shortest: float, longest: float, cost_to_beat: float) -> Plan:
    """Unless the user gave τ₀, it is sought between these two steps, starting near the guess."""
    problem, refinement = guess.pilots.simulator.problem, guess.refinement
    if given := problem.request.ladder.tau0:
        return guess.at(given).cheapest(cost_to_beat)
    # The search starts at a step that divides the longest piece of the grid by a power of K.
    whole = problem.timeline.longest_piece
    start = whole / refinement ** max(0, round(math.log(whole / guess.tau0, refinement)))
    start = start / refinement if start > longest else start
    found = guess.at(search_tau0(guess.at(start), shortest, longest))
    found.trial(0)  # If even these leaps blow up, no other pilot is worth running.
    plan = found.cheapest(cost_to_beat)
    # The search sees only a step's neighbours. If a higher correction varies more than the one
    # below it, the levels beneath it may be of no use.
    heights = range(1, sum(not design.loop.exact for design in plan.levels))
    variances = {height: found.trial(height).demand.variance for height in heights}
    growing = max((h for h in heights[1:] if variances[h] > variances[h - 1]), default=0)
    tau = found.tau0 / refinement**growing
    if growing and tau >= shortest and problem.request.ladder.corrections is None:
        with contextlib.suppress(LeapFailure, OverBudget):
            return min(plan, found.at(tau).cheapest(cost_to_beat), key=lambda p: p.weighted_work)
    return plan


def search_tau0(start: Hierarchy, shortest: float, longest: float) -> float:
    """The search of §4.1: move τ₀ by factors of K while Proposition 1 favours the move."""
    tau, refinement = start.tau0, start.refinement

    def root_cost(tau: float, height: int) -> float:
        with contextlib.suppress(LeapFailure):
            return start.at(tau).trial(height).root_cost
        return math.inf

    def finer_is_better(coarse: float, levels: int) -> bool:
        """Eq. 25, across one or more levels."""
        climb = root_cost(coarse, 0)
        for level in range(levels):
            if climb < math.inf:
                climb += root_cost(coarse / refinement**level, 1)
        return climb == math.inf or root_cost(coarse / refinement**levels, 0) < climb

    far = refinement**_LOOK_AHEAD
    while tau / refinement >= shortest and not _finer_gains_nothing(start.at(tau)):
        if finer_is_better(tau, 1):
            tau /= refinement
        elif tau / far >= shortest and finer_is_better(tau, _LOOK_AHEAD):
            tau /= far
        else:
            break
    while tau >= start.tau0 and tau * refinement <= longest * (1 + ROUND_OFF):
        if finer_is_better(tau * refinement, 1):
            break
        tau *= refinement
    return tau


def _finer_gains_nothing(here: Hierarchy) -> bool:
    """Where hardly any variance is left, eq. 25 would go on for ever, so compare the whole work."""

    def work(hierarchy: Hierarchy) -> float:
        if hierarchy.names == ("unbiased",):
            return hierarchy.cheapest_height()[0]
        return hierarchy.biased("adaptive", None, None).work

    with contextlib.suppress(LeapFailure):
        demands = [here.trial(height).demand for height in (0, 1)]
        # Pilots of such expensive leaps are too small to show the variance that is left.
        if demands[0].cost > MOST_LEAP_COST * here.pilots.simulator.exact_work():
            return True
        if all(d.variance <= max(d.least, math.sqrt(d.unseen)) for d in demands):
            return work(here.at(here.tau0 / here.refinement)) >= work(here)
    return False
