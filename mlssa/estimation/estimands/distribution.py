"""A distribution function with a band: what `distribution` returns."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from mlssa.budgets import BRIEF_WORK, SURE_ERRORS
from mlssa.deterministic.noise_free import SOLVER_ERROR
from mlssa.errors import Notice
from mlssa.estimation.estimands.convergence import fluctuation_paths
from mlssa.estimation.estimands.estimand import Assessment, Estimand, provenance
from mlssa.estimation.level import Level, LevelDesign
from mlssa.estimation.methods.hybrid.method import cheaper_base
from mlssa.estimation.planner import Planner
from mlssa.estimation.planning.bias import MARGIN, Bias
from mlssa.estimation.planning.job import SAFE_LEAP_FACTOR, Job
from mlssa.estimation.planning.method import Plan
from mlssa.estimation.planning.pilots import least_paths
from mlssa.estimation.quantities import Quantities
from mlssa.estimation.request import Request, Target
from mlssa.estimation.simulator import Simulator
from mlssa.estimation.statistics.allocation import VarianceAndCost, allocate
from mlssa.estimation.statistics.empirical_cdf import MOST_VALUES, Band, EmpiricalCdf, direct_paths
from mlssa.estimation.statistics.moments import Floats
from mlssa.model.internal import network_of
from mlssa.model.quantity import as_operand
from mlssa.results import ladder
from mlssa.results.distribution import Distribution
from mlssa.runtime.faults import LeapFailure
from mlssa.sampling.execution.progress import Monitor
from mlssa.sampling.schemes.leap import LEAP

# Levels are planned as for the probabilities of these quantiles.
_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_LOCATING_PATHS = 64  # They place each of those quantiles to within about 0.1.
# A bias is judged at these. At every value, the largest correction would be mostly noise.
_BIAS_QUANTILES = np.linspace(0.02, 0.98, 13)
TYPICAL_BAND = 3.6  # standard errors: Bonferroni's, for the hundred or so values that matter
# While over this share of paths bring a new value, rounds are kept short so as not to fill memory.
_NEW_VALUES_SHARE = 0.1
_MOST_NEW_PATHS = 4 * MOST_VALUES  # in such a round
_RECORDED_ARGUMENTS = ("half_width", "confidence", "method", "ladder", "time_limit")


class _Counter:
    work = 5.0  # mostly for sorting

    def __call__(self, samples: Floats) -> EmpiricalCdf:
        return EmpiricalCdf.of(samples)


def check_not_a_statistic(quantities: Quantities, request: Request) -> None:
    if quantities.has_statistics:
        message = f"{request.of[0]!r} is a statistic, which has no distribution."
        raise ValueError(f"{message} Give a formula of the state.")


class DistributionFunction(Estimand[Distribution]):
    _event_share: float | None = None  # see `Band.of`

    def __init__(self, simulator: Simulator) -> None:
        check_not_a_statistic(simulator.problem.quantities, simulator.problem.request)
        super().__init__(simulator)
        self._goal = simulator.problem.request.target.half_width or 0.0
        self._confidence = simulator.problem.request.target.confidence
        self._edges: Floats | None = None  # to which values are pooled, once they are too many
        self._assessed: Plan | None = None  # the last plan with samples that still count

    def _new_level(self, design: LevelDesign) -> Level:
        return self.simulator.level(design, _Counter())

    def planner(self) -> Planner:
        plain_paths = direct_paths(self._goal, self._confidence)
        return Planner(Job(self.simulator, self.level, self._stand_in, plain_paths))

    def _stand_in(self) -> Simulator:
        request, rough = self.problem.request, self._rough_cdf()
        # Counts make the chances jump, so each quantile gets the value whose chance is nearest.
        chances = rough.at(rough.values, _LOCATING_PATHS)[0]
        nearest = np.abs(np.subtract.outer(chances, _QUANTILES)).argmin(axis=0)
        thresholds = rough.values[np.unique(nearest)]
        half_width = self._goal * request.target.z / TYPICAL_BAND
        operand = as_operand(request.of[0], network_of(request.model))
        probabilities = dataclasses.replace(
            request,
            of=tuple(f"{operand} <= {float(x)!r}" for x in thresholds),
            target=Target(half_width, None, None, self._confidence),
        )
        return Simulator.of(probabilities, self.simulator.ledger.spawn())

    def _rough_cdf(self) -> EmpiricalCdf:
        """That of a few exact paths, or of cheaper ones where exact paths are expensive."""
        simulator, problem = self.simulator, self.problem
        tau = problem.solving.by_euler().stable_tau

        def cdf_of(design: LevelDesign) -> EmpiricalCdf:
            level = self._new_level(design)
            simulator.sample({level: _LOCATING_PATHS})
            return level.summary

        if problem.request.method != "direct" and (base := cheaper_base(simulator)):
            with contextlib.suppress(LeapFailure):
                return cdf_of(base)
        if tau and _LOCATING_PATHS * simulator.exact_work() > BRIEF_WORK:
            with contextlib.suppress(LeapFailure):
                return cdf_of(problem.design(LEAP, tau / SAFE_LEAP_FACTOR))
        return cdf_of(problem.plain)

    def assess(self, plan: Plan) -> Assessment:
        levels = self.levels(plan.levels)
        self._assessed = plan if plan.method.keeps_samples else None
        band, sampled = self._band(levels), self.levels(plan.designs)
        biases, doubt = self._biases(plan, sampled, band)
        bias, most = MARGIN * biases.total.max(), math.sqrt(plan.bias_share or 0.0) * self._goal
        left = self._goal - min(bias, most)
        # More paths cannot undo the pooling, so they stop once it is most of the band.
        goal = max(left - band.pooling, band.pooling / 2)
        if band.half_width <= left or band.noise <= goal or plan.doubt(sampled):
            wanted = fluctuation_paths(plan, sampled) or None
            return Assessment(wanted, biases if bias > most else None)
        if self._edges is None and len(band.values) > MOST_VALUES:
            self._edges = band.edges()
        demands = [
            VarianceAndCost(
                level.summary.at(band.values, level.paths)[1].max(),
                TYPICAL_BAND**2 * (len(levels) > 1), level.cost, level.paths,
            )
            for level in levels
        ]  # fmt: skip
        excess = (band.noise / goal) ** 2
        now = sum((each.variance + each.unseen / each.least) / each.least for each in demands)
        paths = allocate(demands, now / excess) if len(levels) > 1 else [levels[0].paths * excess]
        wanted = {lv: min(n, self._room(lv)) for lv, n in zip(levels, paths, strict=True)}
        return Assessment(wanted, biases if bias - SURE_ERRORS * doubt > most else None)

    def _biases(self, plan: Plan, sampled: list[Level], band: Band) -> tuple[Bias, float]:
        """At some of the quantiles; and the largest standard error of the top level there."""
        values = band.values[np.searchsorted(band.cdf, _BIAS_QUANTILES)]
        means, variances = np.stack([lv.summary.at(values, lv.paths) for lv in sampled], axis=1)
        paths = np.array([[level.paths] for level in sampled])
        errors = np.sqrt((variances + 1 / paths) / paths)
        biases = plan.bias([*means], [*errors], plan.doubt(sampled))
        return biases, float(errors[len(plan.levels) - 1].max())

    def _room(self, level: Level) -> float:
        grows = len(level.summary.values) > _NEW_VALUES_SHARE * level.paths
        return level.paths + _MOST_NEW_PATHS if grows or self._edges is not None else math.inf

    def _band(self, levels: list[Level]) -> Band:
        if self._edges is not None:
            for level in levels:
                level.summary = level.summary.pooled(self._edges)
        return Band.of(levels, self._confidence, self._edges, self._event_share)

    @staticmethod
    def status(result: Distribution) -> str:
        return f"±{result.half_width:.2g}"

    @staticmethod
    def blank(request: Request, monitor: Monitor, notices: list[Notice]) -> Distribution:
        arguments = request.record(monitor.time_limit)
        return Distribution(
            values=np.full(1, np.nan),
            cdf=np.ones(1),
            half_width=1.0,
            arguments={name: arguments[name] for name in _RECORDED_ARGUMENTS},
            **provenance(request, monitor, notices),
        )

    def result(self, plan: Plan | None, notices: list[Notice], finished: bool) -> Distribution:
        problem = self.problem
        blank = self.blank(problem.request, self.simulator.ledger.monitor, notices)
        blank = dataclasses.replace(blank, rate_equations=problem.by_rate_equations().item())
        if plan and (solved := plan.solved):
            values, places = np.unique(solved.outcomes, return_inverse=True)
            missed = bool(solved.cdf_error > self._goal)
            return dataclasses.replace(
                blank,
                values=values,
                cdf=np.bincount(places.ravel(), solved.chances.ravel()).cumsum(),
                half_width=solved.cdf_error,
                converged=finished and not missed,
                notices=blank.notices + (SOLVER_ERROR,) * missed,
                **self._plan_fields(plan),
            )
        if not plan or len(self.sampled(plan.designs)) < len(plan.designs):
            plan = self._assessed  # while a level or a check is being added
        if not plan:
            return blank
        sampled = self.levels(plan.designs)
        band = self._band(levels := sampled[: len(plan.levels)])
        biases = self._biases(plan, sampled, band)[0]
        half_width = min(band.half_width + MARGIN * float(biases.total.max()), 1.0)
        notes, excess = [], biases if finished and half_width > self._goal else None
        if plan.biased:
            notes = [doubt] if (doubt := plan.doubt(sampled)) else plan.method.notices(plan, excess)
        if not finished and half_width <= self._goal:
            least = [least_paths(level.loop, level.cost) for level in levels]
            notes.append(self._unconfirmed(plan, levels, least))
        message = (
            f"There were over {MOST_VALUES:,} values, so neighbouring ones were pooled. "
            f"That takes up {band.pooling:.2g} of the band's half-width."
        )
        notes += [Notice("pooled_values", message)] * (self._edges is not None)
        held = np.diff(band.cdf, prepend=0.0) > 0
        return dataclasses.replace(
            blank,
            values=band.values[held],
            cdf=band.cdf[held],
            half_width=half_width,
            converged=finished and half_width <= self._goal,
            notices=(*blank.notices, *notes),
            **self._plan_fields(plan, [_level_row(level, band.values) for level in levels]),
        )


def _level_row(level: Level, values: Floats) -> ladder.Level:
    """The level where its variance is largest."""
    means, variances = level.summary.at(values, level.paths)
    mean, variance = (float(column[variances.argmax()]) for column in (means, variances))
    # A sample is −1, 0 or 1, so its odd powers have one mean and its even powers another.
    square = variance + mean**2
    fourth = square * (1 + 6 * mean**2) - 4 * mean**2 - 3 * mean**4
    kurtosis = fourth / variance**2 if variance else math.nan
    how = level.cost, level.loop.kind, False
    return ladder.Level(level.tau, level.paths, mean, variance, kurtosis, *how)
