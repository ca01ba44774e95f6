"""Means, and functions of means such as variances: what `estimate` returns."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlssa.budgets import BRIEF_WORK
from mlssa.deterministic.noise_free import SOLVER_ERROR
from mlssa.errors import Notice
from mlssa.estimation.error_model import beta_of, path_variance, summed_means
from mlssa.estimation.estimands.convergence import Convergence
from mlssa.estimation.estimands.diagnostics import doubts
from mlssa.estimation.estimands.estimand import Assessment, Estimand, provenance
from mlssa.estimation.gaussian import Gaussian
from mlssa.estimation.level import Level
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.job import Job
from mlssa.estimation.planning.method import Plan, Solved
from mlssa.estimation.planning.tuning import FEWEST_BOUNDING_PATHS, FEWEST_PATHS
from mlssa.estimation.request import Request
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import worst
from mlssa.estimation.statistics.delta_method import DeltaMethod
from mlssa.estimation.statistics.moments import Floats
from mlssa.results import ladder
from mlssa.results.estimate import Estimate
from mlssa.sampling.execution.progress import Monitor

_RATE_EQUATIONS = Notice(
    "rate_equations",
    "Where the half-width is infinite, no paths bound the value yet. It is the rate equations' "
    "value, which noise may move by any amount.",
)


class Means(Estimand[Estimate]):
    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._planner = Planner(Job(simulator, self.level))
        self._assessed: Plan | None = None

    def planner(self) -> Planner:
        return self._planner

    def assess(self, plan: Plan) -> Assessment:
        levels, self._assessed = self.levels(plan.designs), plan
        state = Convergence(self.simulator, plan, levels)
        wanted = state.wanted_paths()
        if wanted:
            self._refit(levels)
        return Assessment(wanted, state.excess_bias(wanted is None), True, state.most_work())

    def outdates(self, plan: Plan, assessment: Assessment) -> bool:
        """They do once the levels have the paths that they need, or a finer level is called for."""
        state = Convergence(self.simulator, plan, self.levels(plan.designs))
        was_short = state.levels[0] in (assessment.wanted or ())
        is_biased = not assessment.excess_bias and state.excess_bias(noise_passes=False)
        return bool(is_biased) or (was_short and state.has_enough_paths())

    @staticmethod
    def status(result: Estimate) -> str:
        value, half_width = (float(np.ravel(a)[-1]) for a in (result.value, result.half_width))
        if math.isfinite(half_width):
            return f"{value:.7g} ± {half_width:.2g}"
        by_equations = _RATE_EQUATIONS in result.notices
        return f"{value:.4g} by the rate equations" if by_equations else "no value yet"

    @staticmethod
    def has_value(result: Estimate) -> bool:
        return _RATE_EQUATIONS in result.notices or bool(np.isfinite(result.half_width).all())

    @staticmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> Estimate:
        def filled(value: float) -> Any:
            return request.shaped(np.full((len(request.times), len(request.of)), value))

        return Estimate(
            value=filled(np.nan),
            std_error=filled(np.inf),
            half_width=filled(np.inf),
            bias=filled(0.0),
            interval=(filled(np.nan), filled(np.nan)),
            spread=filled(np.nan),
            bias_share=None,
            saving=None,
            rate_equations=filled(np.nan),
            arguments=request.record(monitor.time_limit),
            **provenance(request, monitor, notices),
        )

    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> Estimate:
        problem, shaped = self.problem, self.problem.request.shaped
        solved = plan.solved if plan else None
        if found := None if solved else self._best_so_far(plan, finished):
            plan, state = found
            values, errors = state.values, (state.std_error, state.half_width, state.bias)
            notices += doubts(problem.request, plan, state, finished)
            reached, spread = state.reached, self._spread(state)
            saving = self._saving(state)
            # Until the target is met, the errors that the saving rests on may be far out.
            claimed = saving if finished and reached else None
            how = self._plan_fields(plan, self._level_rows(state), claimed)
            how |= {"bias_share": plan.bias_share, "saving": saving}
        else:
            values, spread, known = self._without_paths(solved)
            unknown = np.where(known, 0.0, np.inf)
            errors = unknown, unknown, np.zeros_like(unknown)
            reached = bool(known.all() and np.isfinite(values).all())
            how = self._plan_fields(plan) if plan and solved else {}
            if finished and not reached:
                notices.append(Notice("undefined", "The quantity is undefined, as with 0/0."))
            if levels := self.sampled([self._planner.job.problem.plain], 1):
                how["levels"] = (self._unbounded_row(levels[0]),)
        if (solving := solved.errors if solved else problem.solver_errors()).any():
            errors = errors[0], errors[1] + solving, errors[2] + solving
            if (solving > problem.request.target.tolerance(np.nan_to_num(np.abs(values)))).any():
                reached, notices = False, [*notices, SOLVER_ERROR]
        if found and reached and not finished:
            notices.append(self._unconfirmed(found[0], state.levels, state.least_paths()))
        if not finished and (unbounded := np.isinf(errors[1])).any():
            expected = self._expected()
            if (usable := unbounded & np.isfinite(expected)).any():
                values, notices = np.where(usable, expected, values), [*notices, _RATE_EQUATIONS]
        # Corrections can carry a probability outside [0, 1]. Moving it back only brings it nearer.
        least = np.where(problem.quantities.probability, 0.0, -np.inf)
        most = np.where(problem.quantities.probability, 1.0, np.inf)
        values = np.clip(values, least, most)
        low, high = np.maximum(values - errors[1], least), np.minimum(values + errors[1], most)
        return dataclasses.replace(
            self.blank(problem.request, self.simulator.ledger.monitor, notices),
            value=shaped(values),
            std_error=shaped(errors[0]),
            half_width=shaped(errors[1]),
            bias=shaped(errors[2]),
            interval=(shaped(low), shaped(high)),
            converged=finished and reached,
            spread=shaped(spread),
            rate_equations=shaped(problem.by_rate_equations()),
            **how,
        )

    def _without_paths(self, solved: Solved | None) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The values, their spreads between cells, and which entries are known."""
        problem, quantities = self.problem, self.problem.quantities
        if not solved:
            features, certain = quantities.fixed(problem.certain)
            return quantities.values(features), np.where(certain, 0.0, np.nan), certain
        outcomes = quantities.features_of(solved.outcomes - quantities.centres[:, None])
        values = quantities.values(means := solved.mean_of(outcomes))
        spreads = np.sqrt(solved.mean_of((outcomes - means[:, None]) ** 2))
        # A statistic has no spread between cells, unless it is 0 because they are all alike.
        of_statistics = np.where(spreads.any(axis=1, keepdims=True), np.nan, 0.0)
        spread = np.where(quantities.plain >= 0, spreads[:, quantities.plain], of_statistics)
        return values, spread, np.ones(values.shape, bool)

    def _expected(self) -> Floats:
        """The quantities by the rate equations. Higher moments need the linear noise too."""
        if self._linear_noise is not None:
            return self._linear_noise
        quantities, observed = self.problem.quantities, self.problem.expected()
        means = np.full((len(quantities.times), len(quantities.features)), np.nan)
        if observed is not None:
            means[:, quantities.first_moments] = observed - quantities.centres
        return quantities.values(means)

    @cached_property
    def _linear_noise(self) -> Floats | None:
        quantities, path = self.problem.quantities, self.problem.solving.path
        if not (any(quantities.averaged) and path and path.solution):
            return None
        gaussian = Gaussian(quantities, path.solution, quantities.times)
        return gaussian.values if gaussian.least_work() < BRIEF_WORK else None

    def _unbounded_row(self, level: Level) -> ladder.Level:
        """Of the first few paths."""
        mean = self.problem.quantities.values(level.summary.samples.mean)
        mean, unknown = map(self.problem.request.shaped, (mean, mean * np.nan))
        how = level.cost, level.loop.kind, False
        return ladder.Level(None, level.paths, mean, unknown, unknown, *how)

    def _best_so_far(self, plan: Plan | None, finished: bool) -> tuple[Plan, Convergence] | None:
        """The plan with the narrowest interval. Until the run ends, that may be the first look at
        plain paths, the ladder beneath a level that has just been added, or one that was given up.
        Until the chosen plan has been assessed, it may also be one that was only tried.
        """
        plans, states = [plan] if plan else [], []
        if (before := self._assessed) and not finished and before is not plan:
            beneath = plan and before.levels == plan.levels[:-1]
            plans += [before] * bool(beneath or before.method.keeps_samples)
        if not (finished or before):
            plans += [method.in_hand for method in self._planner.methods if method.in_hand]
        if not finished and (plain := self._planner.plain()):
            plans.append(plain)
        for each in plans:
            levels = self.sampled(each.designs, FEWEST_BOUNDING_PATHS)
            count = min(len(levels), len(each.levels))
            # An unbiased estimate needs all its levels.
            if levels and (each.biased or count == len(each.levels)):
                each = dataclasses.replace(each, levels=each.levels[:count])
                states.append((each, Convergence(self.simulator, each, levels)))
        return min(states, key=lambda pair: pair[1].half_width.max(), default=None)

    def _level_rows(self, state: Convergence) -> tuple[ladder.Level, ...]:
        """A level's mean is what it adds to the value, so the means sum to it for any quantity."""
        shaped, rows = self.problem.request.shaped, []
        below: Floats | float = 0.0
        for count, (level, found) in enumerate(zip(state.levels, state.statistics, strict=True), 1):
            means = summed_means(state.levels[:count])
            total = DeltaMethod(self.problem.quantities, means, self.problem.certain).values
            total = total + state.sum.shifts[count - 1]
            mean, variance, kurtosis = map(shaped, (total - below, found.variance, found.kurtosis))
            how = level.cost, level.loop.kind, bool(beta_of(level).any())
            rows.append(ladder.Level(level.tau, level.paths, mean, variance, kurtosis, *how))
            below = total
        return tuple(rows)

    def _spread(self, state: Convergence) -> Floats:
        plain = self.problem.quantities.plain
        spread = np.where(state.certain, 0.0, np.sqrt(path_variance(state.levels))[:, plain])
        return np.where(plain >= 0, spread, np.nan)

    def _saving(self, state: Convergence) -> float | None:
        """The work that plain exact paths would take for the same errors, over the work done."""
        simulator, lowest = self.simulator, state.levels[0]
        if lowest.loop.exact and not lowest.loop.controls:
            return 1.0
        if np.isinf(state.bias).any():
            return None
        variance = state.errors.delta.variance(lowest.summary, path_variance(state.levels))
        scale = self.problem.request.target.tolerance(np.abs(state.values)) ** 2
        allowed = self.problem.request.target.share_left(0.0) ** 2
        errors = state.std_error**2 + state.bias**2
        paths = worst(variance, scale) / (worst(errors, scale) or np.inf)
        # Plain paths would stop at the target, but not before their own error could be measured.
        paths = max(min(paths, worst(variance, scale) / allowed), FEWEST_PATHS)
        return float(paths * simulator.exact_work() / simulator.ledger.spent) or None
