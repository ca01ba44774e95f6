"""Ladders of leaps, with an exact level on top or with an estimated bias."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mlssa.budgets import LONG_WORK
from mlssa.errors import Notice, SimulationError
from mlssa.estimation.methods.leaps.ladder import MOST_LEAP_COST, Hierarchy, best_ladder
from mlssa.estimation.planning import tuning
from mlssa.estimation.planning.bias import Bias, later_corrections
from mlssa.estimation.planning.job import MOST_BASE_STEPS
from mlssa.estimation.planning.method import Method, Plan
from mlssa.estimation.planning.pilots import Budget, OverBudget
from mlssa.estimation.statistics.allocation import predicted_cost
from mlssa.estimation.statistics.moments import Floats
from mlssa.runtime.faults import LeapFailure

_MOST_USEFUL_COST = 1 / 3  # of an exact path. Leaps that cost more leave little to gain.
# If the longest stable leaps cost over this share of an exact path, those that are fine enough to
# couple to an exact level cost about as much as it does.
_CHEAP_COST = 0.01
_HOPELESS_FACTOR = 100  # times the work of exact paths, at which unstable leaps are given up
_UNSTABLE = "no affordable leap is stable"

_PASSED_OVER = Notice(
    "bias",
    "These leaps may all pass over a pulse in a law of time, the instant of a trigger such as "
    "time == next, or the crossings of a threshold that an event counts. So their bias is unknown. "
    'Use method="auto".',
)


class LeapLevels(Method):
    _longest = math.inf  # Longer leaps have blown up.

    def applies(self, asked: str) -> bool:
        return asked != "direct"

    def least_work(self) -> float:
        job = self.job
        if job.asked == "auto":
            paths = job.simulator.evidence.controlled_paths
            return job.least_exact_work(0.0 if paths and self._are_cheap() else paths)
        if job.asked == "biased" or job.request.ladder.tau0:
            return 0.0
        if not self._are_sound():
            return math.inf
        # Where exact paths are expensive, hybrid levels are likely to be the shorter run.
        is_free = job.asked == "adaptive" and job.request.leaves_ladder_open
        return LONG_WORK if is_free and job.least_exact_work() > LONG_WORK else 0.0

    def defers(self) -> bool:
        """It does if leaps are expensive, or if their exact level would be most of the work."""
        job = self.job
        needs_exact_level = not job.request.target.mse
        return (needs_exact_level and job.has_expensive_pilots()) or not self._are_cheap()

    def propose(self, budget: Budget) -> Plan | str:
        is_auto = self.job.asked == "auto"
        try:
            return self._if_cheaper(budget) if is_auto else self._as_asked()
        except OverBudget:
            return "too little was left to gain by trying leaps"
        except LeapFailure:
            if self.job.asked == "biased" or self.job.request.ladder.tau0:
                raise
            return "leaps blew up" if is_auto else _UNSTABLE

    def describe(self, plan: Plan, controlled: int) -> str:
        tops = {"unbiased": "an exact level", "biased": "no exact level"}
        top = tops.get(plan.name) or f"λ = {plan.bias_share:.2g}"
        assert plan.ladder
        return (
            f"Leaps from τ₀ = {plan.tau0:.3g} with K = {plan.refinement}, "
            f"L = {plan.ladder.corrections} and {top}"
        )

    def bias(self, plan: Plan, means: Floats, errors: Floats) -> Floats:
        if self._pass_over_features(plan):
            return np.full_like(means[0], np.inf)
        fall = plan.refinement ** -plan.levels[0].loop.order
        return later_corrections(means, errors, fall, fall)

    def is_too_coarse(self, plan: Plan) -> bool:
        """Eq. 30 holds only for leaps that follow the model."""
        unstable = _finest_tau(plan) > (self._stable_tau() or math.inf)
        return unstable or len(plan.levels) <= tuning.FEWEST_CORRECTIONS

    def notices(self, plan: Plan, excess: Bias | None) -> list[Notice]:
        notices, euler = [], self.job.simulator.problem.solving.by_euler()
        if excess:
            unknown = self._pass_over_features(plan)
            notices.append(_PASSED_OVER if unknown else excess.notice("Add corrections"))
        if (finest := _finest_tau(plan)) > (euler.stable_tau or euler.finest_tau):
            message = (
                f"Leaps of {finest:.3g} do not follow the rate equations, so the bias may be "
                'larger than estimated. Use a shorter step, or method="auto".'
            )
            notices.append(Notice("unstable_leaps", message))
        return notices

    def refined(self, plan: Plan, bias: Bias) -> Plan | None:
        job, height = self.job, len(plan.levels)
        fixed = plan.name == "biased" and job.request.ladder.corrections is not None
        if fixed or not (job.problem.longest_sound_leap and plan.tau0):
            return None
        hierarchy = self._hierarchy(Budget(plan.work), plan.tau0, (plan.name,))
        if not hierarchy.fits(height):
            return None
        levels = (*plan.levels, hierarchy.design(height))
        check = hierarchy.bias_check(height, plan.work)
        return dataclasses.replace(plan, levels=levels, bias_levels=(), bias_check=check)

    def rule_out(self, plan: Plan, failure: LeapFailure) -> None:
        if self.job.request.ladder.tau0 or not plan.tau0:
            raise failure
        self._longest = plan.tau0 / plan.refinement
        if self.job.asked == "biased" and self._longest < self._shortest_tau():
            raise failure

    def _hierarchy(self, budget: Budget, tau0: float, names: tuple[str, ...]) -> Hierarchy:
        refinement = self.job.request.ladder.refinement or tuning.REFINEMENT
        return Hierarchy(self, self.job.looked(), budget, tau0, refinement, names)

    def _if_cheaper(self, budget: Budget) -> Plan | str:
        budget, problem = self.job.within_plain_work(budget), self.job.simulator.problem
        shortest, longest = self._step_that_costs(_MOST_USEFUL_COST), self._longest_tau()
        if shortest >= problem.timeline.longest_piece:
            return "paths have too few events for leaps to pay"
        if (tau := min(self._stable_tau(), longest)) < shortest:
            return "leaps long enough to pay would not follow the model"
        smooth = problem.request.target.mse and not problem.needs_exact_level
        may_be_biased = smooth and problem.solving.leaps_follow_noise()
        names = ("unbiased", "adaptive") if may_be_biased else ("unbiased",)
        plan = best_ladder(self._hierarchy(budget, tau, names), shortest, longest, budget.job)
        return plan if plan.weighted_work < budget.job else "leaps were predicted to cost more"

    def _as_asked(self) -> Plan | str:
        job, given = self.job, self.job.request.ladder.tau0
        if not given and (objection := self._objection()):
            return objection
        shortest, longest = self._shortest_tau(), self._longest_tau()
        tau = given or min(self._stable_tau() or math.inf, longest)
        has_step = given or self._stable_tau()
        pilots = job.looked_at_leaps(tau) if has_step else job.looked()
        budget = Budget(predicted_cost([pilots.reference.first]))
        guess = self._hierarchy(budget, max(tau, shortest), (job.asked,))
        plan = best_ladder(guess, shortest, longest, math.inf)
        hopeless = plan.work > _HOPELESS_FACTOR * predicted_cost([pilots.reference.plain])
        return _UNSTABLE if hopeless and not has_step else plan

    def _objection(self) -> str:
        """What is known against the ladder that was asked for, before any of its pilots run."""
        problem = self.job.simulator.problem
        if self.job.asked == "unbiased":
            if not self._stable_tau():
                self.job.looked()  # Its search for rare events tries Euler's method for longer.
            return _UNSTABLE if self._longest < self._shortest_tau() else ""
        if self.job.asked == "adaptive" and problem.needs_exact_level:
            missed = "extremes" if problem.has_extremes else "firings of an event"
            return f"leaps would miss {missed}"
        solution = problem.solving.by_euler(LONG_WORK)  # Nothing but leaps will do.
        if self.job.asked == "adaptive":
            return "" if self._are_sound() and self._longest >= self._shortest_tau() else _UNSTABLE
        if solution.stable_tau:
            return ""
        if solution.failures:
            raise solution.failures[-1]
        raise SimulationError(
            f"no leap as short as {solution.finest_tau:.2g} follows the rate equations, so the "
            'model is too stiff to leap. Use method="auto".'
        )

    def _are_cheap(self) -> bool:
        return self._stable_tau() >= self._step_that_costs(_CHEAP_COST)

    def _are_sound(self) -> bool:
        """Whether leaps are stable. A ladder without an exact level needs more: it could not show
        that noise makes them unstable, or that they miss an extreme or an event.
        """
        problem = self.job.simulator.problem
        if self.job.asked == "adaptive":
            return not problem.needs_exact_level and problem.solving.leaps_follow_noise()
        return bool(self._stable_tau())

    def _pass_over_features(self, plan: Plan) -> bool:
        """Whether its leaps may all miss a pulse or a trigger, which no correction would show."""
        return _finest_tau(plan) > self.job.problem.longest_sound_leap

    def _stable_tau(self) -> float:
        """The longest leap that follows the rate equations, or 0 if none is known to."""
        return self.job.simulator.problem.solving.by_euler().stable_tau or 0.0

    def _longest_tau(self) -> float:
        return min(self._longest, self.job.problem.timeline.longest_piece)

    def _shortest_tau(self) -> float:
        return self._step_that_costs(MOST_LEAP_COST if self.job.asked == "unbiased" else math.inf)

    def _step_that_costs(self, exact_paths: float) -> float:
        """The step at which a path of leaps costs as much as this many exact ones."""
        costs, work = self.job.problem.compiled.costs, exact_paths * self.job.simulator.exact_work()
        steps = work / (costs.leap_steps(1, costs.lanes) / costs.lanes + costs.typical_draws(1))
        return self.job.problem.timeline.span / min(steps, MOST_BASE_STEPS)


def _finest_tau(plan: Plan) -> float:
    return plan.levels[-1].tau or 0.0
